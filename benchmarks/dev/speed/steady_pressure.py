"""Max-pressure for junctions that lose time at a change."""

from collections.abc import Sequence

import numpy as np

from agents.policies.controllers import MaxPressure
from monoenv.envs.batch import Control
from monoenv.envs.env import Observation
from monoenv.numeric import Floats
from monoenv.scenario import Scenario
from monoenv.systems.controls import CLEAR


class SteadyPressure(MaxPressure):
    """Takes each queue as a share of its capacity, and is slower to change phase.

    The pressure of a link that it last left at red is discounted by the lost time twice: for the
    change to that link, and for the change back. Plain max-pressure changes too often to carry a
    demand near capacity.
    """

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        network = self._network
        self._junction = np.zeros(len(network.links), np.int64)
        self._weight = np.ones((len(network.links), self._links.shape[1] + 1))
        for link, (j, greens) in network.signals.items():
            self._junction[link] = j
            self._weight[link] = (1 - network.junctions[j].lost_time) ** 2
            self._weight[link, [value - CLEAR for value in greens]] = 1
        self.reset([0])

    def reset(self, seeds: Sequence[int]) -> None:
        self._held = np.full((len(seeds), len(self._network.controls)), CLEAR, np.int64)

    def act(self, observations: Observation, states: Floats) -> Control:
        shares = states / self._network.ceiling
        weights = self._weight[np.arange(shares.shape[1]), self._held[:, self._junction] - CLEAR]
        pressure = (shares - (self._ratios @ shares.T).T) * weights
        control = self._choose(self._by_phase(pressure).sum(axis=3))
        self._held = np.asarray(control.values).astype(np.int64)
        return control
