"""Show a junction's controls as they come, with each change in full."""

import math
from collections import defaultdict
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

from monoenv.signals.changes import Change, Changes
from monoenv.signals.intergreens import Right, rights
from monoenv.signals.program import Program
from monoenv.signals.retiming import rounded_up
from monoenv.systems import Junction
from monoenv.systems.controls import CLEAR

_KEPT = 2**14  # changes that are worked out already


@dataclass(frozen=True)
class SignalRules:
    """What a junction's lights must keep. Times are in seconds.

    Attributes:
        tick: SUMO's own step.
        max_red: Infinite if there is no limit.
    """

    junction: Junction
    program: Program
    step: float
    tick: float
    min_green: float
    max_red: float

    @cached_property
    def stages(self) -> list[str]:
        return [self.program.states[name] for name in self.junction.phases]

    @cached_property
    def red_steps(self) -> int | None:
        """The most steps in a row without a light's stage that keep it within `max_red`.

        A timetable begins a change early. Here the next stage is known only when it is due.
        """
        if self.junction.max_red is None:
            return None
        overrun = self.program.changes.overrun(self.junction.clearance * self.step)
        room = self.max_red - rounded_up(overrun, self.tick)
        return min(self.junction.max_red, math.floor(room / self.step + 1e-9))


class _Show(NamedTuple):
    seconds: float  # from the start of the step
    state: str
    ended: frozenset[Right]


@lru_cache(_KEPT)
def _times(changes: Changes, before: str, after: str) -> tuple[Change, dict[Right, float]]:
    """Return a change, and how long after the end of each right it may be over."""
    change = changes.between(before, after)
    return change, {r: changes.after_end(r, change) for r in range(-len(after), len(after))}


@lru_cache(_KEPT)
def _waiting(changes: Changes, state: str) -> str:
    return changes.waiting(state)


@lru_cache(_KEPT)
def _shows(
    changes: Changes,
    tick: float,
    before: str,
    cleared: float | None,
    entered: tuple[str, float, float] | None,
) -> tuple[_Show, ...]:
    """Return what follows a state, from second 0 on.

    Args:
        cleared: When a clearance begins, or began. A yellow may outlast it.
        entered: The next stage, when its change stops road traffic, and for how long.
    """
    events = [] if cleared is None else changes.clearing(before, cleared)
    if entered:
        events += changes.events(before if cleared is None else changes.waiting(before), *entered)
    due = defaultdict(list)
    for time, i, letter in events:
        due[rounded_up(time, tick)].append((i, letter))
    shows, shown = [], list(before)
    for time in sorted(due):
        held = rights("".join(shown))
        for i, letter in due[time]:
            shown[i] = letter
        shows.append(_Show(time, state := "".join(shown), held - rights(state)))
    return tuple(show for show in shows if show.seconds >= 0)


class Lights:
    """One signal's states in one episode. It trusts its caller to keep the timers.

    Args:
        found: What the signal shows, if it is taken over with traffic under way.
    """

    def __init__(self, rules: SignalRules, found: str = "") -> None:
        self._rules, self._changes, self._found = rules, rules.program.changes, found
        self._value: int | None = None
        self._stage = ""  # the last one that was asked for
        self._free = -math.inf  # when it will have had its minimum green
        self._cleared = -math.inf  # when the last clearance began
        self._ended: dict[Right, float] = {}

    def _enter(self, stage: str, now: float) -> tuple[_Show, ...]:
        changes, tick, start = self._changes, self._rules.tick, max(now, self._free)
        change, waits = _times(changes, self._stage, stage)
        cleared, least = None, -math.inf
        if self._value == CLEAR:  # the greens ended when the clearance began
            cleared, least = round(self._cleared - now, 3), self._cleared + change.length
            change, waits = _times(changes, _waiting(changes, self._stage), stage)
        start += change.length - change.lost
        over = max(start + change.lost, least, *[t + waits[r] for r, t in self._ended.items()])
        over = now + rounded_up(over - now, tick)
        entered = stage, round(start - now, 3), round(over - start, 3)
        shows = _shows(changes, tick, self._stage, cleared, entered)
        self._free = max([over, *(now + show.seconds for show in shows)]) + self._rules.min_green
        return shows

    def _take_over(self, stage: str, now: float) -> None:
        """Nothing is known of the seconds before, so any right may have only just ended."""
        found, self._found = self._found, ""
        if found != stage:
            self._stage, self._value, self._cleared = found, CLEAR, now
            kept = rights(_waiting(self._changes, found))
            self._ended = dict.fromkeys(set(range(-len(found), len(found))) - kept, now)

    def follow(self, value: int, now: float) -> list[tuple[float, str]]:
        """Return each state that a step's control brings, with its second."""
        if value == self._value:
            return []
        rules, changes = self._rules, self._changes
        stage = changes.common if value == CLEAR else rules.stages[value]
        if self._found:
            self._take_over(stage, now)
        if not self._stage:  # nothing has been green yet
            shows: tuple[_Show, ...] = (_Show(0.0, stage, frozenset()),)
            self._free = now + rules.min_green * (value != CLEAR)
        elif value == CLEAR:
            self._cleared = max(now, self._free)
            shows = _shows(changes, rules.tick, self._stage, round(self._cleared - now, 3), None)
        else:
            shows = self._enter(stage, now)
        self._value, self._stage = value, self._stage if value == CLEAR else stage
        due = []
        for seconds, state, ended in shows:
            due.append((time := round(now + seconds, 3), state))
            if ended:
                self._ended |= dict.fromkeys(ended, time)
        return due
