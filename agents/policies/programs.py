"""The baselines that only a city in SUMO has."""

from typing import Any

import numpy as np

from agents.policies.metering import with_alinea
from agents.policies.policy import Policy
from monoenv.envs.batch import Control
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
        for own, held in zip(
            np.split(waves, first[1:-1]), survey.memory.held.tolist(), strict=False
        )
    ]


class MaxWave(Policy):
    """Serves the stage with the most vehicles within 50 m of its stop lines. A tie changes none.

    Args:
        metering: Whether ALINEA sets the rates of meters, which are otherwise left open.
    """

    def __init__(self, scenario: Scenario, metering: bool = False) -> None:
        controls = scenario.system.controls
        if metering and not controls.levels:
            raise InputError(f"alinea needs a ramp meter, and {scenario.name} has none")
        self._scenario, self._metering = scenario, metering
        self._open = (controls.sizes[len(controls.choices) :] - 1).tolist()

    def act(self, observations: Observation, states: Floats) -> Ints | Control:
        if (surveys := surveys_of(states)) is None:
            raise InputError(
                f"{'alinea' if self._metering else 'max-wave'} reads the lanes of a city in SUMO: "
                'give it the latest info["state"] of that env, and not a copy'
            )
        stages = list(map(_largest_waves, surveys))
        if self._metering:
            return with_alinea(np.array(stages, np.int64), surveys, self._scenario)
        return np.array([own + self._open for own in stages])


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
