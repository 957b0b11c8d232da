"""Measure a policy in SUMO, one episode after another, with SUMO's own record of the lights."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import closing
from dataclasses import replace
from itertools import zip_longest
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from agents.environments import vector_env
from agents.evaluation.rollout import Evaluation, roll_out
from agents.policies.policy import Policy
from agents.shield.wrappers import VectorShield
from monoenv.envs.sumo.city import SumoCity
from monoenv.envs.sumo.excess import WHOLE_VEHICLE
from monoenv.envs.sumo.shown import light_measures
from monoenv.errors import InputError
from monoenv.numeric import floats

GRIDLOCK_SECONDS = 300.0
"""A vehicle that has stood for so long is stuck: by default SUMO would then move it on."""
_TOTALS = (
    *("time_loss", "time_loss_with_dropped", "dropped", "arrived"),
    *("teleports", "collisions", "emergency_braking"),
)


def _episode(
    policy: Policy, env: Any, seed: int, progress: Callable[[float], object]
) -> Evaluation:
    simulator = env.unwrapped.simulator
    city, steps = simulator.city, env.unwrapped.max_episode_steps
    # With no end time, a mean over all steps would favour a policy that is slow to empty the city.
    expected = city.scenario.episode_steps if city.open_ended else steps
    standing: list[float] = []

    def watch(info: dict[str, Any]) -> dict[str, Any]:
        progress(min(simulator.time / expected, 1.0))
        standing.append(info["waiting"][0])
        exceeded = (info["excess"] > WHOLE_VEHICLE).mean(axis=1)
        return {"inside": info.get("inside", 0.0), "exceeded": exceeded}

    with TemporaryDirectory(prefix="monoenv-") as folder:
        simulator.record = Path(folder, "lights.xml")
        with closing(simulator):
            result = roll_out(policy, env, [seed], steps, watch)
            episode = simulator.episodes[0]
            stand = episode.longest_stand()
        ended = replace(city, end=episode.now)
        measures = light_measures(ended, simulator.record, ours=simulator.programs == "agent")
    taken = len(result.robustness)
    measures["switches"] = measures["stage_changes"] / taken
    measures |= {"steps": taken, "seconds": episode.now - city.begin}
    measures |= {name: getattr(episode.totals, name) for name in _TOTALS}
    measures["waiting"] = float(np.mean(standing[:expected]))
    measures["gridlocked"] = stand >= GRIDLOCK_SECONDS
    more = {name: np.array([value], np.float64) for name, value in measures.items()}
    return replace(result, episodes=result.episodes | more)


def evaluate_in_sumo(
    policy: Policy,
    city: SumoCity,
    seeds: Sequence[int],
    shield: Mapping[str, Any] | None,
    progress: Callable[[float], object] | None,
    keywords: Mapping[str, Any],
) -> Evaluation:
    """Run each seed, behind a shield with the arguments in `shield` unless that is None."""
    if not len(seeds):
        raise InputError("give at least one seed")
    own = {"action_mode": policy.action_mode, "programs": getattr(policy, "programs", "agent")}
    # Only in a process of its own does SUMO always repeat itself.
    env = vector_env(city, 1, **own | {"traci": True} | dict(keywords))
    if shield is not None:
        env = VectorShield(env, **shield)
    runs: list[Evaluation] = []

    def tell(part: float) -> None:
        if progress is not None:
            progress(len(runs) + part)

    for seed in seeds:
        runs.append(_episode(policy, env, seed, tell))
    unknown = ["inside"] * (shield is None) + ["exceeded"] * (own["programs"] != "agent")
    names = [name for name in runs[0].episodes if name not in unknown]
    episodes = {name: np.concatenate([run.episodes[name] for run in runs]) for name in names}
    return Evaluation(
        episodes | {"uncertified": np.ones(len(runs))},
        float(np.mean([run.decision_seconds for run in runs])),
        floats(map(min, zip_longest(*(run.robustness for run in runs), fillvalue=np.inf))),
        runs[0].trace,
    )
