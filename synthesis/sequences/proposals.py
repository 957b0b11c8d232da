"""A solver's controls, in the forms that are likeliest to survive exact arithmetic."""

from collections.abc import Iterator, Sequence

import numpy as np

from monoenv.limits import MAX_MAGNITUDE
from monoenv.numeric import Floats
from monoenv.systems import TrafficNetwork
from monoenv.systems.base import System
from synthesis.milp.controls import StepInputs, read_controls, snapped
from synthesis.milp.frames import Frame
from synthesis.milp.model import State
from synthesis.milp.program import Solution
from synthesis.milp.traffic import open_idle_meters

_NUDGE = 1e-7  # so that a meter that must just keep up with its ramp does


def proposals(
    frame: Frame, solution: Solution, inputs: Sequence[StepInputs], states: Sequence[State]
) -> Iterator[Floats]:
    """Yield real controls to try in turn. `states` holds the one before each of `inputs`."""
    return map(frame.real_controls, _roundings(frame.scenario.system, solution, inputs, states))


def starts(frame: Frame, start: Floats, lowest: Floats) -> Iterator[Floats]:
    """Yield a solver's start in real units, then ever lower ones: an optimum is on a boundary."""
    for cut in (0.0, 1e-8, 1e-6):
        near = frame.real_state(np.floor(start * (1 - cut) * 1e9 + 1e-3) / 1e9)
        yield np.clip(near, lowest, MAX_MAGNITUDE)


def _roundings(
    system: System, solution: Solution, inputs: Sequence[StepInputs], states: Sequence[State]
) -> Iterator[Floats]:
    space = system.controls
    controls = read_controls(solution, space, inputs)
    if isinstance(system, TrafficNetwork) and system.meters and inputs:
        values = np.array([solution.values(state) for state in states[: len(inputs)]])
        opened = open_idle_meters(system, values, controls)
        yield from snapped(space, opened)
        opened[:, len(space.choices) :] += _NUDGE
        yield np.minimum(opened, space.highest)
    yield from snapped(space, controls)
