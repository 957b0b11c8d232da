"""An env's red clocks, as a plan must reckon with them: they run whether or not anything waits."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from monoenv.numeric import Floats, Ints
from monoenv.systems.controls import ControlSpace, Light
from synthesis.milp.controls import StepInputs, green_flag
from synthesis.milp.model import Model, Term


def clocked(space: ControlSpace) -> list[Light]:
    """Return the light of each row of `space.red_limits`."""
    return [light for light in space.lights if light.link is not None]


def _red(space: ControlSpace, controls: Floats) -> NDArray[np.bool_]:
    lights = clocked(space)
    rows = [[u[light.choice] not in light.greens for light in lights] for u in controls.tolist()]
    return np.array(rows, np.bool_).reshape(len(controls), len(lights))


def red_clocks(space: ControlSpace, reds: Ints, controls: Floats) -> Ints:
    """Return the clocks after each of some controls."""
    after = np.zeros((len(controls), len(reds)), np.int64)
    for k, red in enumerate(_red(space, controls) if len(reds) else ()):
        after[k] = reds = (reds + 1) * red
    return after


def max_clocks(space: ControlSpace, controls: Floats) -> Ints:
    """Return the oldest clocks that some controls first serve in time."""
    limits = space.red_limits[:, 1]
    waits = _red(space, controls[: limits.max(initial=0)]).cumprod(axis=0).sum(axis=0)
    return np.asarray(np.maximum(limits - waits, 0))


def encode_clock(
    model: Model, light: Light, start: Term, inputs: Sequence[StepInputs], most: float
) -> list[Term]:
    """Return a bound on the light's clock after each step, which may not pass `most`."""
    clocks = [start]
    for step in inputs:
        clocks.append(model.variable(0, most))
        red = 1 - green_flag(step.choices[light.choice], light.greens)
        model.at_most(clocks[-2] + 1, clocks[-1], when=red)
    return clocks[1:]
