"""SB3's view for the shared learner: each junction and meter of each episode is an env."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium import spaces
from gymnasium.vector import VectorEnv
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from stable_baselines3.common.buffers import RolloutBuffer
from stable_baselines3.common.vec_env.base_vec_env import VecEnv, VecEnvIndices, VecEnvStepReturn

from agents.shared.feature_kernels import NEIGHBOURS, Features, Singles
from agents.shared.lanes import Lanes
from agents.shared.layout import Layout
from agents.shared.rows import RowShape, RowWriter
from agents.shared.sight import Sight
from agents.shared.usual import UsualCosts
from monoenv.envs.batch import Batch
from monoenv.envs.sumo.simulator import LiveSimulator
from monoenv.numeric import Floats

_LATENESS = 0.3  # the cost of a step with a light past its red limit
_SCALE = 0.3  # brings returns near 1
_HINTS = 2


class _City:
    """The episodes of one scenario."""

    def __init__(self, env: VectorEnv[Any, Any, Any], layout: Layout) -> None:
        self.env, self.layout = env, layout
        self.sight: Sight = layout
        self.simulator: Batch = vars(env.unwrapped)["simulator"]
        live = self.simulator
        self._lost = live.count_losses() if isinstance(live, LiveSimulator) else None
        self.inputs = np.arange(len(layout.sizes))

    @property
    def size(self) -> int:
        return self.env.num_envs * len(self.inputs)

    def seen(self) -> Features:
        return self.layout.features(self.simulator.world.observation, self.simulator.world.state)

    def hints(self) -> ArrayLike:
        return 0.0

    def _cost(self, before: Floats) -> Floats:
        """It rises with the root of the delay, so that no jam drowns the rest."""
        layout, flow = self.layout, self.simulator.world.flow
        waiting = np.maximum(before - flow, 0) if self._lost is None else self._lost
        cost: Floats = 2 * np.sqrt(1 + (layout.near @ waiting.T).T / layout.gates.near_flow) - 2
        return cost

    def step(self, actions: np.ndarray, penalty: float) -> tuple[Features, np.ndarray, bool]:
        before = self.simulator.world.state.copy()
        joint = np.tile(self.layout.sizes - 1, (self.env.num_envs, 1))  # other meters stay open
        joint[:, self.inputs] = actions.reshape(self.env.num_envs, -1)
        *_, truncated, info = self.env.step(joint)
        seen, cost = self.seen(), self._cost(before)
        overridden = info["overridden"][:, self.inputs] if "overridden" in info else 0
        cost += _LATENESS * seen.late + penalty * overridden
        return seen, -_SCALE * cost.ravel(), truncated[0]


class _Street(_City):
    """A junction pays for its own district's delay, beyond what is usual at that time."""

    simulator: LiveSimulator

    def __init__(self, env: VectorEnv[Any, Any, Any], layout: Layout) -> None:
        super().__init__(env, layout)
        self.sight = self._lanes = Lanes(self.simulator.city.approaches)
        _, town = connected_components(layout.districts.neighbours)
        self._flow: Floats = (np.bincount(town, layout.gates.gated_flow) / np.bincount(town))[town]
        self.inputs = np.arange(len(self._lanes.sizes))
        self.usual = UsualCosts(vars(env.unwrapped)["max_episode_steps"], len(self.inputs))

    def seen(self) -> Features:
        return self._lanes.features(self.simulator.surveys)

    def _root(self, waiting: Any) -> Floats:
        own = (self.layout.districts.members @ waiting.T).T / self._flow
        return np.asarray(2 * np.sqrt(1 + own[:, self.inputs]) - 2)

    def hints(self) -> ArrayLike:
        """The last step's delay and those that wait to enter, of which detectors see a part."""
        return np.stack([self._root(self._lost), self._root(self.simulator.kept_out())], -1)

    def _cost(self, before: Floats) -> Floats:
        return self.usual.excess(self.simulator.time - 1, self._root(self._lost))


class NeighbourlyBuffer(RolloutBuffer):
    """Adds a part of its neighbours' advantages to each junction's.

    Unlike one reward for the whole neighbourhood, this lets each critic judge only what it sees.
    """

    def __init__(self, *arguments: Any, neighbours: sparse.csr_array, **keywords: Any) -> None:
        super().__init__(*arguments, **keywords)
        self._neighbours = neighbours

    def compute_returns_and_advantage(self, last_values: Any, dones: np.ndarray) -> None:
        super().compute_returns_and_advantage(last_values, dones)
        self.advantages += NEIGHBOURS * (self._neighbours @ self.advantages.T).T


class JunctionEnv(VecEnv):
    """Every junction has its own reward, and so its own advantage.

    Args:
        envs: A batched env for each scenario, shielded or not.
        penalty: What it costs a junction that the shield overrides it.
        lanes: Whether it sees those, and not the model's links.
    """

    def __init__(
        self,
        envs: Sequence[VectorEnv[Any, Any, Any]],
        layouts: Sequence[Layout],
        penalty: float,
        lanes: bool = False,
    ) -> None:
        self._cities = list(map(_Street if lanes else _City, envs, layouts))
        self.shape = RowShape.fitting([city.sight for city in self._cities], _HINTS * lanes)
        self._penalty = penalty
        self._writers = [RowWriter(c.sight, self.shape, c.env.num_envs) for c in self._cities]
        self._starts = np.cumsum([0, *(city.size for city in self._cities)])
        self._actions = np.zeros(0)
        rows = spaces.Box(0, np.inf, (self.shape.size,), np.float32)
        super().__init__(int(self._starts[-1]), rows, spaces.Discrete(self.shape.options))

    @property
    def neighbours(self) -> sparse.csr_array:
        """(env, env): 1 where a road joins two junctions of one episode."""
        blocks = [
            c.layout.districts.neighbours[c.inputs][:, c.inputs]
            for c in self._cities
            for _ in range(c.env.num_envs)
        ]
        return sparse.csr_array(sparse.block_diag(blocks))

    def memory(self) -> dict[str, Floats]:
        """Return the arrays that outlast an episode, for a checkpoint to store or fill."""
        streets = (city for city in self._cities if isinstance(city, _Street))
        own = (vars(street.usual).items() for street in streets)
        return {f"{name}{k}": array for k, items in enumerate(own) for name, array in items}

    def reset(self) -> Singles:
        seeds = iter(self._seeds)
        for city in self._cities:
            city.env.reset(seed=[next(seeds) for _ in range(city.env.num_envs)])  # type: ignore[arg-type]
        self._reset_seeds()
        pairs = zip(self._writers, self._cities, strict=True)
        return np.concatenate([writer.write(city.seen(), city.hints()) for writer, city in pairs])

    def step_async(self, actions: np.ndarray) -> None:
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        rows = np.empty((self.num_envs, self.shape.size), np.float32)
        rewards, ended = np.empty(self.num_envs, np.float32), np.zeros(self.num_envs, np.bool_)
        infos: list[dict[str, Any]] = [{}] * self.num_envs
        for city, writer, start in zip(self._cities, self._writers, self._starts, strict=False):
            own = slice(start, start + city.size)
            seen, rewards[own], ended[own] = city.step(self._actions[own], self._penalty)
            rows[own] = writer.write(seen, city.hints())
            if ended[start]:
                infos[own] = [
                    {"terminal_observation": row, "TimeLimit.truncated": True}
                    for row in rows[own].copy()
                ]
                city.env.reset()
                rows[own] = writer.write(city.seen(), city.hints())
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
