"""The figures of each approach in SUMO, pooled over a policy's runs."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from itertools import zip_longest
from typing import Any

import numpy as np

from agents.evaluation.statistics import estimate, mean
from monoenv.files.table import csv_text
from monoenv.sumo.study.approaches import level_of_service
from monoenv.sumo.study.streets import Streets

_Data = dict[str, Any]

_COLUMNS = (
    "policy",
    "signal",
    "approach",
    "vehicles_per_hour",
    "delay",
    "level_of_service",
    "queue_95",
)


def _queue_95(runs: Sequence[_Data]) -> int:
    """Return that of the lane where it is longest."""
    found = [0]
    for lane in {lane for run in runs for lane in run["queues"]}:
        own = zip_longest(*(run["queues"].get(lane, ()) for run in runs), fillvalue=0)
        if len(cycles := np.cumsum(list(map(sum, own)))):
            found.append(int(np.searchsorted(cycles, 0.95 * cycles[-1])))
    return max(found)


def _total(runs: Iterable[_Data], key: str) -> float:
    return float(sum(run[key] for run in runs))


def _delay(runs: Sequence[_Data]) -> float:
    """It is rounded as it is printed, so that its level of service agrees with it."""
    return round(_total(runs, "delay") / _total(runs, "vehicles"), 1)


def pooled(episodes: Sequence[Sequence[_Data]], streets: Streets) -> Iterator[_Data]:
    """Yield a row for each approach, given the `approach_figures` of each run."""
    by_road, by_signal = defaultdict(list), defaultdict(list)
    for figures in (own for episode in episodes for own in episode):
        by_road[figures["signal"], figures["approach"]].append(figures)
        by_signal[figures["signal"]].append(figures)
    for (signal, road), runs in sorted(by_road.items()):
        means = np.array([[run["delay"] / run["vehicles"] for run in runs]])
        low, high = estimate(means, mean).interval or (None, None)
        yield {
            "signal": signal,
            "approach": road,
            "street": streets.approach(road),
            "vehicles_per_hour": _total(runs, "hourly") / len(episodes),
            "delay": (delay := _delay(runs)),
            "delay_low": low,
            "delay_high": high,
            "level_of_service": level_of_service(delay),
            "queue_95": _queue_95(runs),
            "arrivals_on_green": _total(runs, "on_green") / _total(runs, "vehicles"),
            "split_failures": _total(runs, "failures") / max(_total(runs, "greens"), 1),
            "signal_delay": (whole := _delay(by_signal[signal])),
            "signal_level_of_service": level_of_service(whole),
        }


def approaches_csv(results: _Data) -> str:
    return csv_text(results["approaches"], _COLUMNS, decimals=3)
