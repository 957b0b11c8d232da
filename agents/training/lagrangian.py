"""PPO under a limit on cost."""

import math
from numbers import Real
from typing import Any

import numpy as np
import torch
from gymnasium import spaces
from stable_baselines3 import PPO
from stable_baselines3.common.buffers import RolloutBuffer
from stable_baselines3.common.preprocessing import get_flattened_obs_dim, preprocess_obs
from stable_baselines3.common.torch_layers import create_mlp
from stable_baselines3.common.utils import update_learning_rate

from agents.training.multiplier import Multiplier
from monoenv.errors import InputError
from monoenv.numeric import amount


def _cost(info: dict[str, Any]) -> float:
    cost = info.get("cost")
    if not isinstance(cost, Real | np.bool_) or not math.isfinite(cost):
        raise InputError(f"PPOLagrangian needs one finite number in info['cost'], not {cost!r:.80}")
    return float(cost)


class PPOLagrangian(PPO):
    """SB3's PPO, which keeps the mean sum of `info["cost"]` over an episode below a limit.

    A second critic learns the cost. Before each update a PID controller sets the multiplier λ, and
    PPO then follows (A - λ A_cost) / (1 + λ), where A is the advantage. The method is that of
    Stooke, Achiam and Abbeel (2020). The policy is SB3's own, and acts without this class.

    Args:
        cost_limit: For the undiscounted cost of an episode.
        kp: The gain on the cost's excess over the limit.
        ki: The gain on the sum of those excesses. With it alone, this is the classical method.
        kd: The gain on a rise in cost since the last update.
        cost_gamma: The discount of the cost critic, by default `gamma`.
        keywords: Those of `PPO`.
    """

    def __init__(
        self,
        policy: Any,
        env: Any,
        *,
        cost_limit: float = 0.0,
        kp: float = 0.02,
        ki: float = 0.002,
        kd: float = 0.002,
        cost_gamma: float | None = None,
        **keywords: Any,
    ) -> None:
        self.cost_limit = amount(cost_limit, "cost_limit")
        self.kp, self.ki, self.kd = amount(kp, "kp"), amount(ki, "ki"), amount(kd, "kd")
        if cost_gamma is not None and amount(cost_gamma, "cost_gamma") > 1:
            raise InputError(f"cost_gamma must be from 0 to 1, not {cost_gamma}")
        self.cost_gamma = cost_gamma
        super().__init__(policy, env, **keywords)

    def _setup_model(self) -> None:
        if isinstance(self.observation_space, spaces.Dict):
            raise InputError("PPOLagrangian takes no Dict of observations: flatten it")
        super()._setup_model()
        network, inputs = self.policy, get_flattened_obs_dim(self.observation_space)
        layers = network.net_arch
        layers = layers.get("vf", []) if isinstance(layers, dict) else layers
        critic = torch.nn.Sequential(*create_mlp(inputs, 1, layers, network.activation_fn))
        for weights in critic[-1].parameters():  # a cost that is never met then steers nothing
            torch.nn.init.zeros_(weights)
        self.cost_critic = critic.to(self.device)
        rate: dict[str, Any] = {"lr": self.lr_schedule(1)}
        self.cost_optimizer = network.optimizer_class(
            critic.parameters(), **rate, **network.optimizer_kwargs
        )
        self.cost_buffer = RolloutBuffer(
            self.n_steps,
            spaces.Discrete(1),  # it only turns costs into advantages, and keeps no observations
            spaces.Discrete(1),
            self.device,
            self.gae_lambda,
            self.gamma if self.cost_gamma is None else self.cost_gamma,
            self.n_envs,
        )
        self.multiplier = Multiplier()

    def _get_torch_save_params(self) -> tuple[list[str], list[str]]:
        parts, variables = super()._get_torch_save_params()
        return [*parts, "cost_critic", "cost_optimizer", "multiplier"], variables

    def _excluded_save_params(self) -> list[str]:
        return [*super()._excluded_save_params(), "cost_buffer", "_cut_off"]

    def cost_values(self, observations: Any) -> torch.Tensor:
        """Return the critic's discounted cost to come, for a batch of observations."""
        batch = torch.as_tensor(observations, device=self.device)
        seen: Any = preprocess_obs(batch, self.observation_space)
        values: torch.Tensor = self.cost_critic(seen.reshape(len(batch), -1))
        return values.flatten()

    def _update_info_buffer(
        self, infos: list[dict[str, Any]], dones: np.ndarray | None = None
    ) -> None:
        """SB3 calls this at each step of a rollout, before it adds the step to its buffer."""
        super()._update_info_buffer(infos, dones)
        if not (step := self.rollout_buffer.pos):
            self._cut_off: list[tuple[int, int, Any]] = []
        self.cost_buffer.rewards[step] = [_cost(info) for info in infos]
        for env in np.flatnonzero(dones if dones is not None else []).tolist():
            if infos[env].get("TimeLimit.truncated"):
                self._cut_off.append((step, env, infos[env]["terminal_observation"]))

    @torch.no_grad()
    def _estimate_cost_advantages(self, observations: np.ndarray, ends: np.ndarray) -> None:
        """Costs would go on past a time limit, so the critic's value stands in for them."""
        buffer = self.cost_buffer
        if self._cut_off:
            steps, envs, last = map(np.array, zip(*self._cut_off, strict=True))
            buffer.rewards[steps, envs] += buffer.gamma * self.cost_values(last).cpu().numpy()
        buffer.values[:] = self.cost_values(observations).view(buffer.values.shape).cpu().numpy()
        buffer.episode_starts[:] = self.rollout_buffer.episode_starts
        buffer.compute_returns_and_advantage(self.cost_values(self._last_obs), ends)

    def _fit_cost_critic(self, observations: np.ndarray) -> None:
        seen = torch.as_tensor(observations, device=self.device)
        returns = torch.as_tensor(self.cost_buffer.returns.flatten(), device=self.device)
        update_learning_rate(
            self.cost_optimizer, self.lr_schedule(self._current_progress_remaining)
        )
        for _ in range(self.n_epochs):
            for batch in torch.split(torch.randperm(len(seen)), self.batch_size):
                loss = torch.nn.functional.mse_loss(self.cost_values(seen[batch]), returns[batch])
                self.cost_optimizer.zero_grad()
                torch.autograd.backward(loss)
                torch.nn.utils.clip_grad_norm_(self.cost_critic.parameters(), self.max_grad_norm)
                self.cost_optimizer.step()

    def train(self) -> None:
        """Update the multiplier, the cost critic, and then the policy."""
        buffer, costs, multiplier = self.rollout_buffer, self.cost_buffer, self.multiplier
        ends = np.vstack([buffer.episode_starts[1:], np.asarray(self._last_episode_starts)])
        cost = multiplier.episode_cost(costs.rewards, buffer.episode_starts, ends)
        multiplier.update(cost, self.cost_limit, self.kp, self.ki, self.kd)
        observations = buffer.observations.reshape(-1, *buffer.obs_shape)
        self._estimate_cost_advantages(observations, ends[-1])
        self._fit_cost_critic(observations)
        buffer.advantages -= multiplier.value * costs.advantages
        buffer.advantages /= 1 + multiplier.value
        super().train()
        self.logger.record("train/episode_cost", cost)
        self.logger.record("train/multiplier", multiplier.value)
