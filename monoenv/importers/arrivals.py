"""From recorded arrivals to a demand bound: a rate, and entry buffers that absorb the bursts."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from monoenv.errors import InputError
from monoenv.limits import MAX_RECORDED_VALUES
from monoenv.numeric import Floats
from monoenv.scenario.demand import buffered

WINDOW_SECONDS = 900.0
"""Traffic engineers design for the busiest quarter of an hour."""


@dataclass(frozen=True)
class EntryDemand:
    """A recording, and how it fares in buffers that drain at `rates` a step.

    Attributes:
        window: The seconds over which each rate is its entry's busiest mean.
        largest_burst: The most vehicles that one buffer holds.
        peak_factor: The rates, as a multiple of the recording's mean.
    """

    recorded: dict[str, list[float]]
    rates: dict[str, float]
    steps: int
    window: float
    mean_wait: float
    longest_wait: float
    largest_burst: float
    peak_factor: float

    @property
    def figures(self) -> dict[str, float]:
        return {
            "window_seconds": self.window,
            "mean_wait_seconds": round(self.mean_wait, 1),
            "longest_wait_seconds": round(self.longest_wait, 1),
        }

    @property
    def notes(self) -> list[str]:
        return [
            f"Each entry's demand bound is its rate in its busiest {self.window:g} s (--window). "
            f"Together the bounds are {self.peak_factor:.2f} times the recorded mean.",
            f"Bursts wait in entry buffers, which counts as delay: {self.mean_wait:.0f} s a "
            f"vehicle on average and {self.longest_wait:.0f} s at most, with up to "
            f"{self.largest_burst:.1f} vehicles in one buffer.",
        ]


def empty_recording(entries: int, steps: float) -> Floats:
    """Return zeros with a row for each step, unless they would pass the limit."""
    if entries * steps > MAX_RECORDED_VALUES:
        raise InputError(
            f"{entries:,} entries over {steps:,.0f} steps pass the limit of "
            f"{MAX_RECORDED_VALUES:,} recorded values: take a shorter time or a longer step"
        )
    return np.zeros((int(steps), entries))


def bound_arrivals(columns: Mapping[str, Floats], step: float, window: float) -> EntryDemand:
    """Give each entry the rate of its busiest window. No vehicle then waits longer than that."""
    columns = {name: column for name, column in columns.items() if column.any()}
    if not columns:
        raise InputError("no vehicle arrives")
    counts = np.column_stack(list(columns.values()))
    width = min(max(1, round(window / step)), len(counts))
    totals = np.vstack([np.zeros(len(columns)), np.cumsum(counts, axis=0)])
    busiest = (totals[width:] - totals[:-width]).max(axis=0)
    rates = np.maximum(np.ceil(busiest / width * 1e6 - 1e-6), 1) / 1e6
    held = buffered(np.vstack([counts, np.zeros((width, len(columns)))]), rates)[1]
    return EntryDemand(
        recorded={name: np.trim_zeros(column, "b").tolist() for name, column in columns.items()},
        rates=dict(zip(columns, rates.tolist(), strict=True)),
        steps=len(counts),
        window=width * step,
        mean_wait=float(step * held.sum() / counts.sum()),
        longest_wait=float(step * (held / rates).max()),
        largest_burst=float(held.max()),
        peak_factor=float(rates.sum() * len(counts) / counts.sum()),
    )
