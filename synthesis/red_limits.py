"""The red limits, as controls fixed in advance must keep them: whether or not anything waits."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from monoenv.numeric import Floats, Ints, ints
from monoenv.systems.controls import CLEAR, ControlSpace, Light


class RedLimits(NamedTuple):
    """Those of choice c are the rows from `start[c]` to `start[c + 1]`."""

    start: Ints
    max_red: Ints
    green: NDArray[np.bool_]  # (lights, 1 + options): when clear, then in each option


def limit_table(space: ControlSpace, lights: Sequence[Light]) -> RedLimits:
    choice = ints(light.choice for light in lights)
    assert (np.diff(choice) >= 0).all(), "the lights of a junction stand together"
    values = range(CLEAR, max((len(c.options) for c in space.choices), default=0))
    green = np.array([v in light.greens for light in lights for v in values], np.bool_)
    start = ints(np.searchsorted(choice, range(len(space.choices) + 1)))
    return RedLimits(start, ints(k.max_red for k in lights), green.reshape(-1, len(values)))


def clocked(space: ControlSpace) -> list[Light]:
    """Return the light of each row of `space.red_limits`."""
    return [light for light in space.lights if light.link is not None]


def is_red(space: ControlSpace, controls: Floats) -> NDArray[np.bool_]:
    """Mark, in a row for each control, the clocked lights that it holds at red."""
    lights = clocked(space)
    values = controls[:, ints(light.choice for light in lights)].astype(np.int64) - CLEAR
    return np.asarray(~limit_table(space, lights).green[np.arange(len(lights)), values])


def red_clocks(space: ControlSpace, reds: Ints, controls: Floats) -> Ints:
    """Return the clocks after each of some controls."""
    after = np.zeros((len(controls), len(reds)), np.int64)
    for k, red in enumerate(is_red(space, controls) if len(reds) else ()):
        after[k] = reds = (reds + 1) * red
    return after


def max_clocks(space: ControlSpace, controls: Floats) -> Ints:
    """Return the oldest clocks that some controls first serve in time."""
    limits = space.red_limits[:, 1]
    waits = is_red(space, controls[: limits.max(initial=0)]).cumprod(axis=0).sum(axis=0)
    return np.asarray(np.maximum(limits - waits, 0))
