"""The figures of each approach in one run, and its level of service."""

from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from monoenv.numeric import Floats, floats
from monoenv.signals.states import GREEN, Phase, spells
from monoenv.sumo.study.passages import Passage, StopLines

LEVELS = {"A": 10.0, "B": 20.0, "C": 35.0, "D": 55.0, "E": 80.0}
"""The most seconds of delay at each level of service, as in the Highway Capacity Manual."""

_NO_CYCLE = 90.0  # seconds that stand for a cycle, on a lane that never has red


def level_of_service(delay: float) -> str:
    """Return the letter of a mean delay.

    >>> [level_of_service(seconds) for seconds in (10, 10.1, 80, 81)]
    ['A', 'B', 'E', 'F']
    """
    return [*LEVELS, "F"][bisect_left(list(LEVELS.values()), delay)]


def _greens(shown: Sequence[Phase], begin: float, movement: int) -> Floats:
    """Return the start and the end of each."""
    runs = spells(shown, lambda state: state[movement] in GREEN, begin)
    return np.array([(start, start + t) for green, start, t in runs if green]).reshape(-1, 2)


def _longest_queues(own: Sequence[Passage], cuts: Floats) -> Iterator[int]:
    """Yield the most vehicles that had arrived and not crossed, between each two cuts."""
    arrived, crossed = (np.sort([getattr(k, key) for k in own]) for key in ("arrived", "crossed"))
    times = np.sort([*arrived, *cuts])
    queue = np.searchsorted(arrived, times, "right") - np.searchsorted(crossed, times, "right")
    ends = np.searchsorted(times, cuts)
    return (int(queue[a:b].max()) for a, b in pairwise(ends) if b > a)


def _signal_counts(own: Sequence[Passage], greens: Floats) -> Floats:
    """Return the arrivals on green, the greens that found a queue, and those that left some."""
    arrived, crossed = (floats(getattr(k, key) for k in own) for key in ("arrived", "crossed"))
    starts, ends = greens.T
    on_green = np.searchsorted(starts, arrived, "right") > np.searchsorted(ends, arrived, "right")
    order = np.argsort(arrived)
    waiting = np.searchsorted(arrived[order], starts[:-1])  # the last has no next green
    last_away = np.append(-np.inf, np.maximum.accumulate(crossed[order]))[waiting]
    return floats([on_green.sum(), (last_away > starts[:-1]).sum(), (last_away > starts[1:]).sum()])


def approach_figures(
    stops: StopLines,
    found: Iterable[Passage],
    shown: Mapping[str, Sequence[Phase]],
    span: tuple[float, float],
) -> list[dict[str, Any]]:
    """Return sums that can be pooled over runs, for each road to which some vehicle came.

    `queues` has, for each lane, in how many cycles its longest queue was 0, 1, 2 and so on.
    """
    roads = defaultdict[tuple[str, str], dict[int, list[Passage]]](lambda: defaultdict(list))
    for passage in found:
        roads[stops.lines[passage.line][0], stops.lines[passage.line].road][passage.line].append(
            passage
        )
    figures = []
    for (signal, road), by_line in sorted(roads.items()):
        greens = {k: _greens(shown[signal], span[0], stops.lines[k].movement) for k in by_line}
        counts = sum((_signal_counts(by_line[k], greens[k]) for k in by_line), np.zeros(3))
        lanes, queues = defaultdict[str, list[int]](list), {}
        for k in sorted(by_line, key=lambda k: -len(by_line[k])):
            lanes[stops.lines[k].lane].append(k)
        for lane, own in lanes.items():
            ends = greens[own[0]][:, 1]  # of its busiest movement
            cuts = np.unique([*span, *(ends if len(ends) > 1 else np.arange(*span, _NO_CYCLE))])
            longest = _longest_queues([passage for k in own for passage in by_line[k]], cuts)
            queues[lane] = np.bincount(list(longest)).tolist()
        every = [passage for own in by_line.values() for passage in own]
        figures.append(
            {"signal": signal, "approach": road, "vehicles": len(every), "queues": queues}
            | {"hourly": 3600 * sum(k.crossed < np.inf for k in every) / (span[1] - span[0])}
            | {"delay": sum(passage.delay for passage in every)}
            | dict(zip(("on_green", "greens", "failures"), counts.tolist(), strict=True))
        )
    return figures
