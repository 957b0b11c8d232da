"""Tolerances on turn ratios, from how much they differ between time windows."""

import math
import statistics
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from fractions import Fraction
from itertools import pairwise

import numpy as np

from monoenv.errors import InputError
from monoenv.numeric import exact
from monoenv.scenario.streets import Route, Trips, counted
from monoenv.systems import Movement

_LEAST_SAMPLE = 30  # vehicles; the ratios of fewer are mostly chance

_Turns = Counter[str | None]
"""The vehicles that leave a link, by the link that they enter, or None if they exit."""


def _samples(windows: Iterable[_Turns]) -> list[_Turns]:
    """Join each window with too few vehicles to the next, and such a rest to the last."""
    samples: list[_Turns] = [Counter()]
    for window in windows:
        if samples[-1].total() >= _LEAST_SAMPLE:
            samples.append(Counter())
        samples[-1] += window
    if len(samples) > 1 and samples[-1].total() < _LEAST_SAMPLE:
        rest = samples.pop()
        samples[-1] += rest
    return samples


def with_spread(
    movements: Sequence[Movement],
    chains: Mapping[Route, Sequence[str]],
    trips: Trips,
    begin: float,
    window: float,
) -> tuple[list[Movement], str]:
    """Give each movement the least tolerance that holds its ratio in every window, with a note.

    A vehicle counts in the window in which it departs.
    """
    seen: dict[str, dict[int, _Turns]] = defaultdict(lambda: defaultdict(Counter))
    for route, batches in trips.departures.items():
        windows = Counter(((np.concatenate(batches) - begin) // window).astype(int).tolist())
        for source, target in pairwise([*chains[route], None]):
            for k, vehicles in windows.items():
                seen[str(source)][k][target] += vehicles
    samples = {link: _samples(map(own.__getitem__, sorted(own))) for link, own in seen.items()}

    def estimated(m: Movement) -> Movement:
        if len(samples[m.source]) < 2 or not m.turn_ratio:
            return m
        ratios = (Fraction(sample[m.target], sample.total()) for sample in samples[m.source])
        spread = max(abs(ratio / exact(m.turn_ratio) - 1) for ratio in ratios)
        return replace(m, tolerance=math.ceil(1000 * spread) / 1000)

    found = list(map(estimated, movements))
    if not (shares := [m.tolerance for m in found if m.tolerance is not None]):
        raise InputError(
            f"no tolerance can be estimated: no link that feeds another carries {_LEAST_SAMPLE} "
            f"vehicles in each of two spans of whole windows of {window:g} s. Import a longer "
            "time, or shorten --window"
        )
    note = (
        f"The turn ratios of {counted(len(shares), 'movement')} have a tolerance that holds their "
        f"value in every window of {window:g} s: {100 * statistics.median(shares):.0f} % in the "
        f"median, and {100 * max(shares):.0f} % at most. Windows are joined until a link has "
        f"{_LEAST_SAMPLE} vehicles in each."
    )
    if quiet := len(found) - len(shares):
        note += f" Too little traffic for an estimate: {counted(quiet, 'movement')}."
    return found, note
