"""Safety-Gymnasium's step, which returns the cost beside the reward."""

from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.utils import RecordConstructorArgs
from gymnasium.vector import VectorEnv, VectorWrapper

from agents.adapters.layers import simulator_of
from agents.shield.base import shield_of
from monoenv.errors import InputError, unknown

_KEYS = {"violation": "cost", "intervention": "intervened"}


class SixValues(gym.Wrapper[Any, Any, Any, Any], RecordConstructorArgs):
    def __init__(self, env: gym.Env[Any, Any], key: str) -> None:
        RecordConstructorArgs.__init__(self, key=key)
        gym.Wrapper.__init__(self, env)
        self._key = key

    def step(self, action: Any) -> Any:
        observation, reward, terminated, truncated, info = self.env.step(action)
        cost = float(info.get(self._key, 0.0))  # a step that only resets has none
        return observation, reward, cost, terminated, truncated, info


class VectorSixValues(VectorWrapper):
    def __init__(self, env: VectorEnv[Any, Any, Any], key: str) -> None:
        super().__init__(env)
        self._key = key

    def step(self, actions: Any) -> Any:
        observations, rewards, terminated, truncated, info = self.env.step(actions)
        costs = np.zeros(self.num_envs) + info.get(self._key, 0.0)
        return observations, rewards, costs, terminated, truncated, info


def safety_env(env: gym.Env[Any, Any] | VectorEnv[Any, Any, Any], cost: str = "violation") -> Any:
    """Return the env with Safety-Gymnasium's step of six values.

    They are `observation, reward, cost, terminated, truncated, info`. Gymnasium's wrappers and the
    shield expect five, so apply this last.

    Args:
        env: Single or batched, shielded or not.
        cost: What costs 1: a "violation" of the formula, or an "intervention" of the shield.

    >>> import gymnasium as gym, monoenv
    >>> env = safety_env(gym.make("MonoTraffic-v0", demand="max"))
    >>> _ = env.reset(seed=0)
    >>> [env.step([0] * 18)[2] for _ in range(20)][::19]
    [0.0, 1.0]
    """
    if cost not in list(_KEYS):
        raise unknown("cost", cost, _KEYS)
    simulator_of(env, "safety_env")
    if cost == "intervention" and shield_of(env) is None:
        raise InputError("cost='intervention' needs an env behind a shield")
    if isinstance(env, VectorEnv):
        return VectorSixValues(env, _KEYS[cost])
    return SixValues(env, _KEYS[cost])
