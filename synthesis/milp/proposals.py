"""A solver's controls, in the forms that are likeliest to survive exact arithmetic."""

from collections.abc import Iterator, Sequence

import numpy as np

from monoenv.numeric import Floats
from monoenv.systems import TrafficNetwork
from monoenv.systems.base import System
from synthesis.milp.controls import Inputs, read_controls, snapped
from synthesis.milp.model import State
from synthesis.milp.program import Solution
from synthesis.milp.traffic import open_idle_meters

_NUDGE = 1e-7  # so that a meter that must just keep up with its ramp does


def proposals(
    system: System, solution: Solution, inputs: Sequence[Inputs], states: Sequence[State]
) -> Iterator[Floats]:
    """Yield control sequences to try in turn. `states` holds the one before each of `inputs`."""
    space = system.controls
    controls = read_controls(solution, space, inputs)
    if isinstance(system, TrafficNetwork) and system.meters and inputs:
        values = np.array([solution.values(state) for state in states[: len(inputs)]])
        opened = open_idle_meters(system, values, controls)
        yield from snapped(space, opened)
        opened[:, len(space.choices) :] += _NUDGE
        yield np.minimum(opened, space.highest)
    yield from snapped(space, controls)
