"""The red limits of a network, as tables for a certificate's controls."""

import numpy as np

from monoenv.numeric import Floats, ints
from monoenv.systems.controls import CLEAR, ControlSpace
from synthesis.invariant.kernels import Transition
from synthesis.invariant.red_kernels import Planner, RedClocks

_ROUNDS = 3  # of all its lights, in which a junction must be back in step


def red_clock_tables(space: ControlSpace, controls: Floats, prefix: int) -> RedClocks | None:
    """Return the tables for verified controls, or None if no light has a clock."""
    lights = [light for light in space.lights if light.link is not None]
    if not lights:
        return None
    choice, limit = ints(light.choice for light in lights), ints(k.max_red for k in lights)
    assert (np.diff(choice) >= 0).all(), "the clocks of a junction stand together"
    values = range(CLEAR, max(len(choice.options) for choice in space.choices))
    green = np.array([[value in light.greens for light in lights] for value in values])
    served = green[controls[:, choice].astype(np.int64) - CLEAR, np.arange(len(lights))]
    waits, wait = np.zeros(served.shape, np.int64), np.zeros(len(lights), np.int64)
    for start in (prefix, 0):  # after one lap, the wait at the cycle's start is right
        for position in reversed(range(start, len(controls))):
            waits[position] = wait = np.where(served[position], 0, wait + 1)
    timer = np.full(len(space.choices), -1, np.int64)
    timer[space.timing[:, 0]] = np.arange(len(space.timing))
    first = np.searchsorted(choice, np.arange(len(timer) + 1)).astype(np.int64)
    steps = _ROUNDS * int(waits.max() + space.timing[:, 1:].sum(axis=1).max(initial=1))
    return RedClocks(first, timer, limit, green, limit - waits, steps)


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
