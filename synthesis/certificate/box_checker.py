"""The checker for a system of equations, in interval arithmetic that is rounded outward.

Either kind of certificate is a set of boxes, each with a control and a state of the rules. It holds
if the start lies in the set, each box lies within the limits, and from each box its control breaks
no rule and leads into the set under every disturbance. By induction every run then stays in it.

A part of a feedback must do so with all other variables anywhere in the certificate's one outer
box, and all other inputs anywhere in their ranges. Each part's set lies in that box, so the parts'
inductions support each other.
"""

from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np

from monoenv.errors import CertificateError, InputError
from monoenv.numeric import Floats, Ints
from monoenv.stl.automaton import BROKEN
from synthesis.certificate.certificate import Certificate
from synthesis.certificate.feedback import OUTSIDE, Table, distinct
from synthesis.certificate.game import Game, game_of
from synthesis.certificate.grid import Counts


def verify_boxes(certificate: Certificate) -> None:
    """Raise `CertificateError` for the first condition that fails."""
    scenario, boxes = certificate.scenario, certificate.boxes
    try:
        game = game_of(scenario)
    except InputError as error:
        raise CertificateError(str(error)) from None
    if certificate.monotonicity not in (game.monotonicity, "unproved"):
        raise CertificateError(
            f"its monotonicity is {game.monotonicity}, and not {certificate.monotonicity}"
        )
    names, start = scenario.system.state_names, np.tile(scenario.initial_state, (2, 1))
    _require(start, boxes[0], names, "the start lies outside the first box")
    for k, box in enumerate(boxes):
        _require(box, game.limits, names, f"box {k} passes the limits of the formula or a range")
    if certificate.feedback:
        _check_feedback(certificate, game.within(boxes[0]))
    else:
        _check_cycle(certificate, game)


def _require(inner: Floats, outer: Floats, names: Sequence[str], cause: str) -> None:
    if not (fits := (outer[0] <= inner[0]) & (inner[0] <= inner[1]) & (inner[1] <= outer[1])).all():
        i = int(fits.argmin())
        raise CertificateError(
            f"{cause}: {names[i]} has {inner[:, i].tolist()}, and needs {outer[:, i].tolist()}"
        )


def cycle_letters(certificate: Certificate, game: Game) -> tuple[Floats, Ints]:
    """Return the image of each box of a cycle and its prefix, and the letters that hold in it."""
    controls = np.vstack([certificate.prefix, certificate.cycle])
    images, margins = game.step(certificate.boxes[:-1], game.values(controls)[:, None])
    return images, game.letters(margins[:, 0], controls)


def _check_cycle(certificate: Certificate, game: Game) -> None:
    if not certificate.period:
        raise CertificateError("it has neither a cycle nor feedback")
    names, boxes = certificate.scenario.system.state_names, certificate.boxes
    images, letters = cycle_letters(certificate, game)
    for k, image in enumerate(images):
        _require(image, boxes[k + 1], names, f"step {k + 1}: the image of box {k} leaves the next")
    _require(boxes[-1], boxes[len(certificate.prefix)], names, "the loop does not close")
    for rule, word in zip(game.rules, letters.tolist(), strict=True):
        step, state, seen = 0, 0, set()
        while (place := (certificate.position(step), state)) not in seen:
            seen.add(place)
            if (state := rule.transitions[state, word[place[0]]]) == BROKEN:
                raise CertificateError(f"step {step}: the boxes and controls break {rule}")
            step += 1


def _check_feedback(certificate: Certificate, game: Game) -> None:
    system, parts = certificate.scenario.system, certificate.feedback
    for names, owned in (
        (system.state_names, Counter(i for part in parts for i in part.variables)),
        (system.controls.names, Counter(c for part in parts for c in part.inputs)),
    ):
        if owned != Counter(range(len(names))):
            name = next((f"{n!r}" for k, n in enumerate(names) if owned[k] != 1), "each entry")
            raise CertificateError(f"{name} must belong to exactly one part of the system")
    if not all(part.variables for part in parts):
        raise CertificateError("each part needs a variable")
    for own, sharing in distinct(game, parts):
        table = (part := parts[sharing[0]]).table
        _check_table(own, table, [system.state_names[i] for i in part.variables])
        grid, held = table.grid, table.cells[0] != OUTSIDE
        seen: set[bytes] = set()
        for part in (parts[p] for p in sharing):
            start = certificate.scenario.initial_state[list(part.variables)]
            if start.tobytes() not in seen and not grid.at(held, start).any():
                name = system.state_names[part.variables[0]]
                raise CertificateError(f"the part of {name}: the start is in no box")
            seen.add(start.tobytes())


def moves(game: Game, table: Table) -> Iterator[tuple[Ints, Ints, Floats, Ints]]:
    """For each control, yield the modes and cells that have it, their images and next modes."""
    grid = table.grid
    for row, control in enumerate(table.controls):
        modes, cells = np.nonzero(table.cells == row)
        different, back = np.unique(cells, return_inverse=True)
        images, margins = game.step(grid.boxes(different), game.values(control))
        letters = game.letters(margins[:, 0], control)[:, back]
        yield modes, cells, images[back], game.successors(modes, letters)


def _check_table(game: Game, table: Table, names: Sequence[str]) -> None:
    grid, place = table.grid, f"the part of {', '.join(names)}"
    found = len(grid.shape), table.controls.shape[1], len(table.cells)
    if found != (needed := (game.variables, len(game.inputs), game.modes)):
        raise CertificateError(f"{place} needs variables, inputs and modes {needed}, not {found}")
    _require(grid.hull, game.limits, names, f"{place}: its grid passes the outer box")
    for slot, (column, one) in enumerate(
        zip(table.controls.T, game.inputs, strict=True), needed[0]
    ):
        ranged = (game.low[slot] <= column) & (column <= game.high[slot])
        fits = np.isin(column, one.settings) if one.options else ranged
        if not fits.all():
            raise CertificateError(f"{place}: an input cannot be set to {column[fits.argmin()]}")
    holes = Counts(grid, table.cells == OUTSIDE)
    for modes, cells, images, onward in moves(game, table):
        blocks = grid.cover(images)
        kept = blocks.inside & (holes.within(np.maximum(onward, 0), blocks) == 0)
        if len(wrong := np.flatnonzero((onward == BROKEN) | ~kept)):
            k = wrong[0]
            box = grid.boxes(cells[k : k + 1])[0].T.tolist()
            cause = f"may lead out of the set, to {images[k].T.tolist()}"
            if onward[k] == BROKEN:
                cause = f"may break {' or '.join(map(str, game.rules))}"
            raise CertificateError(f"{place}: in mode {modes[k]}, the control of {box} {cause}")
