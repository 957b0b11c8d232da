"""The red limits of a network, as tables for a certificate's controls."""

import numpy as np

from monoenv.numeric import Floats
from monoenv.systems.controls import ControlSpace
from synthesis.invariant.kernels import Transition
from synthesis.invariant.red_kernels import Planner, RedClocks
from synthesis.red_limits import clocked, is_red, limit_table

_ROUNDS = 3  # of all its lights, in which a junction must be back in step


def red_clock_tables(space: ControlSpace, controls: Floats, prefix: int) -> RedClocks | None:
    """Return the tables for verified controls, or None if no light has a clock."""
    if not (lights := clocked(space)):
        return None
    (first, limit, green), red = limit_table(space, lights), is_red(space, controls)
    waits, wait = np.zeros(red.shape, np.int64), np.zeros(len(lights), np.int64)
    for start in (prefix, 0):  # after one lap, the wait at the cycle's start is right
        for position in reversed(range(start, len(controls))):
            waits[position] = wait = np.where(red[position], wait + 1, 0)
    timer = np.full(len(space.choices), -1, np.int64)
    timer[space.timing[:, 0]] = np.arange(len(space.timing))
    steps = _ROUNDS * int(waits.max() + space.timing[:, 1:].sum(axis=1).max(initial=1))
    return RedClocks(first, timer, limit, green.T.copy(), limit - waits, steps)


def blank_transition(lights: RedClocks | None) -> Transition:
    return np.zeros((0, 1) if lights is None else (len(lights.timer), lights.steps + 1), np.int32)


def new_planner(lights: RedClocks | None, *, transitions: bool) -> Planner:
    choices, steps = blank_transition(lights).shape
    return Planner(
        transitions=transitions,
        asked=np.full((choices, 3), -1, np.int64),
        late=np.zeros(choices, np.bool_),
        path=np.zeros((steps + 1, 5), np.int64),
        clocks=np.zeros((steps + 1, 0 if lights is None else len(lights.limit)), np.int64),
    )
