"""Find the tolerances with which a city's model bounds what SUMO does."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass
from itertools import pairwise, product
from typing import Any

import numpy as np

from agents.environments import vector_env
from agents.evaluation.rollout import play
from agents.policies.policy import Policy
from monoenv.envs.sumo.city import SumoCity
from monoenv.envs.sumo.excess import WHOLE_VEHICLE, Steps, bursts, excess

SHARES = (0.0, 0.05, 0.1, 0.2, 0.3, 0.5, 0.7)


@dataclass(frozen=True)
class Fit:
    """A pair of tolerances, and how often SUMO passed their bound by more than a vehicle.

    Attributes:
        exceeded: The share of all links and steps.
        without_bursts: The same, less what entered beyond the demand bound. No tolerance covers it.
    """

    turn_ratio: float
    max_outflow: float
    exceeded: float
    without_bursts: float


def _episode(policy: Policy, env: Any, seed: int) -> Iterator[tuple[Any, ...]]:
    world = env.unwrapped.simulator.world
    moments = ((info, world.timers.copy()) for _, info in play(policy, env, [seed]))
    for (before, timers), (after, _) in pairwise(moments):
        yield before["state"], timers, after["applied"], after["state"], world.flow.copy()


def fits(
    policy: Policy, city: SumoCity, seeds: Sequence[int], progress: Callable[[float], object]
) -> list[Fit]:
    """Run an episode for each seed, and try every pair of `SHARES` on them, the narrowest first."""
    rows: list[tuple[Any, ...]] = []
    with closing(vector_env(city, 1, action_mode=policy.action_mode)) as env:
        for seed in seeds:
            for row in _episode(policy, env, seed):
                rows.append(row)
                progress(len(rows) / city.steps)
    steps, found = Steps(*map(np.concatenate, zip(*rows, strict=True))), []
    entered = bursts(city.scenario, steps)
    for ratio, outflow in product(SHARES, repeat=2):
        model = city.scenario.with_tolerance(turn_ratio=ratio, max_outflow=outflow)
        over = excess(model, steps)
        shares = (float(np.mean(part > WHOLE_VEHICLE)) for part in (over, over - entered))
        found.append(Fit(ratio, outflow, *shares))
    return sorted(
        found, key=lambda fit: (round(fit.turn_ratio + fit.max_outflow, 6), fit.without_bursts)
    )
