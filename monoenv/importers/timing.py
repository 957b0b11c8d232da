"""How the seconds of yellow, all-red and minimum green fit into whole steps."""

import math
from dataclasses import dataclass

from monoenv.city.city import Signal

_MOST_LOST_SHARE = 0.4


@dataclass(frozen=True)
class Timing:
    """A light's timing in steps.

    A change of phase either takes `clearance` whole steps, or fits into the start of a step. In
    that case every step is `lost_seconds` short, since a controller may change at any of them.
    """

    min_green: int
    clearance: int
    lost_seconds: float


def signal_timing(signal: Signal, step: float, min_green: float) -> Timing:
    def steps(seconds: float) -> int:
        return max(1, math.ceil(seconds / step - 1e-9))

    min_green = max(min_green, 1.0) + signal.early_seconds if signal.early_seconds else min_green
    if signal.change_seconds <= _MOST_LOST_SHARE * step:
        return Timing(steps(min_green + signal.change_seconds), 0, signal.change_seconds)
    return Timing(steps(min_green), steps(signal.change_seconds), 0.0)
