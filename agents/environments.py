"""The batched env that training and evaluation share."""

from typing import Any

import gymnasium as gym
from gymnasium.vector import VectorEnv

from monoenv.live.city import SumoCity
from monoenv.scenario import Scenario


def vector_env(
    scenario: Scenario | SumoCity, size: int, **keywords: Any
) -> VectorEnv[Any, Any, Any]:
    """Return `size` envs whose episodes have the scenario's own length."""
    if isinstance(scenario, SumoCity):
        return gym.make_vec("MonoSumo-v0", size, config=scenario, **keywords)
    keywords.setdefault("max_episode_steps", scenario.episode_steps)
    return gym.make_vec("MonoTraffic-v0", size, scenario=scenario, **keywords)
