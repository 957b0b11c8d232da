"""Feedback at run time: the cell of a state, and whether an image lies in the set."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from monoenv.jit import inline, kernel
from monoenv.numeric import Floats, Ints
from monoenv.stl.automaton import BROKEN
from synthesis.equations.kernels import STATES, Arena, image, letter_of, next_state

VARIABLES, INPUTS, RULES, TABLE = range(4)
AXES, CELLS, SIZE, HOLES, HOLES_SIZE, CONTROLS, FULL = range(7)
EDGES, COUNT, STRIDE, HOLES_STRIDE = range(4)


class Parts(NamedTuple):
    """Which variables, inputs and rules are decided together. A cycle has one part."""

    begin: Ints  # where each part's VARIABLES, INPUTS and RULES begin below, and its TABLE
    variable: Ints
    input: Ints
    rule: Ints
    owner: Ints  # the part of each input
    margin: Floats  # of each variable: what the env's own rounding may add


class Grids(NamedTuple):
    """All tables of a feedback, one after the other."""

    table: Ints  # where its AXES, CELLS, HOLES and CONTROLS begin; SIZEs of a mode; whether FULL
    axis: Ints  # where its EDGES begin, its COUNT of cells, and its STRIDE in cells and in holes
    edge: Floats
    holes: NDArray[np.int32]  # summed-area tables of the cells outside the set
    row: NDArray[np.int32]  # each cell's control. Outside the set, that of the nearest inside
    onward: NDArray[np.int32]  # the mode after it, or BROKEN outside the set
    control: Floats
    span: Ints  # scratch space: two offsets for each axis


@inline
def _cell(edge: Floats, first: int, count: int, x: float) -> int:
    """Return the last cell that begins at or below x, or else the first."""
    low, high = edge[first], edge[first + count]
    if not x > low:
        return 0
    k = count - 1 if x >= high else min(int((x - low) / (high - low) * count), count - 1)
    while edge[first + k] > x:
        k -= 1
    while k + 1 < count and edge[first + k + 1] <= x:
        k += 1
    return k


@inline
def widened(arena: Arena, parts: Parts, i: int, low: float, high: float) -> tuple[float, float]:
    """Allow for the env's rounding, except past the end of a range."""
    if parts.margin[i] > 0:
        low = max(low - parts.margin[i], min(low, arena.tape.low[i]))
        high = min(high + parts.margin[i], max(high, arena.tape.high[i]))
    return low, high


@inline
def lands(
    arena: Arena, parts: Parts, grids: Grids, p: int, u: Floats, now: Ints, then: Ints
) -> bool:
    """Whether the box leads into a part's set. Its rules go from the states `now` to `then`."""
    begin, table, axis, edge, span = parts.begin, grids.table, grids.axis, grids.edge, grids.span
    t, mode, axes = begin[p, TABLE], 0, begin[p + 1, VARIABLES] - begin[p, VARIABLES]
    for k in range(begin[p, RULES], begin[p + 1, RULES]):
        r = parts.rule[k]
        then[r] = next_state(arena, r, now[r], letter_of(arena, r, u))
        if then[r] == BROKEN:
            return False
        mode = mode * arena.rule[r, STATES] + then[r]
    for a in range(axes):
        i, own = parts.variable[begin[p, VARIABLES] + a], table[t, AXES] + a
        first, count = axis[own, EDGES], axis[own, COUNT]
        low, high = image(arena, i, edge[first], edge[first + count])
        low, high = widened(arena, parts, i, low, high)
        if not (edge[first] <= low and high <= edge[first + count]):
            return False
        if not table[t, FULL]:
            lowest, highest = _cell(edge, first, count, low), _cell(edge, first, count, high)
            highest -= highest > lowest and edge[first + highest] == high
            span[a, 0] = lowest * axis[own, HOLES_STRIDE]
            span[a, 1] = (highest + 1) * axis[own, HOLES_STRIDE]
    holes = 0
    for corner in range(0 if table[t, FULL] else 1 << axes):
        at, sign = table[t, HOLES] + mode * table[t, HOLES_SIZE], 1
        for a in range(axes):
            at += span[a, corner >> a & 1]
            sign = sign if corner >> a & 1 else -sign
        holes += sign * grids.holes[at]
    return holes == 0


@kernel
def look_up(
    arena: Arena, parts: Parts, grids: Grids, x: Floats, states: Ints, backup: Floats, plan: Ints
) -> bool:
    """Write each part's control, and the mode after it. Return whether all are in their sets."""
    begin, table, axis, edge, span = parts.begin, grids.table, grids.axis, grids.edge, grids.span
    held = True
    for p in range(len(begin) - 1):
        t, mode, axes = begin[p, TABLE], 0, begin[p + 1, VARIABLES] - begin[p, VARIABLES]
        for k in range(begin[p, RULES], begin[p + 1, RULES]):
            mode = mode * arena.rule[parts.rule[k], STATES] + states[parts.rule[k]]
        at, inside = table[t, CELLS] + mode * table[t, SIZE], True
        for a in range(axes):
            value, own = x[parts.variable[begin[p, VARIABLES] + a]], table[t, AXES] + a
            first, count = axis[own, EDGES], axis[own, COUNT]
            cell = _cell(edge, first, count, value)
            inside &= edge[first] <= value <= edge[first + count]
            at += cell * axis[own, STRIDE]
            span[a, 0] = axis[own, STRIDE] if cell and edge[first + cell] == value else 0
        # A state on an edge is also in the cell before.
        for corner in range(1 << axes if grids.onward[at] == BROKEN else 0):
            other = at
            for a in range(axes):
                other -= span[a, 0] * (corner >> a & 1)
            if grids.onward[other] != BROKEN:
                at = other
                break
        plan[p] = grids.onward[at] if inside else BROKEN
        held &= plan[p] != BROKEN
        inputs = begin[p + 1, INPUTS] - begin[p, INPUTS]
        row = table[t, CONTROLS] + grids.row[at] * inputs
        for k in range(inputs):
            backup[parts.input[begin[p, INPUTS] + k]] = grids.control[row + k]
    return held
