"""Max-pressure that holds each phase for a while, as it should where a change costs time."""

import json
from collections.abc import Sequence
from typing import Any

import numpy as np

from agents.environments import vector_env
from agents.policies.controllers import MaxPressure
from agents.seeds import episode_seeds
from monoenv.envs.batch import Control
from monoenv.envs.env import Observation
from monoenv.numeric import Floats, ints
from monoenv.recent import remembered
from monoenv.scenario import Scenario
from monoenv.scenario.schema import scenario_to_data

HOLDS = (1, 2, 3, 4, 5, 6, 8, 10, 12)
_EPISODES, _KEPT = 5, 4
_holds: dict[str, int] = {}


class HoldingPressure(MaxPressure):
    """Keeps a phase for at least `hold` steps of green, and then while its pressure is largest."""

    def __init__(self, scenario: Scenario, hold: int) -> None:
        super().__init__(scenario)
        self.hold, lights = hold, self._network.junctions
        self._clearance = ints(light.clearance for light in lights)
        self._green = ints(max(light.min_green, hold) for light in lights)
        self.reset(())

    def reset(self, seeds: Sequence[int]) -> None:
        self._phases = np.full((1, len(self._green)), -1.0)  # none yet
        self._left = np.zeros(self._phases.shape, np.int64)

    def memory(self) -> dict[str, Any]:
        return {"phases": self._phases.tolist(), "steps_left": self._left.tolist()}

    def remember(self, memory: dict[str, Any]) -> None:
        self._phases, self._left = np.array(memory["phases"]), np.array(memory["steps_left"])

    def act(self, observations: Observation, states: Floats) -> Control:
        controls = np.asarray(super().act(observations, states).values)
        wanted = controls[:, : len(self._green)]
        changes = (self._left <= 0) & (wanted != self._phases)
        steps = self._green + np.where(self._phases < 0, 0, self._clearance)
        self._left = np.where(changes, steps, self._left) - 1
        wanted[:] = self._phases = np.where(changes, wanted, self._phases)
        return Control(controls)


def _delay(policy: HoldingPressure, scenario: Scenario) -> float:
    env, total = vector_env(scenario, _EPISODES), 0.0
    observations, info = env.reset(seed=episode_seeds("tuning", 1)[0])
    for _ in range(scenario.episode_steps):
        observations, *_, info = env.step(policy.act(observations, info["state"]))
        total += info["delay"].sum()
    return total


def tuned_pressure(scenario: Scenario) -> HoldingPressure:
    """Return it with the hold of least delay on the tuning seeds, under the scenario's demand."""

    def best() -> int:
        return min(HOLDS, key=lambda hold: _delay(HoldingPressure(scenario, hold), scenario))

    key = json.dumps(scenario_to_data(scenario), default=repr)
    return HoldingPressure(scenario, remembered(_holds, key, best, _KEPT))
