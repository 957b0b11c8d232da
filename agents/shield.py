"""The lookahead shield, as Gymnasium wrappers."""

from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.utils import RecordConstructorArgs
from gymnasium.vector import VectorEnv, VectorWrapper

from agents.shield_guard import CertificateLike, Guard
from agents.shield_kernels import INTERVENED, VALID
from monoenv.envs.kernels import EXCESS
from monoenv.envs.vector import with_masks
from monoenv.errors import InputError
from synthesis.certificate import Certificate
from synthesis.invariant import DEFAULT_LOOKAHEAD
from synthesis.invariant.kernels import SLACK


class Shield(gym.Wrapper[Any, Any, Any, Any], RecordConstructorArgs):
    """Let through each action after which the formula can still be kept for ever.

    An action is allowed when, under the largest demand, the certificate's cycle at some phase
    then keeps the formula until it enters the invariant set. Otherwise the shield starts from its
    stored backup's control and gives the agent back each input that stays safe.

    `info` gains `intervened`, `overridden` (a flag for each input) and `certified`. That is False,
    with one warning, while the demand is past its bound or the state is outside the set.

    Args:
        env: An env from `gym.make`, under any wrappers.
        certificate: A `Certificate` for the env's scenario, or its file. By default one is
            synthesised.
        penalty: Taken off the reward at each intervention.
        lookahead: The most steps that a backup may take to enter the invariant set.

    >>> import gymnasium as gym, monoenv
    >>> env = Shield(gym.make("MonoTraffic-v0", demand="max"))
    >>> _ = env.reset(seed=0)
    >>> sum(env.step([0] * 18)[4]["cost"] for _ in range(200))
    0.0
    """

    def __init__(
        self,
        env: gym.Env[Any, Any],
        certificate: CertificateLike = None,
        penalty: float = 0.0,
        lookahead: int = DEFAULT_LOOKAHEAD,
    ) -> None:
        if isinstance(env, VectorEnv):
            raise InputError("this is a vector env: wrap it in agents.VectorShield")
        self._guard = Guard(env, certificate, penalty, lookahead)
        RecordConstructorArgs.__init__(
            self,
            certificate=certificate,
            penalty=penalty,
            lookahead=lookahead,
            _disable_deepcopy=True,
        )
        gym.Wrapper.__init__(self, env)
        vars(env.unwrapped)["invariant_corners"] = self._guard.invariant.corners

    @property
    def certificate(self) -> Certificate:
        return self._guard.invariant.certificate

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        observation, info = self.env.reset(seed=seed, options=options)
        self._guard.admit()
        info["certified"] = bool(self._guard.ledger.status[0, VALID])
        if not info["certified"]:
            self._guard.warn(overload=False)
        return observation, info

    def step(self, action: Any) -> tuple[Any, Any, bool, bool, dict[str, Any]]:
        guard = self._guard
        simulator = guard.simulator
        outer, simulator.guard = simulator.guard, guard.filter
        try:
            observation, reward, terminated, truncated, info = self.env.step(action)
        finally:
            simulator.guard = outer
        status = guard.ledger.status.tolist()[0]
        overload = simulator.world.outcome.item(EXCESS) > SLACK
        info["intervened"] = status[INTERVENED] == 1
        info["overridden"] = guard.ledger.overridden[0].copy()
        info["certified"] = status[VALID] == 1 and not overload
        if not info["certified"]:
            guard.warn(overload=overload)
        if status[INTERVENED]:
            reward = float(reward) - guard.penalty
        return observation, reward, terminated, truncated, info


class VectorShield(VectorWrapper):
    """`Shield` for the batched env of `gym.make_vec`, with the same arguments and decisions."""

    def __init__(
        self,
        env: VectorEnv[Any, Any, Any],
        certificate: CertificateLike = None,
        penalty: float = 0.0,
        lookahead: int = DEFAULT_LOOKAHEAD,
    ) -> None:
        if not isinstance(env, VectorEnv):
            raise InputError("this is a single env: wrap it in agents.Shield")
        self._guard = Guard(env, certificate, penalty, lookahead)
        super().__init__(env)

    @property
    def certificate(self) -> Certificate:
        return self._guard.invariant.certificate

    def _verdicts(self) -> dict[str, Any]:
        guard = self._guard
        if guard.simulator.time == 0:
            guard.admit()
        overload = guard.simulator.world.outcome[:, EXCESS] > SLACK
        verdicts = {"certified": (guard.ledger.status[:, VALID] == 1) & ~overload}
        if not verdicts["certified"].all():
            guard.warn(overload=bool(overload.any()))
        if guard.simulator.time:
            verdicts["intervened"] = guard.ledger.status[:, INTERVENED].astype(np.bool_)
            verdicts["overridden"] = guard.ledger.overridden.copy()
        return with_masks(verdicts, self.num_envs)

    def reset(
        self, *, seed: Any = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        observation, info = self.env.reset(seed=seed, options=options)
        return observation, info | self._verdicts()

    def step(self, actions: Any) -> tuple[Any, Any, Any, Any, dict[str, Any]]:
        simulator = self._guard.simulator
        outer, simulator.guard = simulator.guard, self._guard.filter
        try:
            observation, reward, terminated, truncated, info = self.env.step(actions)
        finally:
            simulator.guard = outer
        info = info | self._verdicts()
        reward = reward - self._guard.penalty * info.get("intervened", 0.0)
        return observation, reward, terminated, truncated, info
