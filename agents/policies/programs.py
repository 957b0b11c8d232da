"""The baselines that only a city in SUMO has."""

from typing import Any

import numpy as np

from agents.policies.policy import Policy
from monoenv.envs.env import Observation
from monoenv.errors import InputError
from monoenv.numeric import Floats, Ints
from monoenv.scenario import Scenario


class Stuck(Policy):
    """Asks for each junction's first stage for ever, as a controller that has hung would."""

    def __init__(self, scenario: Scenario) -> None:
        self._inputs = len(scenario.system.controls)

    def act(self, observations: Observation, states: Floats) -> Ints:
        return np.zeros((len(states), self._inputs), np.int64)


class Programs(Stuck):
    """Leaves the lights to SUMO, which it can only in an env with these `programs`."""

    def __init__(self, scenario: Scenario, programs: str) -> None:
        super().__init__(scenario)
        self.programs = programs

    def act(self, observations: Observation, states: Floats) -> Ints:
        raise InputError(
            f"SUMO runs the {self.programs} programs itself: make the env with "
            f"programs={self.programs!r}, and give it any action"
        )

    def act_in(self, env: Any, observations: Observation, states: Floats) -> Ints:
        ours = getattr(env.unwrapped.simulator, "programs", None) == self.programs
        return super().act(observations, states) if ours else self.act(observations, states)
