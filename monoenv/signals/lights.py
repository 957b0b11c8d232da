"""Show each signal's stages as they are asked for, with each change in full."""

import heapq
import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from operator import add
from typing import NamedTuple

from monoenv.signals.changes import Change, Changes
from monoenv.signals.intergreens import Right, rights
from monoenv.signals.meter import MeterRules
from monoenv.signals.retiming import rounded_up
from monoenv.signals.rules import SignalRules
from monoenv.systems.controls import CLEAR

_LONG_AGO = -1e18  # seconds, and unlike minus infinity a number that JSON has
_KEPT = 2**14  # changes that are worked out already


class _Show(NamedTuple):
    seconds: float  # from the start of the step
    state: str
    ended: frozenset[Right]


@lru_cache(_KEPT)
def _times(changes: Changes, before: str, after: str) -> tuple[Change, list[float]]:
    """Return a change, and how long after the end of each right it may be over."""
    change = changes.between(before, after)
    every = *range(len(after)), *range(-len(after), 0)
    return change, [changes.after_end(right, change) for right in every]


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


@dataclass
class Past:
    """What a signal's next change depends on. Times are in seconds.

    Attributes:
        ended: When each right last ended, with that right as the index.
        shown: Its state now. Before the first step, that is empty unless traffic is under way.
        stage: The last stage that was asked for.
        value: The last control: the stage's number, or `CLEAR`.
        free: When that stage will have had its minimum green.
        cleared: When the last clearance began.
    """

    ended: list[float]
    shown: str = ""
    stage: str = ""
    value: int | None = None
    free: float = _LONG_AGO
    cleared: float = _LONG_AGO


def _enter(rules: SignalRules, past: Past, stage: str, now: float) -> tuple[_Show, ...]:
    changes, start = rules.program.changes, max(now, past.free)
    change, waits = _times(changes, past.stage, stage)
    cleared, least = None, _LONG_AGO
    if past.value == CLEAR:  # the greens ended when the clearance began
        cleared, least = round(past.cleared - now, 3), past.cleared + change.length
        change, waits = _times(changes, _waiting(changes, past.stage), stage)
    start += change.length - change.lost
    over = max(start + change.lost, least, *map(add, past.ended, waits))
    over = now + rounded_up(over - now, rules.tick)
    entered = stage, round(start - now, 3), round(over - start, 3)
    shows = _shows(changes, rules.tick, past.stage, cleared, entered)
    past.free = max(over, now + shows[-1].seconds if shows else over) + rules.min_green
    return shows


def _follow(rules: SignalRules, past: Past, value: int, now: float) -> Iterator[tuple[float, str]]:
    """Yield each state that a new control brings, with its second."""
    changes = rules.program.changes
    stage = changes.common if value == CLEAR else rules.stages[value]
    if past.value is None and past.shown not in ("", stage):
        # Nothing is known of the seconds before, so any right may have only just ended.
        past.stage, past.value, past.cleared = past.shown, CLEAR, now
        for right in set(range(-len(stage), len(stage))) - rights(changes.waiting(past.shown)):
            past.ended[right] = now
    if not past.stage:  # nothing has been green yet
        shows: tuple[_Show, ...] = (_Show(0.0, stage, frozenset()),)
        past.free = now + rules.min_green * (value != CLEAR)
    elif value == CLEAR:
        past.cleared = max(now, past.free)
        shows = _shows(changes, rules.tick, past.stage, round(past.cleared - now, 3), None)
    else:
        shows = _enter(rules, past, stage, now)
    past.value, past.stage = value, past.stage if value == CLEAR else stage
    for seconds, state, ended in shows:
        yield (time := round(now + seconds, 3)), state
        for right in ended:
            past.ended[right] = time


def _meter(rules: MeterRules, past: Past, share: float, now: float) -> Iterator[tuple[float, str]]:
    """The same for a meter, whose `value` is its place in the cycle since the second `free`."""
    if past.value is None:
        past.value, past.free = rules.place_of(past.shown), now
        yield now, rules.stages[past.value]
    for time, place in rules.switches(past.value, past.free, share, now):
        past.free, past.value = time, place
        yield time, rules.stages[place]


@dataclass
class Pending:
    """All that the lights of a city remember.

    Attributes:
        due: A heap of the states to come: the second, the order of planning, the signal, the state.
    """

    pasts: list[Past]
    due: list[tuple[float, int, int, str]] = field(default_factory=list)
    planned: int = 0


class Lights:
    """The signals of a city in one episode. It trusts its caller to keep the timers.

    Args:
        found: What each signal shows, if they are taken over with traffic under way.
    """

    def __init__(self, rules: Sequence[SignalRules | MeterRules], found: Mapping[str, str]) -> None:
        self._rules = rules
        self.pending = Pending(
            [Past([_LONG_AGO] * 2 * len(own.stages[0]), found.get(own.name, "")) for own in rules]
        )

    @property
    def shown(self) -> dict[str, str]:
        pairs = zip(self._rules, self.pending.pasts, strict=True)
        return {rules.name: past.shown for rules, past in pairs}

    @property
    def next_switch(self) -> float:
        return self.pending.due[0][0] if self.pending.due else math.inf

    def follow(self, control: Sequence[float], now: float) -> None:
        """Plan what a step's control brings. That of a meter is its share of green."""
        pending = self.pending
        for k, (rules, past) in enumerate(zip(self._rules, pending.pasts, strict=True)):
            if isinstance(rules, MeterRules):
                shows = _meter(rules, past, control[k], now)
            elif control[k] != past.value:
                shows = _follow(rules, past, int(control[k]), now)
            else:
                continue
            for time, state in shows:
                pending.planned += 1
                heapq.heappush(pending.due, (time, pending.planned, k, state))

    def switch(self) -> tuple[str, str]:
        """Make the next switch, and return its signal and its state."""
        _, _, k, state = heapq.heappop(self.pending.due)
        self.pending.pasts[k].shown = state
        return self._rules[k].name, state
