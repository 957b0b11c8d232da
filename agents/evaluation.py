"""Run a policy through seeded episodes, and measure it."""

import time
import warnings
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from agents.environments import vector_env
from agents.policies.lookup import PolicyLike, make_policy
from agents.policies.policy import Policy
from agents.shield.wrappers import VectorShield
from monoenv.errors import UncertifiedWarning
from monoenv.numeric import Floats
from monoenv.scenario.catalog import ScenarioLike, load_scenario
from monoenv.systems.controls import CLEAR
from synthesis.certificate import Certificate
from synthesis.invariant import DEFAULT_LOOKAHEAD

TRACE_STEPS = 200
_TIMED_STEPS = 100
_TRACED = ("state", "applied", "overridden", "delay", "robustness")
_TOTALS = ("violations", "least_robustness")  # the other measures are means a step


@dataclass(frozen=True)
class Evaluation:
    """What a policy did.

    Attributes:
        episodes: A value for each episode, by measure. `violations` counts steps, and
            `least_robustness` is a minimum. The rest are means a step: `delay`, `throughput`,
            `mean_robustness`, `switches` of phase, and the shares `steps_overridden`,
            `lights_overridden` and `uncertified`.
        decision_seconds: The CPU time of one step of one episode, with shield and simulator.
        robustness: After each step, the least over the episodes.
        trace: The first steps of the first episode: `state`, `applied`, `overridden`, `delay` and
            `robustness`.
    """

    episodes: dict[str, Floats]
    decision_seconds: float
    robustness: Floats
    trace: dict[str, Floats]

    def means(self) -> dict[str, float]:
        """Sum up the episodes: all violations, the least robustness, and means of the rest."""
        return {name: float(values.mean()) for name, values in self.episodes.items()} | {
            "violations": int(self.episodes["violations"].sum()),
            "least_robustness": float(self.episodes["least_robustness"].min()),
        }


def _roll_out(policy: Policy, env: Any, seeds: Sequence[int], steps: int) -> Evaluation:
    choices = len(env.unwrapped.scenario.system.controls.choices)
    sums: dict[str, Floats] = defaultdict(lambda: np.zeros(len(seeds)))
    least, held = np.full(len(seeds), np.inf), np.full((len(seeds), choices), float(CLEAR))
    robustness, seconds = np.empty(steps), 0.0
    trace: dict[str, list[Any]] = {name: [] for name in _TRACED}
    observations, info = env.reset(seed=list(seeds))
    policy.reset(seeds)
    for step in range(steps):
        start = time.process_time()
        observations, _, _, _, info = env.step(policy.act_in(env, observations, info["state"]))
        seconds += time.process_time() - start
        phases = np.where(info["applied"][:, :choices] == CLEAR, held, info["applied"][:, :choices])
        overridden = info.setdefault("overridden", np.zeros_like(info["applied"]))
        for name, value in {
            "delay": info["delay"],
            "throughput": info["throughput"],
            "violations": info["cost"],
            "mean_robustness": info["robustness"],
            "switches": ((phases != held) & (held != CLEAR)).sum(axis=1),
            "steps_overridden": info.get("intervened", 0.0),
            "lights_overridden": overridden[:, : choices or None].mean(axis=1),
            "uncertified": 1.0 - info.get("certified", 1.0),
        }.items():
            sums[name] += value
        held, least = phases, np.minimum(least, info["robustness"])
        robustness[step] = info["robustness"].min()
        if step < TRACE_STEPS:
            for name, rows in trace.items():
                rows.append(info[name][0].copy())
    sums["least_robustness"] = least
    return Evaluation(
        {name: total if name in _TOTALS else total / steps for name, total in sums.items()},
        seconds / steps / len(seeds),
        robustness,
        {name: np.array(rows, dtype=np.float64) for name, rows in trace.items()},
    )


def evaluate(
    policy: PolicyLike,
    scenario: ScenarioLike,
    seeds: Sequence[int],
    *,
    shield: Certificate | None = None,
    lookahead: int = DEFAULT_LOOKAHEAD,
    **keywords: Any,
) -> Evaluation:
    """Run one episode for each seed, behind the shield of a certificate if one is given.

    A seed fixes its episode's demand, whatever the policy. `policy` is anything that
    `make_policy` takes, and `keywords` go to the env. A run folder or an SB3 `.zip` holds a
    pickle, which can run code: load only what you trust.

    >>> evaluate("timetable", "switched", range(3), demand="max").means()["violations"]
    0
    """
    world = load_scenario(scenario)
    actor = make_policy(policy, world, shield)

    def run(seeds: Sequence[int], steps: int) -> Evaluation:
        env = vector_env(world, len(seeds), action_mode=actor.action_mode, **keywords)
        if shield is not None:
            env = VectorShield(env, shield, lookahead=lookahead)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UncertifiedWarning)  # the measure `uncertified` tells
            return _roll_out(actor, env, seeds, steps)

    result = run(seeds, world.episode_steps)
    if len(seeds) == 1 or not actor.batched:
        return result
    alone = run(seeds[:1], min(_TIMED_STEPS, world.episode_steps))
    return replace(result, decision_seconds=alone.decision_seconds)
