"""Tune `actuated` on tuning seeds: `python -m benchmarks.dev.actuated FILE...`.

Each file is an experiment on a city in SUMO. One setting after another takes the value with the
least score, which is the geometric mean over the cities of the median time loss.
"""

import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from statistics import geometric_mean, median

from agents.evaluation.runner import evaluate
from agents.seeds import episode_seeds
from benchmarks.experiment.experiment import read_experiment
from monoenv.envs.sumo.city import SumoCity
from monoenv.errors import InputError, MonoenvError

Settings = Mapping[str, float]

EPISODES = 3
VALUES: Mapping[str, Sequence[float]] = {
    "detector-gap": (0, 0.5, 1, 1.5),
    "max-gap": (2, 4, 5),
    "minDur": (10,),
    "jam-threshold": (5, 30),
}
"""What is tried beside SUMO's own settings, with which the search starts."""


def medians(cities: Sequence[SumoCity], settings: Settings) -> list[float]:
    seeds = episode_seeds("tuning", EPISODES)
    runs = (evaluate("actuated", replace(city, actuated=settings), seeds) for city in cities)
    return [median(run.episodes["time_loss_with_dropped"].tolist()) for run in runs]


def search(
    measure: Callable[[Settings], list[float]],
) -> Iterator[tuple[Settings, list[float], Settings]]:
    """Yield each trial, with what it measured and the best settings so far."""
    best: Settings = {}
    least = geometric_mean(found := measure(best))
    yield best, found, best
    for key, values in VALUES.items():
        for trial in [{**best, key: value} for value in values]:
            if (score := geometric_mean(found := measure(trial))) < least:
                best, least = trial, score
            yield trial, found, best


def main(paths: Sequence[str]) -> None:
    cities = [city for path in paths if (city := read_experiment(path).city)]
    if not paths or len(cities) < len(paths):
        raise InputError("give experiment files that each name a .sumocfg")
    print("Settings", *(city.scenario.name for city in cities), "Score", sep=" | ")
    for trial, found, best in search(partial(medians, cities)):  # noqa: B007
        figures = (f"{figure:.1f}" for figure in (*found, geometric_mean(found)))
        print(trial or "SUMO's own", *figures, sep=" | ", flush=True)
    print("Chosen:", best)


if __name__ == "__main__":
    try:
        main(sys.argv[1:])
    except MonoenvError as error:
        sys.exit(f"error: {error}")
