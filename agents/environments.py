"""The batched env that training and evaluation share."""

from typing import Any

import gymnasium as gym
from gymnasium.vector import VectorEnv

from monoenv.envs.sumo.city import SumoCity, names_a_city, open_city
from monoenv.errors import InputError
from monoenv.scenario import Scenario
from monoenv.scenario.catalog import ScenarioLike, load_scenario


def load_world(given: ScenarioLike | SumoCity) -> Scenario | SumoCity:
    """Return a city in SUMO if that is what is named, and otherwise a scenario of the model."""
    if isinstance(given, SumoCity):
        return given
    return open_city(given) if names_a_city(given) else load_scenario(given)  # type: ignore[arg-type]


def model_of(given: ScenarioLike | SumoCity) -> Scenario:
    world = load_world(given)
    return world.scenario if isinstance(world, SumoCity) else world


def require_agent(programs: str) -> None:
    """Refuse to shield the `programs` of an env, unless they are the agent's."""
    if programs != "agent":
        raise InputError(f"SUMO runs the {programs} programs, so no shield can act")


def vector_env(
    scenario: Scenario | SumoCity, size: int, **keywords: Any
) -> VectorEnv[Any, Any, Any]:
    """Return `size` envs whose episodes have the scenario's own length."""
    if isinstance(scenario, SumoCity):
        return gym.make_vec("MonoSumo-v0", size, config=scenario, **keywords)
    keywords.setdefault("max_episode_steps", scenario.episode_steps)
    return gym.make_vec("MonoTraffic-v0", size, scenario=scenario, **keywords)
