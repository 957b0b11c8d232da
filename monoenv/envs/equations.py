"""A batch of episodes of a system of equations."""

from typing import Any, cast

import numpy as np

from monoenv.envs import equation_kernels as kernels
from monoenv.envs.kernels import DELAY
from monoenv.envs.simulator import Simulator
from monoenv.jit import bind
from monoenv.numeric import Floats
from monoenv.scenario.catalog import ScenarioLike, load_scenario
from monoenv.scenario.monitors import signal_names
from monoenv.systems import EquationSystem


class EquationSimulator(Simulator):
    """Draws the disturbances, and applies the equations."""

    @property
    def system(self) -> EquationSystem:
        return cast(EquationSystem, self.scenario.system)

    def _bind(self) -> None:
        system, monitor = self.system, self.monitor
        point = system.point()
        point.low[:] = 0  # as a disturbance is that the demand does not drive
        tables = system.tape, monitor.program, self._view, system.controls.timing
        scratch = point, np.zeros(len(signal_names(system))), monitor.buffer()
        plant = kernels.Plant(*tables, system.scaling[0], *scratch)
        self._begin = bind(kernels.begin, plant, self.world)
        self._step = bind(kernels.step, plant, self._arrivals, self.world)
        self._bind_requests()

    def _scale(self, block: Floats) -> None:
        """Stretch each disturbance from the point of its range that is nearest to 0."""
        rest = np.clip(0.0, *self.system.demand_range)[self._arrivals.column]
        block[:] = rest + self._factor * (block - rest)

    def extras(self) -> dict[str, Floats]:
        return {"running_cost": self.world.outcome[:, DELAY].copy()}


def simulator_for(size: int, scenario: ScenarioLike = "traffic", **keywords: Any) -> Simulator:
    scenario = load_scenario(scenario)
    kind = EquationSimulator if isinstance(scenario.system, EquationSystem) else Simulator
    return kind(size, scenario, **keywords)
