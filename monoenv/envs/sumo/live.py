"""A batch whose states are measured and whose controls become lights. It runs no SUMO."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from monoenv.envs.batch import Batch
from monoenv.envs.kernels import TIME
from monoenv.envs.sumo import kernels
from monoenv.envs.sumo.city import SumoCity
from monoenv.envs.sumo.launch import Programs
from monoenv.jit import bind
from monoenv.numeric import Floats
from monoenv.sensing.sensor import Readings
from monoenv.sensing.survey import Survey, measured
from monoenv.signals.lights import Lights


class LiveBatch(Batch):
    """The part of live control that the env and a controller in someone else's loop share.

    A step is `request`, then `switch`, and after the traffic has moved, `arrive`.

    Attributes:
        lights: Those of each episode.
        surveys: Likewise.
        excess: The vehicles above the model's bound for the last step.
        programs: Who runs the signals.
    """

    _BOUND = (*Batch._BOUND, "_take")
    programs: Programs = "agent"

    def __init__(self, size: int, city: SumoCity, **keywords: Any) -> None:
        super().__init__(size, city.scenario, **keywords)
        self.city = city
        self.lights: list[Lights] = []
        self.surveys: list[Survey] = []
        self._measured, self.excess = np.zeros((2, *self.world.state.shape))
        self._bind()

    def _bind(self) -> None:
        super()._bind()
        system = self.scenario.system
        self._scratch.demand[:] = self.scenario.demand_bound
        tables = system.dynamics, self.monitor.program, self._view, system.controls.timing
        arrays = self.world, self._scratch, self._measured, self.excess
        self._take = bind(kernels.take, *tables, *arrays)

    @property
    def time(self) -> int:
        return int(self.world.clock[TIME])

    def states(self) -> Floats:
        return measured(self.world.state, self.surveys)

    def start(
        self, states: ArrayLike, readings: Sequence[Readings], found: Sequence[Mapping[str, str]]
    ) -> None:
        """Start each episode in a measured state, from what its signals were `found` to show."""
        self.lights = [Lights(self.city.controlled, own) for own in found]
        self.surveys = [Survey(self.city.approaches, own) for own in readings]
        self._clear(states)

    def _shares(self) -> Floats:
        """Return the controls, with each meter's rate as a share of its highest."""
        signals, shares = len(self.city.rules), self.world.control.copy()
        shares[:, signals:] /= self.scenario.system.controls.highest[signals:]
        return shares

    def switch(self, now: float) -> None:
        """Let the lights follow `world.control` from this second on."""
        for lights, control in zip(self.lights, self._shares().tolist(), strict=True):
            lights.follow(control, now)

    def arrive(self, states: ArrayLike, readings: Sequence[Readings]) -> None:
        """End the step in these measured states."""
        self._measured[:] = states
        self._take()
        for survey, own, control in zip(self.surveys, readings, self._shares(), strict=True):
            survey.look(own, control)
