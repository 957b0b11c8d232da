"""The cost of a step, with and without the shield, and how often the shield overrides."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import gymnasium as gym
import numpy as np

from agents import Shield
from agents.policies.controllers import MaxPressure
from benchmarks.dev.speed.figure import Figure, best_seconds, duration
from monoenv.numeric import Ints
from monoenv.scenario import Scenario
from monoenv.scenario.catalog import load_scenario
from synthesis.auto import synthesize
from synthesis.invariant import InvariantSet

Env = gym.Env[Any, Any]

_STEPS = 10_000
_BATCH = 256


def player(env: Env, actions: Sequence[Any]) -> Callable[[], None]:
    """Return a job that plays `actions` from seed 0, resetting as episodes end."""

    def play() -> None:
        env.reset(seed=0)
        for action in actions:
            _, _, terminated, truncated, _ = env.step(action)
            if terminated or truncated:
                env.reset()

    return play


def max_pressure_run(env: Env, scenario: Scenario, steps: int) -> tuple[list[Ints], float]:
    """Return max-pressure's actions from seed 0, and the share of them that were overridden."""
    policy, space = MaxPressure(scenario), scenario.system.controls
    observation, info = env.reset(seed=0)
    actions, overridden = [], 0
    for _ in range(steps):
        control = np.asarray(policy.act(observation[None], info["state"][None]).values)[0]
        control[len(space.choices) :] = [level.steps - 1 for level in space.levels]
        actions.append(control.astype(np.int64))
        observation, _, _, truncated, info = env.step(actions[-1])
        overridden += info.get("intervened", False)
        if truncated:
            observation, info = env.reset()
    return actions, overridden / steps


def random_actions(space: gym.Space[Any], steps: int) -> list[Any]:
    space.seed(0)
    return [space.sample() for _ in range(steps)]


def steps() -> Iterator[Figure]:
    cart, single = gym.make("CartPole-v1"), gym.make("MonoTraffic-v0")
    batch = gym.make_vec("MonoTraffic-v0", _BATCH)
    batch_actions = np.reshape(random_actions(single.action_space, 4 * _BATCH), (4, _BATCH, -1))

    def play_batch() -> None:
        batch.reset(seed=0)
        for step in range(400):
            batch.step(batch_actions[step % 4])
            if step == 199:
                batch.reset()

    theirs, ours, batched = np.divide(
        best_seconds(
            player(cart, random_actions(cart.action_space, _STEPS)),
            player(single, random_actions(single.action_space, _STEPS)),
            play_batch,
        ),
        [_STEPS, _STEPS, 400 * _BATCH],
    ).tolist()
    baseline = f"CartPole-v1: {1 / theirs:,.0f} steps/s"
    for what, seconds, target in (
        ("MonoTraffic-v0 through gym.make", ours, 0.5),
        (f"{_BATCH} batched envs", batched, 8),
    ):
        rate = f"{1 / seconds:,.0f} steps/s"
        yield Figure(what, theirs / seconds, "×", "≥", target, rate, baseline)


def shield() -> Iterator[Figure]:
    scenario = load_scenario("traffic-rush")
    certificate = synthesize(scenario).require()
    plain = InvariantSet(certificate, enlarge=False)
    for demand in ("bursty", "max"):
        bare, guarded, one_step = (gym.make("MonoTrafficRush-v0", demand=demand) for _ in range(3))
        guarded, one_step = Shield(guarded, certificate), Shield(one_step, plain, lookahead=0)
        actions, share = max_pressure_run(guarded, scenario, _STEPS)
        with_it, without = best_seconds(player(guarded, actions), player(bare, actions))
        yield Figure(
            f"Shielded step, rush, {demand} demand",
            with_it / without,
            *("×", "≤", 3),
            duration(with_it / _STEPS),
            f"bare step: {duration(without / _STEPS)}",
        )
        yield Figure(
            f"Max-pressure overridden, rush, {demand} demand",
            100 * share,
            *("%", "≤", 1),
            f"{round(share * _STEPS)} of {_STEPS:,} steps",
            f"one-step RCI test: {100 * max_pressure_run(one_step, scenario, _STEPS)[1]:.3g} %",
        )
