"""A box and the rules of a game, moved on step by step."""

from typing import NamedTuple

import numpy as np

from monoenv.jit import inline, kernel, packed
from monoenv.numeric import Floats, Ints, floats, ints
from monoenv.stl.automaton import BROKEN
from monoenv.systems.equations.bound_kernels import differentiate, enclose, sweep
from monoenv.systems.equations.step_kernels import corners, input_value
from monoenv.systems.equations.tape import Box, Tape, box_for
from synthesis.certificate.game import Game

FIRST_MARGIN, MARGINS, CHOICE, TABLE, LETTERS, STATES = range(6)

_BREAK = (
    0.05  # the least that a broken rule weighs, beside a limit that is passed by its whole width
)


class Arena(NamedTuple):
    """A game as arrays, with the box that kernels move."""

    tape: Tape
    low: Floats  # the limit or the range of each slot
    high: Floats
    rule: Ints  # the columns above. Its transitions begin at TABLE
    transition: Ints
    error: Floats  # of each variable: twice the most that floats miss it by, within the limits
    box: Box
    after: Floats  # (2, variables)


def _errors(game: Game) -> Floats:
    tape, box = packed(game.tape), packed(box_for(game.tape)._replace(low=game.low, high=game.high))
    return floats(
        differentiate(tape, box, k) if sweep(tape, box, k, 0)[0] > -np.inf else np.inf
        for k in range(game.variables)
    )


def arena_for(game: Game) -> Arena:
    tables = {id(rule.transitions): rule.transitions for rule in game.rules}
    sizes = np.cumsum([0, *(table.size for table in tables.values())])
    begins = dict(zip(tables, sizes.tolist(), strict=False))
    rows = [
        (margins.start, len(margins), choice, begins[id(table)], *table.shape[::-1])
        for _, table, margins, choice, _ in game.rules
    ]
    flat = np.concatenate([ints(()), *(table.ravel() for table in tables.values())])
    box = box_for(game.tape)._replace(low=game.low.copy(), high=game.high.copy())
    rules = np.array(rows, np.int64).reshape(-1, 6)
    return Arena(game.tape, game.low, game.high, rules, flat, _errors(game), box, game.limits)


@inline
def image(arena: Arena, i: int, bottom: float, top: float) -> tuple[float, float]:
    """Bound a variable's next value, from a box within the limits.

    Two corners in floats will do, unless their error decides whether it passes `bottom` or `top`.
    """
    (low, high), error = corners(arena.tape, arena.box, i), arena.error[i]
    if abs(low - bottom) > error and abs(high - top) > error:
        return low - error, high + error
    return enclose(arena.tape, arena.box, i, False)


@inline
def set_input(arena: Arena, c: int, setting: float) -> None:
    slot = arena.tape.variables + c
    arena.box.low[slot] = arena.box.high[slot] = input_value(arena.tape, c, setting)


@kernel
def letter_of(arena: Arena, r: int, u: Floats) -> int:
    """Return what surely holds in the box, whose inputs are set to the control `u`."""
    if arena.rule[r, CHOICE] >= 0:
        return int(u[arena.rule[r, CHOICE]])
    letter = 0
    for bit in range(arena.rule[r, MARGINS]):
        if sweep(arena.tape, arena.box, arena.rule[r, FIRST_MARGIN] + bit, 0)[0] >= 0:
            letter += 1 << bit
    return letter


@inline
def next_state(arena: Arena, r: int, state: int, letter: int) -> int:
    return arena.transition[arena.rule[r, TABLE] + state * arena.rule[r, LETTERS] + letter]  # type: ignore[no-any-return]


@inline
def forgiven(arena: Arena, r: int, state: int, letter: int) -> int:
    """Return where a broken rule goes on: as if all had held, or as if its input were new."""
    if arena.rule[r, CHOICE] >= 0:
        return next_state(arena, r, 0, letter)
    return max(next_state(arena, r, state, arena.rule[r, LETTERS] - 1), 0)


@kernel
def move(arena: Arena, u: Floats, states: Ints, blame: Floats) -> float:
    """Take the box and the rules' `states` a step on, and cut the box back to the limits.

    Returns:
        0 if that breaks nothing. Otherwise a measure of how much, which is also added to `blame`:
        for each variable, and then for each rule.
    """
    tape, box, after, n, harm = arena.tape, arena.box, arena.after, arena.tape.variables, 0.0
    for c in range(len(u)):
        set_input(arena, c, u[c])
    for r in range(len(states)):
        letter = letter_of(arena, r, u)
        onward = next_state(arena, r, states[r], letter)
        if onward == BROKEN:
            onward, weight = forgiven(arena, r, states[r], letter), _BREAK
            for bit in range(arena.rule[r, MARGINS]):
                short = max(-sweep(tape, box, arena.rule[r, FIRST_MARGIN] + bit, 0)[0], 0.0)
                weight += 1 - 1 / (1 + short)
            harm += weight
            blame[n + r] += weight
        states[r] = onward
    for i in range(n):
        low, high = image(arena, i, arena.low[i], arena.high[i])
        after[0, i], after[1, i] = low, high
    for i in range(n):
        low, high = arena.low[i], arena.high[i]
        box.low[i], box.high[i] = min(max(after[0, i], low), high), max(min(after[1, i], high), low)
        excess = max(low - after[0, i], 0.0) + max(after[1, i] - high, 0.0)
        if excess > 0:
            excess = min(excess / (high - low), 10.0) + 1e-6
            harm += excess
            blame[i] += excess
    return harm


@kernel
def play(
    arena: Arena,
    states: Ints,
    blame: Floats,
    controls: Floats,
    lead: int,
    steps: int,
    enough: float,
) -> tuple[float, int]:
    """Apply the first `lead` controls, and then the rest in a cycle, until the harm is `enough`.

    Returns:
        The harm, and the steps taken.
    """
    harm = 0.0
    for step in range(steps):
        row = step if step < lead else lead + (step - lead) % (len(controls) - lead)
        harm += move(arena, controls[row], states, blame)
        if harm > enough:
            return harm, step + 1
    return harm, steps
