"""By how much the steps that were seen in SUMO exceed the bound of a model."""

from typing import NamedTuple

import numpy as np

from monoenv.envs.kernels import Scratch
from monoenv.live import kernels
from monoenv.numeric import Floats, Ints
from monoenv.scenario import Scenario
from monoenv.systems.kernels import drive_size

WHOLE_VEHICLE = 1.0
"""SUMO's vehicles are whole and the model's are not, so only a larger excess counts."""


class Steps(NamedTuple):
    """A row for each step: the state and the timers before it, its control, and the state after."""

    before: Floats
    timers: Ints
    control: Floats
    after: Floats


def excess(scenario: Scenario, steps: Steps) -> Floats:
    """Return what `info["excess"]` would have been at each step, with this model."""
    found = np.zeros_like(steps.before)
    dynamics, inputs = scenario.system.dynamics, steps.control.shape[1]
    drive, after = np.zeros(drive_size(dynamics, inputs)), np.zeros(found.shape[1])
    scratch = Scratch(drive, scenario.demand_bound.copy(), after, np.zeros(0))
    kernels.exceed(dynamics, *steps, scratch, found)
    return found
