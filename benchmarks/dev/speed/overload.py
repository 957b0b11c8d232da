"""What the shield does to a policy when the demand passes its bound. Nothing here is timed."""

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

from agents import VectorShield, make_policy
from agents.environments import vector_env
from agents.evaluation.rollout import play
from agents.seeds import episode_seeds
from agents.shield.guard import Recovery
from benchmarks.dev.speed.figure import Figure
from monoenv.errors import UncertifiedWarning
from monoenv.numeric import Floats
from monoenv.scenario.catalog import load_scenario
from synthesis import Certificate, synthesize

_FACTOR = 1.25
_SEEDS = episode_seeds("test", 20)
_STEPS = 200
_BURST = range(20, 40)


def _run(
    certificate: Certificate, name: str, recovery: Recovery | None, **demand: Any
) -> dict[str, Floats]:
    """Return the `info` of a policy, by step and episode. With no recovery, there is no shield."""
    scenario = certificate.scenario
    env = vector_env(scenario, len(_SEEDS), max_episode_steps=_STEPS, **demand)
    if recovery is not None:
        env = VectorShield(env, certificate, recovery=recovery)
    with warnings.catch_warnings(action="ignore", category=UncertifiedWarning):
        episodes = play(make_policy(name, scenario, certificate), env, _SEEDS)
        _, *infos = (info for _, info in episodes)
    keys = {"delay", "cost", "certified"} & infos[0].keys()
    return {key: np.array([info[key] for info in infos], np.float64) for key in keys}


def _steps_to_return(certificate: Certificate, name: str, recovery: Recovery) -> float:
    """The demand is at its bound but for one burst. An episode that ends first counts in full."""
    bound = certificate.scenario.demand_bound
    demand = [bound * (_FACTOR if step in _BURST else 1) for step in range(_STEPS)]
    after = _run(certificate, name, recovery, demand=demand)["certified"][_BURST.stop :]
    return float((np.maximum.accumulate(after) == 0).sum(axis=0).mean())


def _figure(what: str, ours: float, other: str, theirs: float, target: float) -> Figure:
    score = float(ours / theirs)
    return Figure(what, score, "×", "≤", target, f"{ours:.4g}", f"{other}: {theirs:.4g}")


def overload() -> Iterator[Figure]:
    certificate = synthesize(load_scenario("traffic-rush")).require()
    baselines: list[tuple[str, Recovery | None, str, float]] = [
        ("max-pressure", None, "no shield", 1.05),
        ("random", "cycle", "fixed cycle", 1),
    ]
    for name, baseline, other, target in baselines:
        ours = _run(certificate, name, "graded", demand_factor=_FACTOR)
        theirs = _run(certificate, name, baseline, demand_factor=_FACTOR)
        what = f"Shielded {name}, {_FACTOR} × rush demand"
        yield _figure(f"{what}: delay", ours["delay"].mean(), other, theirs["delay"].mean(), target)
        violating = ours["cost"].sum(), theirs["cost"].sum()
        yield _figure(f"{what}: violating steps", violating[0], other, violating[1], 1)
        steps = _steps_to_return(certificate, name, "graded")
        what = f"Shielded {name}, after a burst: steps until certified"
        yield _figure(what, steps, "fixed cycle", _steps_to_return(certificate, name, "cycle"), 1)
