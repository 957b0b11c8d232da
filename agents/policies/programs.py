"""The baselines that only a city in SUMO has."""

from typing import Any

import numpy as np

from agents.policies.policy import Policy
from monoenv.envs.env import Observation
from monoenv.errors import InputError
from monoenv.numeric import Floats, Ints
from monoenv.scenario import Scenario
from monoenv.sensing.survey import Survey, surveys_of
from monoenv.sensing.survey_kernels import NEAR


class Stuck(Policy):
    """Asks for each junction's first stage for ever, as a controller that has hung would."""

    def __init__(self, scenario: Scenario) -> None:
        self._inputs = len(scenario.system.controls)

    def act(self, observations: Observation, states: Floats) -> Ints:
        return np.zeros((len(states), self._inputs), np.int64)


def _largest_waves(survey: Survey) -> list[int]:
    services, first = survey.approaches.tables.services, survey.approaches.tables.stages.first
    near = survey.seen.approaches[:, NEAR].repeat(np.diff(services.first))
    waves = np.bincount(services.stage, services.green * near, first[-1])
    return [
        held if held >= 0 and own[held] >= own.max() else int(own.argmax())
        for own, held in zip(np.split(waves, first[1:-1]), survey.memory.held.tolist(), strict=True)
    ]


class MaxWave(Policy):
    """Serves the stage with the most vehicles within 50 m of its stop lines. A tie changes none."""

    def act(self, observations: Observation, states: Floats) -> Ints:
        if (surveys := surveys_of(states)) is None:
            raise InputError(
                'max-wave reads the lanes of a city in SUMO: give it the latest info["state"] of '
                "that env, and not a copy"
            )
        return np.array(list(map(_largest_waves, surveys)))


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
