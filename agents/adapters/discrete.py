"""One `Discrete` action for all inputs, as DQN needs."""

import math
from typing import Any, overload

import gymnasium as gym
import numpy as np
from gymnasium import spaces
from gymnasium.utils import RecordConstructorArgs
from gymnasium.vector import VectorEnv, VectorWrapper
from gymnasium.vector.utils import batch_space

from agents.shield.base import shield_of
from agents.shield.masks import require_own_actions
from monoenv.envs.batch import Control
from monoenv.errors import InputError
from monoenv.numeric import Ints, count
from synthesis.invariant.kernels import Flags

MOST_ACTIONS = 4096


def joint_actions(space: spaces.Space[Any], most: int = MOST_ACTIONS) -> Ints:
    """Return every action of a `MultiDiscrete` as a row. The last input changes fastest."""
    if not isinstance(space, spaces.MultiDiscrete):
        raise InputError(
            f"a Discrete view needs an env made with action_mode='discrete', not one with {space}"
        )
    sizes = space.nvec.tolist()
    if (total := math.prod(sizes)) > most:
        size = f"{total:,}" if total < 10**12 else f"about 10^{math.log10(total):.0f}"
        raise InputError(
            f"{len(sizes)} inputs make {size} joint actions, and a Discrete view holds at most "
            f"{most:,}. Use a learner that takes a MultiDiscrete, such as PPO, or give each "
            "input its own agent with agents.parallel_env"
        )
    strides = np.array([math.prod(sizes[k + 1 :]) for k in range(len(sizes))])
    rows: Ints = np.arange(total)[:, None] // strides % sizes
    return rows


def _look_up(table: Ints, given: Any, shapes: tuple[tuple[int, ...], ...]) -> Any:
    if isinstance(given, Control):
        return given
    try:
        numbers = np.asarray(given)
        if numbers.shape not in shapes or numbers.dtype.kind not in "iuf":
            raise ValueError
        if not ((numbers >= 0) & (numbers < len(table)) & (numbers == np.floor(numbers))).all():
            raise ValueError
    except (TypeError, ValueError):
        each = "".join(f" for each of {size} envs" for size in shapes[0])
        raise InputError(
            f"expected a whole number below {len(table)}{each}, not {given!r}"
        ) from None
    return table.take(numbers.reshape(shapes[0]).astype(np.int64), axis=0)


def _masks(env: Any, space: spaces.Space[Any], table: Ints) -> Flags:
    if (shield := shield_of(env)) is None:
        raise InputError("action masks come from a shield: give discrete_env a shielded env")
    require_own_actions(space, shield.action_space)
    return shield.masks(table)


class DiscreteView(gym.Wrapper[Any, Any, Any, Any], RecordConstructorArgs):
    def __init__(self, env: gym.Env[Any, Any], most: int) -> None:
        RecordConstructorArgs.__init__(self, most=most)
        gym.Wrapper.__init__(self, env)
        self.joint_actions = joint_actions(env.action_space, most)
        self.action_space = spaces.Discrete(len(self.joint_actions))

    def step(self, action: Any) -> tuple[Any, Any, bool, bool, dict[str, Any]]:
        return self.env.step(_look_up(self.joint_actions, action, ((), (1,))))

    def action_masks(self) -> Flags:
        mask: Flags = _masks(self.env, self.env.action_space, self.joint_actions)[0]
        return mask


class VectorDiscreteView(VectorWrapper):
    def __init__(self, env: VectorEnv[Any, Any, Any], most: int) -> None:
        super().__init__(env)
        self.joint_actions = joint_actions(env.single_action_space, most)
        self.single_action_space = spaces.Discrete(len(self.joint_actions))
        self.action_space = batch_space(self.single_action_space, env.num_envs)

    def step(self, actions: Any) -> tuple[Any, Any, Any, Any, dict[str, Any]]:
        shapes = (self.num_envs,), (self.num_envs, 1)
        return self.env.step(_look_up(self.joint_actions, actions, shapes))

    def action_masks(self) -> Flags:
        return _masks(self.env, self.env.single_action_space, self.joint_actions)


@overload
def discrete_env(env: gym.Env[Any, Any], most: int = ...) -> gym.Env[Any, Any]: ...
@overload
def discrete_env(env: VectorEnv[Any, Any, Any], most: int = ...) -> VectorEnv[Any, Any, Any]: ...
def discrete_env(env: Any, most: int = MOST_ACTIONS) -> Any:
    """Return the env with one `Discrete` action for all its inputs, as DQN needs.

    Action k stands for row k of the result's `joint_actions`, in which the last input changes
    fastest. An env that already has a `Discrete` is returned as it is. Over a shield, the
    result's `action_masks()` flags the joint actions that the next step would let through.

    Args:
        env: Single or batched, shielded or not.
        most: An env with more joint actions than this is refused.

    >>> import gymnasium as gym, monoenv
    >>> env = discrete_env(gym.make("MonoTraffic-v0", scenario="merge"))
    >>> env.action_space, env.joint_actions[7].tolist()
    (Discrete(12), [1, 1])
    """
    most = count(most, "most", 1, 10**6)
    if isinstance(env, VectorEnv):
        fits = isinstance(env.single_action_space, spaces.Discrete)
        return env if fits else VectorDiscreteView(env, most)
    if not isinstance(env, gym.Env):
        raise InputError(
            f"discrete_env needs an env from gym.make or gym.make_vec, not {env!r:.80}"
        )
    return env if isinstance(env.action_space, spaces.Discrete) else DiscreteView(env, most)
