"""The batched env that training and evaluation share."""

from typing import Any

import gymnasium as gym
from gymnasium.vector import VectorEnv

from monoenv.scenario import Scenario


def vector_env(scenario: Scenario, size: int, **keywords: Any) -> VectorEnv[Any, Any, Any]:
    """Return `size` envs whose episodes have the scenario's own length."""
    keywords.setdefault("max_episode_steps", scenario.episode_steps)
    return gym.make_vec("MonoTraffic-v0", size, scenario=scenario, **keywords)
