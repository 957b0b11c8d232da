"""What an episode in SUMO measures besides: its vehicles, and SUMO's own record of the signals."""

from collections.abc import Callable
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from agents.evaluation.rollout import Evaluation, roll_out
from agents.evaluation.street import street_measures
from agents.policies.policy import Policy
from monoenv.envs.sumo.excess import WHOLE_VEHICLE
from monoenv.envs.sumo.shown import signal_measures
from monoenv.numeric import Ints
from monoenv.sumo.files.record import read_record
from monoenv.sumo.study.approaches import approach_figures
from monoenv.sumo.study.passages import passages, read_crossings

GRIDLOCK_SECONDS = 300.0
"""A vehicle that has stood for so long is stuck: by default SUMO would then move it on."""
_TOTALS = (
    *("time_loss", "time_loss_with_dropped", "dropped", "arrived"),
    *("teleports", "collisions", "emergency_braking"),
)


def sumo_episode(
    policy: Policy, env: Any, seed: int, progress: Callable[[float], object], study: bool = False
) -> Evaluation:
    simulator = env.unwrapped.simulator
    city, steps = simulator.city, env.unwrapped.max_episode_steps
    # With no end time, a mean over all steps would favour a policy that is slow to empty the city.
    expected = city.scenario.episode_steps if city.open_ended else steps
    standing: list[float] = []
    calls: list[Ints] = []
    ours = simulator.programs == "agent"

    def watch(info: dict[str, Any]) -> dict[str, Any]:
        progress(min(simulator.time / expected, 1.0))
        standing.append(info["waiting"][0])
        calls.append(simulator.surveys[0].seen.called.copy())
        exceeded = {"exceeded": (info["excess"] > WHOLE_VEHICLE).mean(axis=1)} if ours else {}
        return {key: info[key] for key in ["inside"] if key in info} | exceeded | {"uncertified": 1}

    with TemporaryDirectory(prefix="monoenv-") as folder:
        simulator.record = Path(folder, "lights.xml")
        simulator.passages = Path(folder, "passages.xml") if study else None
        with closing(simulator):
            result = roll_out(policy, env, [seed], steps, watch)
            episode = simulator.episodes[0]
            stand, street = episode.longest_stand(), street_measures(city, episode)
            left = list(episode.bound_for()) if study else []
        ended = replace(city, end=episode.now)
        shown = read_record(simulator.record, ended.end)
        measures = signal_measures(ended, shown, calls, ours=ours)
        if study:
            found = passages(
                city.stop_lines, episode.looks, read_crossings(simulator.passages), left
            )
            figures = approach_figures(city.stop_lines, found, shown, (ended.begin, ended.end))
            result = replace(result, approaches=[figures])
    taken = len(result.robustness)
    measures["switches"] = measures["stage_changes"] / taken
    measures |= {"steps": taken, "seconds": episode.now - city.begin}
    measures |= {name: getattr(episode.totals, name) for name in _TOTALS}
    measures["waiting"] = float(np.mean(standing[:expected]))
    measures["gridlocked"] = stand >= GRIDLOCK_SECONDS
    more = {name: np.array([value], np.float64) for name, value in (measures | street).items()}
    return replace(result, episodes=result.episodes | more)
