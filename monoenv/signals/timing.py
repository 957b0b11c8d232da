"""How the seconds of a change, a minimum green and a red limit fit into steps."""

import math
from collections import Counter
from collections.abc import Callable, Mapping, Sequence, Set
from dataclasses import dataclass, field

from monoenv.errors import InputError
from monoenv.limits import MAX_PERIOD

USUAL_MAX_RED = 120.0
_SLIVER = 1e-9


@dataclass(frozen=True)
class Signal:
    """A signal's stages, and the yellow and all-red that it takes to change them.

    Attributes:
        early_seconds: For how long a phase goes on after its walkers' green has ended.
        movements: Those that are ever green, by number, each with the stages that serve it.
        longest_red: The most seconds for which the own program keeps one of them from green.
        overrun: `Changes.overrun`, if the changes are known one by one.
        green_shares: By the stages that serve a movement: its share of green in the own program.
    """

    phases: tuple[str, ...]
    change_seconds: float
    early_seconds: float
    movements: Mapping[int, frozenset[str]]
    longest_red: float
    overrun: Callable[[float], float] | None = None
    green_shares: Mapping[frozenset[str], float] = field(default_factory=dict)


def movements_of(stages: Mapping[str, Set[int]]) -> dict[int, frozenset[str]]:
    """Return the stages that serve each movement, given those that are green in each stage."""
    movements = sorted(set().union(*stages.values()))
    return {i: frozenset(name for name, lit in stages.items() if i in lit) for i in movements}


def longest_red(program: Sequence[tuple[Set[int], float]]) -> float:
    """Return the longest wait between two greens, given each phase's greens and seconds."""
    time, longest = 0.0, 0.0
    ended: dict[int, float] = {}
    for lit, seconds in (*program, *program):
        longest = max([longest, *(time - ended[i] for i in lit if i in ended)])
        time += seconds
        ended |= dict.fromkeys(lit, time)
    return longest


@dataclass(frozen=True)
class Timing:
    """A signal's timing in steps, as a `Junction` takes it.

    Attributes:
        red_seconds: The red limit that was asked for, or chosen. `max_red` steps stay within it.
        round_seconds: The longest red when each stage that is needed runs as briefly as it can.
    """

    min_green: int
    clearance: int
    lost_time: float
    max_red: int | None
    red_seconds: float = math.inf
    round_seconds: float = 0.0


def whole_steps(seconds: float, step: float) -> int:
    """Return how many steps fit into some seconds, which rounding may have left a sliver short."""
    return math.floor(seconds / step + _SLIVER)


def _needed_stages(signal: Signal) -> int:
    """Return the size of a small set of stages that serves every movement."""
    waiting, taken = set(signal.movements.values()), 0
    while waiting:
        serves = Counter(phase for greens in waiting for phase in greens)
        hardest = min(waiting, key=lambda greens: (len(greens), sorted(greens)))
        phase = max(sorted(hardest), key=serves.__getitem__)
        waiting, taken = {greens for greens in waiting if phase not in greens}, taken + 1
    return taken


def signal_timing(signal: Signal, step: float, min_green: float, max_red: float | None) -> Timing:
    """A change takes its whole steps as clearance, and the rest off the first step of green.

    With no `max_red`, the limit is the usual one, unless the own program or one round of the
    stages needs more.
    """
    if len(signal.phases) < 2:
        return Timing(1, 0, 0.0, None)
    clearance = whole_steps(signal.change_seconds, step)
    lost = max(signal.change_seconds - clearance * step, 0.0)
    lost_time = min(math.ceil(lost / step * 1e6 - 1e-3), 1e6 - 1) / 1e6
    overhead = lost + signal.early_seconds
    overrun = max(overhead, signal.overrun(clearance * step) if signal.overrun else 0.0)
    green = max(1, math.ceil((max(min_green, 1.0) + overrun) / step - _SLIVER))
    if max_red == math.inf:
        return Timing(green, clearance, lost_time, None)
    a_round = max(_needed_stages(signal) * (green + clearance) - green, 1) * step + overrun
    limit = max(USUAL_MAX_RED, signal.longest_red, a_round) if max_red is None else max_red
    if (steps := whole_steps(limit - overhead, step)) < 1:
        raise InputError(
            f"a red lasts at least {step + overhead:g} s, a step and a change, which is more than "
            f"the limit of {limit:g} s: raise --max-red, or shorten --step"
        )
    return Timing(green, clearance, lost_time, min(steps, MAX_PERIOD), limit, a_round)
