"""How the seconds of a change, a minimum green and a red limit fit into steps."""

import math
from collections import Counter
from dataclasses import dataclass

from monoenv.city.city import Signal
from monoenv.errors import InputError
from monoenv.limits import MAX_PERIOD

USUAL_MAX_RED = 120.0
_SLIVER = 1e-9


@dataclass(frozen=True)
class Timing:
    """A light's timing in steps, as a `Junction` takes it.

    Attributes:
        red_seconds: The red limit that was asked for, or chosen. `max_red` steps stay within it.
        round_seconds: The longest red when each phase that is needed runs as briefly as it can.
    """

    min_green: int
    clearance: int
    lost_time: float
    max_red: int | None
    red_seconds: float = math.inf
    round_seconds: float = 0.0


def _needed_phases(signal: Signal) -> int:
    """Return the size of a small set of phases that serves every light."""
    waiting, taken = set(signal.lights.values()), 0
    while waiting:
        serves = Counter(phase for greens in waiting for phase in greens)
        hardest = min(waiting, key=lambda greens: (len(greens), sorted(greens)))
        phase = max(sorted(hardest), key=serves.__getitem__)
        waiting, taken = {greens for greens in waiting if phase not in greens}, taken + 1
    return taken


def signal_timing(signal: Signal, step: float, min_green: float, max_red: float | None) -> Timing:
    """A change takes its whole steps as clearance, and the rest off the first step of green.

    With no `max_red`, the limit is the usual one, unless the own program or one round of the
    phases needs more.
    """
    if len(signal.phases) < 2:
        return Timing(1, 0, 0.0, None)
    clearance = math.floor(signal.change_seconds / step + _SLIVER)
    lost = max(signal.change_seconds - clearance * step, 0.0)
    lost_time = min(math.ceil(lost / step * 1e6 - 1e-3), 1e6 - 1) / 1e6
    shortest = max(min_green, 1.0) + signal.early_seconds + lost
    green = max(1, math.ceil(shortest / step - _SLIVER))
    if max_red == math.inf:
        return Timing(green, clearance, lost_time, None)
    overhead = lost + signal.early_seconds
    a_round = max(_needed_phases(signal) * (green + clearance) - green, 1) * step + overhead
    limit = max(USUAL_MAX_RED, signal.longest_red, a_round) if max_red is None else max_red
    if (steps := math.floor((limit - overhead) / step + _SLIVER)) < 1:
        raise InputError(
            f"a red lasts at least {step + overhead:g} s, a step and a change, which is more than "
            f"the limit of {limit:g} s: raise --max-red, or shorten --step"
        )
    return Timing(green, clearance, lost_time, min(steps, MAX_PERIOD), limit, a_round)
