"""A verified certificate, laid out for the shield's kernels."""

from collections.abc import Sequence
from functools import lru_cache
from itertools import product

import numpy as np
from scipy import ndimage

from agents.shield.equations.cycle_kernels import Cycle
from agents.shield.equations.grid_kernels import Grids, Parts
from monoenv.limits import MAX_GRID_VARIABLES
from monoenv.numeric import Floats, Ints, ints
from monoenv.stl.automaton import BROKEN
from synthesis.certificate import Certificate
from synthesis.certificate.box_checker import cycle_letters, moves
from synthesis.certificate.feedback import OUTSIDE, Table, distinct, rules_of
from synthesis.certificate.game import Game, game_of
from synthesis.certificate.grid import Counts, Marks


def _parts(game: Game, members: Sequence[tuple[Sequence[int], ...]], tables: Ints) -> Parts:
    lists = *zip(*members, strict=True), rules_of(game, members)
    begins = [np.cumsum([0, *map(len, own)]) for own in lists]
    variables, inputs, rules = (ints(k for one in own for k in one) for own in lists)
    owner = np.zeros(len(inputs), np.int64)
    owner[inputs] = np.repeat(np.arange(len(members)), np.diff(begins[1]))
    begin = np.column_stack([*begins, np.append(tables, 0)])
    return Parts(begin, variables, inputs, rules, owner, np.zeros(game.variables))


def _with_nearest(table: Table) -> Ints:
    """Give each cell outside the set the control of the nearest inside, in its mode if it can."""
    rows, shape = table.cells.copy(), table.grid.shape
    for row in rows:
        known = (row if (row != OUTSIDE).any() else table.cells.max(axis=0)).reshape(shape)
        nearest = ndimage.distance_transform_edt(
            known == OUTSIDE, return_distances=False, return_indices=True
        )
        row[:] = known[tuple(nearest)].ravel()
    return rows


@lru_cache(maxsize=8)
def feedback_tables(certificate: Certificate) -> tuple[Parts, Grids]:
    game, parts = game_of(certificate.scenario), certificate.feedback
    names = "table", "axis", "edge", "holes", "row", "onward", "control"
    pieces: dict[str, list[np.ndarray]] = {name: [] for name in names}
    ends, tables = dict.fromkeys(names, 0), np.zeros(len(parts), np.int64)

    def add(name: str, piece: np.ndarray) -> int:
        pieces[name].append(piece)
        ends[name] += len(piece)
        return ends[name] - len(piece)

    for own, sharing in distinct(game.within(certificate.boxes[0]), parts):
        grid, outside = (table := parts[sharing[0]].table).grid, table.cells == OUTSIDE
        holes, onward = Counts(grid, outside), np.full(outside.shape, BROKEN, np.int32)
        for modes, cells, _, following in moves(own, table):
            onward[modes, cells] = following
        strides = grid.size // np.cumprod(grid.shape)
        edges = [add("edge", axis) for axis in grid.edges]
        add("onward", onward.ravel())
        row = (
            add("axis", np.column_stack([edges, grid.shape, strides, holes.strides[1:]])),
            *(add("row", _with_nearest(table).astype(np.int32).ravel()), grid.size),
            *(add("holes", holes.table), holes.strides[0]),
            add("control", table.controls.ravel()),
            not outside.any(),
        )
        tables[sharing] = add("table", np.array([row], np.int64))
    arrays = (np.concatenate(pieces[name]) for name in names)
    grids = Grids._make([*arrays, np.zeros((MAX_GRID_VARIABLES, 2), np.int64)])
    return _parts(game, [part[:2] for part in parts], tables), grids


def boxes_to_draw(certificate: Certificate) -> Floats | None:
    """For two variables, return the states of the set, in any mode, as a few boxes."""
    parts, boxes = certificate.feedback, certificate.boxes
    if boxes.shape[2] != 2:
        return None
    if not parts:
        return boxes[len(certificate.prefix) : -1]
    runs = []
    for part in parts:
        grid = part.table.grid
        held = (part.table.cells != OUTSIDE).any(axis=0).reshape(-1, grid.shape[-1])
        rows, places = np.nonzero(np.diff(held, prepend=False, append=False))
        cells = rows * grid.shape[-1] + places
        runs.append(np.stack([grid.boxes(cells[::2])[:, 0], grid.boxes(cells[1::2] - 1)[:, 1]], 1))
    joined = np.array([np.hstack(pieces) for pieces in product(*runs)])
    return joined[..., np.argsort([i for part in parts for i in part.variables])]


def _lasting(transitions: Ints, word: Ints, prefix: int) -> Marks:
    """Mark at each position the states that the letters from there on never break."""
    lasts = np.ones((len(word), len(transitions) + 1), np.bool_)
    lasts[:, BROKEN], count = False, 0
    while count != (count := int(lasts.sum())):
        for k in reversed(range(len(word))):
            lasts[k, :-1] = lasts[k + 1 if k + 1 < len(word) else prefix, transitions[:, word[k]]]
    return lasts[:, :-1]


def cycle_tables(certificate: Certificate, lookahead: int) -> tuple[Parts, Cycle]:
    game, prefix = game_of(certificate.scenario), len(certificate.prefix)
    controls, rules = np.vstack([certificate.prefix, certificate.cycle]), game.rules
    _, words = cycle_letters(certificate, game)
    lasts = [_lasting(r.transitions, word, prefix) for r, word in zip(rules, words, strict=True)]
    cycle = Cycle(
        control=controls,
        box=certificate.boxes[:-1].copy(),
        letter=words.T.copy(),
        lasts=np.hstack([*lasts, np.zeros((len(controls), 1), np.bool_)]),
        first_state=np.cumsum([0, *(len(rule.transitions) for rule in game.rules)]),
        prefix=prefix,
        lookahead=lookahead,
        start=game.limits,
        states=np.zeros(len(game.rules), np.int64),
        blame=np.zeros(game.variables + len(game.rules)),
    )
    return _parts(game, [(range(game.variables), range(len(game.inputs)))], ints([0])), cycle
