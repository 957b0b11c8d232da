"""Tune a baseline that SUMO runs: `python -m benchmarks.dev.baselines POLICY FILE...`.

Each file is an experiment on a city in SUMO. One setting after another takes the value with the
least score, which is the geometric mean over the cities of the median time loss on tuning seeds.
"""

import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from statistics import geometric_mean, median

from agents.evaluation.measures import RANKED
from agents.evaluation.runner import evaluate
from agents.seeds import episode_seeds
from benchmarks.experiment.experiment import read_experiment
from monoenv.envs.sumo.city import SumoCity
from monoenv.envs.sumo.fixed_time import TUNED
from monoenv.errors import InputError, MonoenvError, unknown

Settings = Mapping[str, float]
Values = Mapping[str, Sequence[float]]

EPISODES = {"actuated": 3, "webster": 1, "coordinated": 1}
VALUES: Mapping[str, Values] = {
    "actuated": {
        "detector-gap": (0, 0.5, 1, 1.5),
        "max-gap": (2, 4, 5),
        "minDur": (10,),
        "jam-threshold": (5, 30),
    },
    "webster": {
        "green-filter-time": (10,),
        "saturation-headway": (2.5, 3, 3.5),
        "min-cycle": (40, 60),
        "lost-time": (2,),
        "max-cycle": (90,),
    },
    "coordinated": {"max-cycle": (60,), "speed-factor": (0.6, 1)},
}
"""What is tried beside SUMO's own settings. `coordinated` starts from those of `webster`."""


def _with_settings(city: SumoCity, policy: str, settings: Settings) -> SumoCity:
    if policy == "actuated":
        return replace(city, actuated=settings)
    start = TUNED["webster"] if policy == "coordinated" else {}
    return replace(city, planning=replace(city.planning, settings={policy: {**start, **settings}}))


def medians(policy: str, cities: Sequence[SumoCity], settings: Settings) -> list[float]:
    seeds = episode_seeds("tuning", EPISODES[policy])
    runs = (evaluate(policy, _with_settings(city, policy, settings), seeds) for city in cities)
    return [median(run.episodes[RANKED].tolist()) for run in runs]


def search(
    measure: Callable[[Settings], list[float]], tried: Values
) -> Iterator[tuple[Settings, list[float], Settings]]:
    """Yield each trial, with what it measured and the best settings so far."""
    best: Settings = {}
    least = geometric_mean(found := measure(best))
    yield best, found, best
    for key, values in tried.items():
        for trial in [{**best, key: value} for value in values]:
            if (score := geometric_mean(found := measure(trial))) < least:
                best, least = trial, score
            yield trial, found, best


def main(policy: str = "", *paths: str) -> None:
    if policy not in VALUES:
        raise unknown("policy", policy, VALUES)
    cities = [city for path in paths if (city := read_experiment(path).city)]
    if not paths or len(cities) < len(paths):
        raise InputError("give experiment files that each name a .sumocfg")
    print("Settings", *(city.scenario.name for city in cities), "Score", sep=" | ")
    for trial, found, best in search(partial(medians, policy, cities), VALUES[policy]):  # noqa: B007
        figures = (f"{figure:.1f}" for figure in (*found, geometric_mean(found)))
        print(trial or "As it starts", *figures, sep=" | ", flush=True)
    print("Chosen:", best)


if __name__ == "__main__":
    try:
        main(*sys.argv[1:])
    except MonoenvError as error:
        sys.exit(f"error: {error}")
