"""The rules that a signal keeps when it is controlled live."""

import math
from bisect import bisect
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

from monoenv.errors import InputError
from monoenv.signals.program import Program
from monoenv.signals.red_limit import RedKeeper, Wait
from monoenv.signals.retiming import rounded_up
from monoenv.signals.states import greens
from monoenv.signals.timing import Timing, whole_steps
from monoenv.systems.controls import Choice

START_UP = 2.0
"""The seconds that someone may need to move off at a green (Highway Capacity Manual)."""


@dataclass(frozen=True)
class SignalRules:
    """Times are in seconds.

    Attributes:
        timing: The same rules in steps.
        step: The time between two decisions.
        tick: The time between two chances to switch, which is SUMO's own step.
        max_wait: By class of road user, at the movements that are `used_by` it.
    """

    name: str
    program: Program
    timing: Timing
    step: float
    tick: float
    min_green: float
    max_wait: Mapping[str, float] = field(default_factory=dict)
    used_by: Mapping[str, frozenset[int]] = field(default_factory=dict)

    @cached_property
    def stages(self) -> list[str]:
        return list(self.program.states.values())

    @property
    def max_red(self) -> float:
        """Infinite if there is no limit."""
        return self.timing.red_seconds

    @cached_property
    def red_steps(self) -> int | None:
        """The most steps in a row without a movement's stage that keep it within `max_red`.

        A timetable begins a change early. Here the next stage is known only when it is due.
        """
        if self.timing.max_red is None:
            return None
        overrun = self.program.changes.overrun(self.timing.clearance * self.step)
        room = self.max_red - rounded_up(overrun, self.tick)
        return min(self.timing.max_red, whole_steps(room, self.step))

    @cached_property
    def needs(self) -> dict[int, frozenset[int]]:
        """The stages that serve each movement, of those that are green in some and not in all."""
        lit = list(map(greens, self.stages))
        return {
            i: frozenset(k for k, own in enumerate(lit) if i in own)
            for i in frozenset.union(*lit) - frozenset.intersection(*lit)
        }

    @cached_property
    def response(self) -> dict[int, float]:
        """For each of those: the most time from asking for its stage until its traffic moves."""
        cleared, overrun = self.timing.clearance * self.step, self.program.changes.overrun
        return {i: rounded_up(overrun(cleared, i), self.tick) + START_UP for i in self.needs}

    def _waits(self) -> Iterator[Wait]:
        for kind, seconds in self.max_wait.items():
            groups = defaultdict(list)
            for i in sorted(self.used_by[kind] & self.needs.keys()):
                groups[self.needs[i]].append(i)
            for stages, own in groups.items():
                steps = whole_steps(room := seconds - self.response[own[0]], self.step)
                yield Wait(kind, tuple(own), stages, steps, room - steps * self.step)

    def _keeper(self) -> RedKeeper:
        timing = self.timing
        choice = Choice(self.name, tuple(self.program.states), timing.min_green, timing.clearance)
        needs = {} if self.red_steps is None else self.needs
        return RedKeeper(choice, needs, self.red_steps or 0, list(self._waits()))

    @property
    def feasible(self) -> bool:
        """Whether its limits can all be kept."""
        return self._keeper().feasible

    def red_keeper(self) -> RedKeeper:
        """Return a new keeper of the limits. With none, it only follows the timer."""
        if (keeper := self._keeper()).feasible:
            return keeper
        raise InputError(f"the signal {self.name!r}: {self.shortfall()[1]}")

    def _raised(self, seconds: int, kinds: Collection[str]) -> "SignalRules":
        """Let these limits be at least so long. The red limit is named by ""."""
        waits = {k: max(own, seconds * (k in kinds)) for k, own in self.max_wait.items()}
        timing = self.timing
        if "" in kinds and seconds > self.max_red:
            lost = timing.lost_time * self.step + self.program.changes.most_early
            timing = replace(timing, max_red=whole_steps(seconds - lost + 1e-3, self.step))
            timing = replace(timing, red_seconds=seconds)
        return replace(self, max_wait=waits, timing=timing)

    def _least(self, kinds: Collection[str]) -> int | None:
        """Return the fewest whole seconds that do for these limits, while the others stay."""
        timing = self.timing
        ample = (len(self.stages) + 1) * (timing.min_green + timing.clearance) * self.step
        tried = range(math.ceil(ample + max(self.response.values()) + self.step))
        least = bisect(tried, False, key=lambda s: self._raised(s, kinds).feasible)
        return least if least < len(tried) else None

    def shortfall(self) -> tuple[int, str]:
        """Return the least seconds that would do and a sentence on it, or 0 if its limits do."""
        if self.feasible:
            return 0, ""
        if not (bare := replace(self, max_wait={})).feasible:
            least = bare._least([""]) or 0
            return least, (
                "in SUMO, no round of its stages keeps its red limit. "
                f"Raise max_red to {least} s, or shorten the step"
            )
        words = "its stages cannot keep max_wait beside its other rules. The least that works is "
        alone = {kind: own for kind in self.max_wait if (own := self._least([kind]))}
        if alone:
            ways = " or ".join(f"{kind}={seconds}" for kind, seconds in alone.items())
            return min(alone.values()), words + ways
        least = self._least(self.max_wait) or self._least([*self.max_wait, ""]) or 0
        short = [kind for kind, seconds in self.max_wait.items() if seconds < least]
        ways = " with ".join(f"{kind}={least}" for kind in short)
        return least, words + ways + f" and max_red={least}" * (self.max_red < least)


def require_feasible(rules: Sequence[SignalRules], others: Iterable[Sequence[SignalRules]]) -> None:
    """Refuse limits that cannot be kept, in the name of the signal that needs the most.

    Args:
        others: The same signals with other steps. The refusal names the first that would do.
    """
    found = [(*own.shortfall(), own.name) for own in rules]
    least, words, name = max(found, default=(0, "", ""))
    if least:
        if other := next((own for own in others if all(one.feasible for one in own)), None):
            words += f". Or keep the limits, with a step of {other[0].step:g} s"
        raise InputError(f"the signal {name!r}: {words}")
