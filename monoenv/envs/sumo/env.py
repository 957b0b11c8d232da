"""The environments behind `MonoSumo-v0`."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from monoenv.envs.env import MonoEnv, Observation
from monoenv.envs.sumo.city import OPTIONS, SumoCity, open_city
from monoenv.envs.sumo.simulator import LiveSimulator
from monoenv.envs.vector import MonoVectorEnv
from monoenv.errors import InputError, unknown
from monoenv.files.text import FilePath

CityLike = SumoCity | FilePath | Sequence[FilePath]

_OWN = ("reward", "robustness_weight", "action_mode", "spec", "conjuncts", "demand_factor")
_OF_MAKE = ("config", "render_mode", "max_episode_steps")
_LAUNCH = ("programs", "gui", "traci")
_TOLERANCES = ("turn_ratio", "max_outflow")


def city_for(config: CityLike | None, keywords: dict[str, Any], *, outputs: bool) -> SumoCity:
    """Open a city with those of an env's keywords that are its own, and take them out."""
    known = (*OPTIONS, "outputs", "tolerance", *_OWN, *_LAUNCH)
    if unknowns := [key for key in keywords if key not in known]:
        raise unknown("argument for a city in SUMO,", unknowns[0], (*_OF_MAKE, *known))
    tolerance = keywords.pop("tolerance", None) or {}
    if not isinstance(tolerance, Mapping) or tolerance.keys() - set(_TOLERANCES):
        raise InputError(f"tolerance is a dict of {' and '.join(_TOLERANCES)}, not {tolerance!r}")
    given = {key: keywords.pop(key) for key in (*OPTIONS, "outputs") if key in keywords}
    given = {key: value for key, value in given.items() if value is not None}
    if not isinstance(config, SumoCity):
        config = open_city(config, **{"outputs": outputs} | given)  # type: ignore[arg-type]
    elif given:
        raise InputError(f"this city is imported already, so {min(given)} cannot be set")
    return config.with_scenario(config.scenario.with_tolerance(**tolerance))


def _own_seed(city: SumoCity) -> int | None:
    own = city.options.get("seed", "")
    return int(own) if own.isdecimal() else None


class SumoEnv(MonoEnv):
    """A city in the traffic simulator SUMO, with the spaces of its imported model, `scenario`.

    ## Actions
    Each junction's stage for the next `step` seconds, and then each ramp meter's rate. Whatever is
    asked, each change is shown in full, and each green lasts its minimum. Only a shield keeps the
    red limit and `max_wait`.

    ## Observations
    Those of the model, from what lane detectors count.

    ## Reward
    As in the model. Delay is the counted vehicles that did not leave their link, those that
    wait to enter, and those that SUMO has dropped. `info` also has SUMO's `time_loss`, `waiting`,
    `teleports`, `dropped`, `time_loss_with_dropped`, `collisions` and `emergency_braking`, and each
    link's `excess` over the model's bound for the step.

    ## Start
    SUMO starts at the configuration's begin, or at the time of its saved state. `reset(seed=s)`
    gives it the seed s. On some networks libsumo does not repeat itself within a process;
    `traci=True` then does.

    ## End
    Episodes are truncated at the configuration's end. If it has none, that is when the streets are
    empty, or at most three hours after the last departure. `close` lets SUMO write its outputs.

    ## Arguments
    - `config`: a `.sumocfg`, or a list of a network and its other files.
    - `step`: seconds, 10 by default. The other `ImportOptions` are taken too.
    - `yellow`: seconds, in place of the own programs'.
    - `recall`: whether the shield's red limit holds also where no one waits.
    - `signals`: the ids of the only ones to control. `meters=False` leaves ramp meters green.
    - `max_wait`: seconds at one signal by class, such as `{"pedestrian": 60, "bus": 30}`.
    - `max_queue`: standing vehicles by edge.
    - `rules`: STL formulas over `queue_EDGE` and `wait_CLASS`.
    - `weights`: the people that each class stands for, such as `{"bus": 20}`.
    - `detectors`: a file of the only induction loops and lane-area detectors to read.
    - `sumo_args`: more words for SUMO's command line.
    - `tolerance`: the model's, such as `{"turn_ratio": 0.1}`.
    - `outputs`: whether to write those that the city's files ask for.
    - `programs`: "own", "actuated", "webster" or "coordinated" lets SUMO run the lights, and
      ignores the actions.
    - `actuated`: SUMO's settings for "actuated", such as `{"detector-gap": 2, "minDur": 10}`.
    - `gui`: whether to run in `sumo-gui`.
    - `traci`: whether SUMO runs in a process of its own even when libsumo is free. That is slower.
    - `demand_factor`, `reward`, `robustness_weight`, `action_mode`, `spec`, `conjuncts`,
      `render_mode`: as in the model.
    """

    simulator: LiveSimulator
    _simulator_type = LiveSimulator

    def __init__(
        self, config: CityLike | None = None, render_mode: str | None = None, **keywords: Any
    ) -> None:
        city: Any = city_for(config, keywords, outputs=True)
        super().__init__(city, render_mode, **keywords)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        if seed is None and self._np_random is None:
            seed = _own_seed(self.simulator.city)
        self.simulator.seeds = [seed]
        return super().reset(seed=seed, options=options)

    def step(self, action: Any) -> tuple[Observation, float, bool, bool, dict[str, Any]]:
        observation, reward, _, _, info = super().step(action)
        return observation, reward, False, self.simulator.over, info

    def close(self) -> None:
        self.simulator.close()
        super().close()


class SumoVectorEnv(MonoVectorEnv):
    """`num_envs` runs of SUMO in lockstep. They write no outputs of the city's files by default."""

    simulator: LiveSimulator
    _simulator_type = LiveSimulator

    def __init__(
        self,
        num_envs: int = 1,
        config: CityLike | None = None,
        max_episode_steps: int | None = None,
        render_mode: None = None,
        **keywords: Any,
    ) -> None:
        city: Any = city_for(config, keywords, outputs=False)
        steps = (
            city.steps if max_episode_steps in (None, -1) else min(max_episode_steps, city.steps)
        )
        super().__init__(num_envs, city, steps, render_mode, **keywords)

    def reset(
        self,
        *,
        seed: int | Sequence[int | None] | None = None,
        options: dict[str, Any] | None = None,
    ) -> tuple[Any, dict[str, Any]]:
        if seed is None and not self.generators:
            seed = _own_seed(self.simulator.city)
        if isinstance(seed, int | np.integer):
            self.simulator.seeds = range(seed, seed + self.num_envs)
        else:
            self.simulator.seeds = () if seed is None else seed
        return super().reset(seed=seed, options=options)

    def step(self, actions: Any) -> tuple[Any, Any, Any, Any, dict[str, Any]]:
        simulator = self.simulator
        if simulator.episodes and simulator.time and simulator.over:
            observation, info = self.reset()
            ended = np.zeros(self.num_envs, np.bool_)
            return observation, np.zeros(self.num_envs), ended, ended.copy(), info
        observation, reward, terminated, truncated, info = super().step(actions)
        truncated |= simulator.time > 0 and simulator.over
        return observation, reward, terminated, truncated, info

    def close_extras(self, **keywords: Any) -> None:
        self.simulator.close()
