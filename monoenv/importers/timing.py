"""How the seconds of yellow, all-red and minimum green fit into whole steps."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from statistics import median_low

from monoenv.importers.city import Signal

_MOST_LOST_SHARE = 0.35


@dataclass(frozen=True)
class Timing:
    """A light's timing in steps.

    A change of phase either takes `clearance` whole steps, or fits into the start of a step. In
    that case every step is `lost_seconds` short, since a controller may change at any of them.
    """

    min_green: int
    clearance: int
    lost_seconds: float


def choose_step(signals: Iterable[Signal]) -> float:
    """Return 10 s, or 15 s if the usual change of phase then fits into a step."""
    change = median_low([signal.change_seconds for signal in signals] or [0.0])
    return 15.0 if 10 < change / _MOST_LOST_SHARE <= 15 else 10.0


def signal_timing(signal: Signal, step: float, min_green: float) -> Timing:
    def steps(seconds: float) -> int:
        return max(1, math.ceil(seconds / step - 1e-9))

    if signal.change_seconds <= _MOST_LOST_SHARE * step:
        return Timing(steps(min_green + signal.change_seconds), 0, signal.change_seconds)
    return Timing(steps(min_green), steps(signal.change_seconds), 0.0)
