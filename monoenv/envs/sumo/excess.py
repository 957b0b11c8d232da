"""By how much the steps that were seen in SUMO exceed the bound of a model."""

from typing import NamedTuple

import numpy as np

from monoenv.envs.kernels import Scratch
from monoenv.envs.sumo import kernels
from monoenv.numeric import Floats, Ints
from monoenv.scenario import Scenario
from monoenv.systems import TrafficNetwork
from monoenv.systems.kernels import drive_size

WHOLE_VEHICLE = 1.0
"""SUMO's vehicles are whole and the model's are not, so only a larger excess counts."""


class Steps(NamedTuple):
    """A row for each step: the state and timers before, the control, the state after, what left."""

    before: Floats
    timers: Ints
    control: Floats
    after: Floats
    flow: Floats


def excess(scenario: Scenario, steps: Steps) -> Floats:
    """Return what `info["excess"]` would have been at each step, with this model."""
    found = np.zeros_like(steps.before)
    dynamics, inputs = scenario.system.dynamics, steps.control.shape[1]
    drive, after = np.zeros(drive_size(dynamics, inputs)), np.zeros(found.shape[1])
    scratch = Scratch(drive, scenario.demand_bound.copy(), after, np.zeros(0))
    kernels.exceed(dynamics, *steps[:4], scratch, found)
    return found


def bursts(scenario: Scenario, steps: Steps) -> Floats:
    """Return what entered each entry beyond its demand bound, and cannot have come from a link."""
    network, bound = scenario.system, scenario.demand_bound
    came = steps.after - steps.before + steps.flow
    for source, target, *_ in network.turns if isinstance(network, TrafficNetwork) else ():
        came[:, target] -= steps.flow[:, source]
    beyond: Floats = np.maximum(came - bound, 0) * (bound > 0)
    return beyond
