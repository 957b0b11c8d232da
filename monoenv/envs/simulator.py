"""A batch of episodes in the model."""

from typing import Any

import numpy as np

from monoenv.envs import kernels
from monoenv.envs.batch import Batch
from monoenv.envs.batch import Control as Control  # programs import it from here
from monoenv.envs.truth import DRAWS, Truth
from monoenv.errors import unknown
from monoenv.jit import bind
from monoenv.numeric import Floats
from monoenv.scenario.catalog import ScenarioLike
from monoenv.scenario.demand import DemandLike, demand_process
from monoenv.stl.rounding import IN_RUNS
from monoenv.systems.traffic.network import TrafficNetwork


class Simulator(Batch):
    """Draws the demand, and applies the dynamics of a positive system.

    Attributes:
        truth: The true turn ratios and flow limits, if the network has tolerances.
    """

    truth: Truth | None = None

    def __init__(
        self,
        size: int,
        scenario: ScenarioLike = "traffic",
        *,
        demand: DemandLike | None = None,
        true_values: str = "episode",
        **keywords: Any,
    ) -> None:
        super().__init__(size, scenario, **keywords)
        if true_values not in DRAWS:
            raise unknown("true_values", true_values, DRAWS)
        self._demand, system = demand_process(self.scenario, demand), self.scenario.system
        columns, steps = self._demand.columns.astype(np.int64), self._demand.block_steps
        pieces = None if system.signed else system.dynamics.piecewise
        grace = 0.0 if system.signed or (pieces and pieces.sensitive) else IN_RUNS.drift / 2
        self._arrivals = kernels.Arrivals(
            columns,
            self.scenario.demand_bound[columns] * (1 + grace),
            np.zeros((size, steps, len(columns))),
            np.zeros(steps),
        )
        if isinstance(system, TrafficNetwork) and (spread := system.dynamics.spread):
            self.truth = Truth(system, spread, true_values, size)
        self._bind()

    def _bind(self) -> None:
        super()._bind()
        system = self.scenario.system
        tables = system.dynamics, self.monitor.program, self._view, system.controls.timing
        truth = self.truth and self.truth.block
        self._step = bind(kernels.step, *tables, self._arrivals, truth, self.world, self._scratch)

    def request(self, actions: Any) -> None:
        Batch.request(self, actions)  # `super` is slow enough to show in a step
        if self._time % self._demand.block_steps == 0:
            self._draw_demand()
        if self.truth is not None:
            self.truth.refresh(self._time, self._rngs)

    def _draw_demand(self) -> None:
        block: Floats = self._arrivals.block
        for episode, rng in enumerate(self._rngs):
            self._demand.fill(episode, self._time, rng, block[episode])
        self._arrivals.waiting[:] = self._factor * self._demand.waiting(self._time)
        if self._factor != 1:
            self._scale(block)

    def _scale(self, block: Floats) -> None:
        block *= self._factor
