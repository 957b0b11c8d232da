"""The way to the PettingZoo env, which imports without PettingZoo."""

from importlib.util import find_spec
from typing import Any

import gymnasium as gym

from monoenv.errors import InputError


def parallel_env(
    env: gym.Env[Any, Any], *, reward: str = "local", action_masks: bool = False
) -> Any:
    """Return a PettingZoo `ParallelEnv` with an agent for each junction and meter.

    An agent's district is the links that it gates, and the nearest of those with no gate. It
    observes these, the links that they feed or are fed by, what the formula remembers of its
    district, its own timers and its red clocks. `state()` is the env's whole observation, and
    `observed[agent]` indexes the agent's part of it. A shield judges the joint action.

    In a system that is not a traffic network, each input is an agent, and its district is the
    whole state. This needs the extra `pettingzoo`.

    Args:
        env: A single env, shielded or not, that takes one step for each action.
        reward: "local" is minus the vehicles that waited in the agent's district, less the
            shield's penalty if it overrode that agent. In SUMO, those that wait to enter there or
            were dropped count too. "team" gives each agent the env's reward.
        action_masks: Whether each agent's `info` holds its part of `Shield.action_masks()`, as
            `action_mask`.

    >>> import gymnasium as gym, monoenv
    >>> env = parallel_env(gym.make("MonoTraffic-v0", scenario="merge"))
    >>> {agent: env.action_space(agent) for agent in env.possible_agents}
    {'light': Discrete(2), 'meter': Discrete(6)}
    """
    if find_spec("pettingzoo") is None:
        raise InputError(
            "parallel_env needs PettingZoo: install monoenv with its extra [pettingzoo]"
        )
    from agents.adapters.multi_agent import MultiAgentEnv

    return MultiAgentEnv(env, reward, action_masks)
