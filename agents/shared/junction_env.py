"""SB3's view for the shared learner: each junction and meter of each episode is an env."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium import spaces
from gymnasium.vector import VectorEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnv, VecEnvIndices, VecEnvStepReturn

from agents.shared.feature_kernels import Features, Singles
from agents.shared.layout import Layout
from agents.shared.rows import RowShape, RowWriter
from monoenv.envs.batch import Batch
from monoenv.envs.sumo.simulator import LiveSimulator

_LATENESS = 0.3  # the cost of a step with a light past its red limit
_SCALE = 0.3  # brings returns near 1


class _City:
    """The episodes of one scenario. It reads the simulator, so it holds no state of its own."""

    def __init__(self, env: VectorEnv[Any, Any, Any], layout: Layout, shape: RowShape) -> None:
        self.env, self.layout = env, layout
        self.simulator: Batch = vars(env.unwrapped)["simulator"]
        self.writer = RowWriter(layout, shape, env.num_envs)
        live = self.simulator
        self._lost = live.count_losses() if isinstance(live, LiveSimulator) else None
        self.size = env.num_envs * len(layout.sizes)

    def seen(self) -> Features:
        return self.layout.features(self.simulator.world.observation, self.simulator.world.state)

    def step(self, actions: np.ndarray, penalty: float) -> tuple[Singles, np.ndarray, bool]:
        """The reward falls with the root of the delay, so that no jam drowns the rest."""
        layout, world = self.layout, self.simulator.world
        before = world.state.copy()
        *_, truncated, info = self.env.step(actions.reshape(self.env.num_envs, -1))
        seen = self.seen()
        waiting = np.maximum(before - world.flow, 0) if self._lost is None else self._lost
        cost = 2 * np.sqrt(1 + (layout.near @ waiting.T).T / layout.gates.near_flow) - 2
        cost += _LATENESS * seen.late + penalty * info.get("overridden", 0)
        return self.writer.write(seen), -_SCALE * cost.ravel(), truncated[0]


class JunctionEnv(VecEnv):
    """Every junction has its own reward, and so its own advantage.

    Args:
        envs: A batched env for each scenario, shielded or not.
        penalty: What it costs a junction that the shield overrides it.
    """

    def __init__(
        self, envs: Sequence[VectorEnv[Any, Any, Any]], layouts: Sequence[Layout], penalty: float
    ) -> None:
        self.shape, self._penalty = RowShape.fitting(layouts), penalty
        self._cities = [_City(*pair, self.shape) for pair in zip(envs, layouts, strict=True)]
        self._starts = np.cumsum([0, *(city.size for city in self._cities)])
        self._actions = np.zeros(0)
        rows = spaces.Box(0, np.inf, (self.shape.size,), np.float32)
        super().__init__(int(self._starts[-1]), rows, spaces.Discrete(self.shape.options))

    def reset(self) -> Singles:
        seeds = iter(self._seeds)
        for city in self._cities:
            city.env.reset(seed=[next(seeds) for _ in range(city.env.num_envs)])  # type: ignore[arg-type]
        self._reset_seeds()
        return np.concatenate([city.writer.write(city.seen()) for city in self._cities])

    def step_async(self, actions: np.ndarray) -> None:
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        rows = np.empty((self.num_envs, self.shape.size), np.float32)
        rewards, ended = np.empty(self.num_envs, np.float32), np.zeros(self.num_envs, np.bool_)
        infos: list[dict[str, Any]] = [{}] * self.num_envs
        for city, start in zip(self._cities, self._starts, strict=False):
            own = slice(start, start + city.size)
            rows[own], rewards[own], ended[own] = city.step(self._actions[own], self._penalty)
            if ended[start]:
                infos[own] = [
                    {"terminal_observation": row, "TimeLimit.truncated": True}
                    for row in rows[own].copy()
                ]
                city.env.reset()
                rows[own] = city.writer.write(city.seen())
        return rows, rewards, ended, infos

    def close(self) -> None:
        for city in self._cities:
            city.env.close()

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        return [getattr(self._cities[0].env, attr_name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        raise AttributeError("a junction has no attributes of its own")

    def env_method(self, method_name: str, *arguments: Any, **keywords: Any) -> list[Any]:
        raise AttributeError("a junction has no methods of its own")

    def env_is_wrapped(self, wrapper_class: Any, indices: VecEnvIndices = None) -> list[bool]:
        return [False for _ in self._get_indices(indices)]
