"""Stable-Baselines3's view of the batched env."""

from collections.abc import Sequence
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import VectorEnv
from stable_baselines3.common.vec_env.base_vec_env import (
    VecEnv,
    VecEnvIndices,
    VecEnvObs,
    VecEnvStepReturn,
)

from monoenv.envs.vector import MonoVectorEnv
from monoenv.errors import InputError


class SB3VecEnv(VecEnv):
    """An SB3 `VecEnv` over `gym.make_vec(...)`, shielded or not.

    It gives what `DummyVecEnv` gives over single envs: the step that ends an episode returns the
    next one's first observation, and keeps the last in `terminal_observation`.

    Attributes:
        batch_info: The last step's `info` as arrays over the envs, which is quicker to sum.
    """

    def __init__(self, env: VectorEnv[Any, Any, Any]) -> None:
        if not isinstance(env.unwrapped, MonoVectorEnv):
            raise InputError(f"SB3VecEnv needs a monoenv env from gym.make_vec, not {env}")
        self.env = env
        self.batch_info: dict[str, Any] = {}
        self._actions = np.zeros(0)
        super().__init__(env.num_envs, env.single_observation_space, env.single_action_space)

    def _split(self, info: dict[str, Any]) -> list[dict[str, Any]]:
        keys = [
            key for key, value in info.items() if key[0] != "_" and isinstance(value, np.ndarray)
        ]
        columns = [info[key].tolist() if info[key].ndim == 1 else info[key] for key in keys]
        return [dict(zip(keys, row, strict=True)) for row in zip(*columns, strict=True)]

    def reset(self) -> VecEnvObs:
        options = self._options[0]
        if any(other is not options and other != options for other in self._options):
            raise InputError("these envs reset together, so they take the same options")
        observation, info = self.env.reset(seed=self._seeds, options=options)  # type: ignore[arg-type]
        self._reset_seeds()
        self._reset_options()
        self.reset_infos = self._split(info)
        return np.asarray(observation)

    def step_async(self, actions: np.ndarray) -> None:
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        observation, reward, _, truncated, self.batch_info = self.env.step(self._actions)
        infos = self._split(self.batch_info | {"TimeLimit.truncated": truncated})
        if truncated[0]:
            for info, last in zip(infos, observation, strict=True):
                info["terminal_observation"] = last
            observation, reset_info = self.env.reset()
            self.reset_infos = self._split(reset_info)
        return observation, reward.astype(np.float32), truncated, infos

    def close(self) -> None:
        self.env.close()

    def _holder(self, name: str) -> Any:
        """The outermost layer that has the attribute."""
        layer: Any = self.env
        while not hasattr(layer, name) and hasattr(layer, "env"):
            layer = layer.env
        return layer

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        return [getattr(self._holder(attr_name), attr_name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        self._require_all(indices)
        setattr(self._holder(attr_name), attr_name, value)

    def env_method(
        self,
        method_name: str,
        *method_args: Any,
        indices: VecEnvIndices = None,
        **method_kwargs: Any,
    ) -> list[Any]:
        self._require_all(indices)
        method = getattr(self._holder(method_name), method_name)
        return [method(*method_args, **method_kwargs)] * self.num_envs

    def env_is_wrapped(
        self, wrapper_class: type[gym.Wrapper[Any, Any, Any, Any]], indices: VecEnvIndices = None
    ) -> list[bool]:
        return [False for _ in self._get_indices(indices)]

    def get_images(self) -> Sequence[None]:
        return [None] * self.num_envs

    def _require_all(self, indices: VecEnvIndices) -> None:
        if len(set(self._get_indices(indices))) != self.num_envs:
            raise InputError("these envs are one object, so this applies to all of them or none")
