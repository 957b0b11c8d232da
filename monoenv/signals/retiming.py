"""Other times for a program's phases: a protocol's yellow, and SUMO's whole steps."""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from itertools import takewhile

from monoenv.signals.states import GREEN, YELLOW, Phase


def rounded_up(seconds: float, tick: float) -> float:
    return round(math.ceil(seconds / tick - 1e-6) * tick, 3)


def _yellow_seconds(phases: Sequence[Phase], k: int, i: int) -> float:
    """Return the whole length of the yellow that movement i shows in phase k."""
    onward = [*phases[k:], *phases[:k]]
    run = list(takewhile(lambda phase: phase[0][i] in YELLOW, onward))
    run += takewhile(lambda phase: phase[0][i] in YELLOW, reversed(onward[len(run) :]))
    return sum(seconds for _, seconds in run)


def _with_yellow(phases: Sequence[Phase], roads: Collection[int], yellow: float) -> list[Phase]:
    """Where two yellows overlap in part, one of them may come out longer, but none shorter."""
    result = []
    for k, (state, seconds) in enumerate(phases):
        before = phases[k - 1][0]
        if cut := [i for i in roads if before[i] in GREEN and state[i] not in GREEN + YELLOW]:
            shown = ("y" if i in cut else letter for i, letter in enumerate(before))
            result.append(("".join(shown), yellow))
        own = [_yellow_seconds(phases, k, i) for i, letter in enumerate(state) if letter in YELLOW]
        result.append((state, seconds * yellow / min(own) if own and seconds else seconds))
    return result


@dataclass(frozen=True)
class Retiming:
    """What to change about every program.

    Attributes:
        yellow: The seconds of each yellow, in place of the program's.
        tick: Each phase is lengthened to a multiple of this, SUMO's own step.
        step: If given, with `min_green`, the time for turns to leave a junction is only what a
            change can spare without taking one more step.
    """

    yellow: float | None = None
    tick: float | None = None
    step: float | None = None
    min_green: float = 0.0

    def most_inside(self, change: float) -> float:
        """Return the most seconds for turns to leave, given the program's longest change."""
        if self.step is None:
            return math.inf
        return rounded_up(change + self.min_green, self.step) - self.min_green

    def applied(self, phases: Sequence[Phase], roads: Collection[int]) -> tuple[Phase, ...]:
        """Return the new phases. `roads` are the movements that need a yellow."""
        if self.yellow is not None:
            phases = _with_yellow(phases, [i for i in roads if i < len(phases[0][0])], self.yellow)
        if self.tick is not None:
            phases = [(state, rounded_up(seconds, self.tick)) for state, seconds in phases]
        return tuple(phases)


AS_WRITTEN = Retiming()
