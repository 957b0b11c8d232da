"""An env as PettingZoo's `ParallelEnv`, with an agent for each input."""

from collections.abc import Mapping
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium import spaces
from gymnasium.vector import VectorEnv
from pettingzoo import ParallelEnv

from agents.adapters.layers import simulator_of
from agents.adapters.local import local_entries
from agents.districts import Districts
from agents.shield.base import shield_of
from agents.shield.masks import require_own_actions
from monoenv.envs.batch import Batch
from monoenv.envs.sumo.simulator import LiveSimulator
from monoenv.errors import InputError, unknown
from monoenv.numeric import Floats
from monoenv.systems import TrafficNetwork

_REWARDS = ("local", "team")
_OF_EACH_INPUT = ("applied", "overridden")

ByAgent = dict[str, Any]


def _whole_observation(env: gym.Env[Any, Any], simulator: Batch) -> spaces.Box:
    """Return the env's observation space, once its spaces are known to keep their entries."""
    seen, own = env.observation_space, simulator.observation_space
    if not isinstance(seen, spaces.Box) or seen.shape != own.shape:
        change = f"observations of shape {own.shape} into {seen}"
    elif env.action_space != simulator.action_space:
        change = f"actions from {simulator.action_space} into {env.action_space}"
    else:
        return seen
    raise InputError(
        f"parallel_env cannot tell which entry is whose, since a wrapper turns the {change}: "
        "wrap the parallel env instead"
    )


def _action_spaces(joint: spaces.Space[Any]) -> list[spaces.Space[Any]]:
    if isinstance(joint, spaces.Box):
        return [spaces.Box(-1.0, 1.0, (1,), np.float32) for _ in joint.low]
    sizes = joint.nvec if isinstance(joint, spaces.MultiDiscrete) else [vars(joint)["n"]]
    return [spaces.Discrete(int(size)) for size in sizes]


class MultiAgentEnv(ParallelEnv):  # type: ignore[misc]
    """See `agents.parallel_env`."""

    def __init__(self, env: gym.Env[Any, Any], reward: str, action_masks: bool) -> None:
        if isinstance(env, VectorEnv):
            raise InputError("parallel_env takes a single env from gym.make, not a vector env")
        if reward not in _REWARDS:
            raise unknown("reward", reward, _REWARDS)
        self.env, self._local = env, reward == "local"
        self._simulator, self._shield = simulator_of(env, "parallel_env"), shield_of(env)
        self._masked = action_masks
        if action_masks:
            if self._shield is None:
                raise InputError(
                    "action masks come from a shield: give parallel_env a shielded env"
                )
            require_own_actions(env.action_space, self._shield.action_space)
        self.metadata = env.metadata | {"name": "monoenv_v0", "is_parallelizable": True}
        self.render_mode = env.render_mode
        self.state_space = whole = _whole_observation(env, self._simulator)
        system = self._simulator.scenario.system
        self.possible_agents = list(system.controls.names)
        self.agents: list[str] = []
        self._districts, entries = None, [np.arange(len(whole.low))] * len(system.controls)
        if isinstance(system, TrafficNetwork):
            self._districts = Districts(system)
            entries = local_entries(self._simulator, system, self._districts)
        self.observed = self._by_agent(entries)
        self.observation_spaces = self._by_agent(
            spaces.Box(whole.low[at], whole.high[at], dtype=whole.low.dtype.type) for at in entries
        )
        self.action_spaces = self._by_agent(_action_spaces(env.action_space))
        self._observation: np.ndarray | None = None

    def _by_agent(self, values: Any) -> ByAgent:
        return dict(zip(self.possible_agents, values, strict=True))

    def observation_space(self, agent: str) -> Any:
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> Any:
        return self.action_spaces[agent]

    def state(self) -> np.ndarray:
        if self._observation is None:
            raise InputError("call reset before state")
        return self._observation.copy()

    def reset(
        self, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[ByAgent, ByAgent]:
        observation, info = self.env.reset(seed=seed, options=options)
        self.agents = list(self.possible_agents)
        return self._share(observation, info)

    def step(self, actions: Mapping[str, Any]) -> tuple[ByAgent, ...]:
        joint, simulator = self._joint(actions), self._simulator
        before, time = simulator.world.state.copy(), simulator.time
        observation, reward, terminated, truncated, info = self.env.step(joint)
        if not self._local:
            rewards = [float(reward)] * len(self.agents)
        elif simulator.time == time + 1:
            rewards = self._local_rewards(before, info).tolist()
        else:
            raise InputError(
                "local rewards need one step for each action, but a wrapper went from step "
                f"{time} to {simulator.time}: remove it, or pass reward='team'"
            )
        observations, infos = self._share(observation, info)
        ends = (dict.fromkeys(self.agents, bool(end)) for end in (terminated, truncated))
        result = observations, self._by_agent(rewards), *ends, infos
        if terminated or truncated:
            self.agents = []
        return result

    def _joint(self, actions: Mapping[str, Any]) -> Any:
        if not self.agents:
            raise InputError("no episode is under way: call reset before step")
        if not isinstance(actions, Mapping):
            raise InputError(f"expected a dict with an action for each agent, not {actions!r:.80}")
        if unknowns := [agent for agent in actions if agent not in self.observed]:
            raise unknown("agent", unknowns[0], self.agents)
        joint = np.empty(len(self.agents))
        for k, agent in enumerate(self.agents):
            if agent not in actions:
                raise InputError(f"the agent {agent!r} has no action")
            try:
                joint[k] = np.asarray(actions[agent]).item()
            except (TypeError, ValueError):
                raise InputError(
                    f"the action for {agent!r} must be in {self.action_spaces[agent]}, "
                    f"not {actions[agent]!r:.80}"
                ) from None
        return joint[0] if isinstance(self.env.action_space, spaces.Discrete) else joint

    def _local_rewards(self, before: Floats, info: dict[str, Any]) -> Floats:
        delays: Floats = np.full(len(self.agents), info["delay"])
        if self._districts is not None:
            if isinstance(self._simulator, LiveSimulator):  # or blocking an entry would pay
                before = before + self._simulator.kept_out()
            delays = self._districts.delays(before, self._simulator.world.flow)[0]
        if self._shield is not None:
            delays += self._shield.penalty * info["overridden"]
        return 0.0 - delays

    def _share(self, observation: np.ndarray, info: dict[str, Any]) -> tuple[ByAgent, ByAgent]:
        """Give each agent its part of the observation, and the `info` with its own entries."""
        self._observation = observation
        own = {key: info[key].tolist() for key in _OF_EACH_INPUT if key in info}
        if self._masked and self._shield is not None:
            ends = np.cumsum([space.n for space in self.action_spaces.values()])
            own["action_mask"] = np.split(self._shield.masks()[0].astype(np.int8), ends[:-1])
        infos = (info | {key: row[k] for key, row in own.items()} for k in range(len(self.agents)))
        return {name: observation[at] for name, at in self.observed.items()}, self._by_agent(infos)

    def render(self) -> Any:
        return self.env.render()

    def close(self) -> None:
        self.env.close()
