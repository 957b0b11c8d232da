"""Show a junction's controls as they come, with each change in full."""

import math
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import product
from typing import NamedTuple
from xml.etree import ElementTree

from monoenv.sumo.changes import Changes, Event, greens
from monoenv.sumo.retiming import rounded_up
from monoenv.sumo.signals import Program
from monoenv.systems import Junction
from monoenv.systems.controls import CLEAR

_KEPT = 2**14  # changes that are worked out already
_FOR_EVER = "1e10"  # seconds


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
        changes, cleared = self.program.changes, self.junction.clearance * self.step
        late = [changes.between(*pair).length - cleared for pair in product(self.stages, repeat=2)]
        for stage in self.stages if cleared else ():
            starting = changes.between(changes.common, stage)
            ended = dict.fromkeys(greens("".join(map(min, zip(*self.stages, strict=True)))), 0.0)
            late += [starting.length, changes.earliest(starting.starts, ended) - cleared]
        room = self.max_red - rounded_up(max(late), self.tick)
        return min(self.junction.max_red, math.floor(room / self.step + 1e-9))


def online_programs(junctions: Iterable[SignalRules]) -> str:
    """Return the programs whose first phase SUMO overwrites with the lights that it is given.

    The other phases never run. Without them, SUMO takes each red to last for ever, and drops a
    vehicle that would enter too fast to stop at it.
    """
    root = ElementTree.Element("additional")
    for rules in junctions:
        logic = ElementTree.SubElement(
            root, "tlLogic", id=rules.junction.id, type="static", programID="online"
        )
        for state in (rules.program.changes.common, *rules.stages):
            ElementTree.SubElement(logic, "phase", duration=_FOR_EVER, state=state)
    return ElementTree.tostring(root, encoding="unicode")


class _Show(NamedTuple):
    seconds: float  # from the start of the step
    state: str
    ended: frozenset[int]  # the greens that end with it


@lru_cache(_KEPT)
def _times(changes: Changes, before: str, after: str) -> tuple[float, float, dict[int, float]]:
    """Return a change's `lost` and `length`, and how long after each green it may be over."""
    change = changes.between(before, after)
    waits = {i: changes.earliest(change.starts, {i: 0.0}) for i in range(len(after))}
    return change.lost, change.length, waits


def _clearing(changes: Changes, stage: str, start: float) -> list[Event]:
    """End every green at once, since the next stage is unknown."""
    events = [(start, i, light) for i, light in enumerate(changes.common)]
    for i in greens(stage) - greens(changes.common):
        events += [(start, i, "y"), (start + changes.yellow[i], i, "r")]
    return events


@lru_cache(_KEPT)
def _shows(
    changes: Changes,
    tick: float,
    before: str,
    cleared: float | None,
    entered: tuple[str, float, float] | None,
) -> tuple[_Show, ...]:
    """Return what follows a stage, from second 0 on.

    Args:
        cleared: When a clearance begins, or began.
        entered: The next stage, when its change stops road traffic, and for how long.
    """
    events = [] if cleared is None else _clearing(changes, before, cleared)
    if entered and cleared is None:
        events = changes.events(before, *entered)
    elif entered:  # a yellow may outlast the clearance
        events += [event for event in changes.events(changes.common, *entered) if event[2] != "r"]
    due = defaultdict(list)
    for time, i, light in events:
        due[rounded_up(time, tick)].append((i, light))
    shows, shown = [], list(before)
    for time in sorted(due):
        lit = greens("".join(shown))
        for i, light in due[time]:
            shown[i] = light
        shows.append(_Show(time, state := "".join(shown), lit - greens(state)))
    return tuple(show for show in shows if show.seconds >= 0)


class Lights:
    """One junction's lights in one episode. They trust the env to keep its timers."""

    def __init__(self, rules: SignalRules) -> None:
        self._rules, self._changes = rules, rules.program.changes
        self._value: int | None = None
        self._stage = ""  # the last one that was asked for
        self._free = -math.inf  # when it will have had its minimum green
        self._cleared = -math.inf  # when the last clearance began
        self._ended: dict[int, float] = {}

    def _enter(self, stage: str, now: float) -> tuple[_Show, ...]:
        changes, ended, start = self._changes, self._ended, max(now, self._free)
        lost, length, waits = _times(changes, self._stage, stage)
        if self._value == CLEAR:  # the greens ended when the clearance began
            cleared, least = round(self._cleared - now, 3), max(ended.values(), default=-math.inf)
            least += length
            lost, _, waits = _times(changes, changes.common, stage)
        else:
            cleared, least = None, -math.inf
            start += length - lost
        over = max(start + lost, least, *[time + waits[i] for i, time in ended.items()])
        self._free = over + self._rules.min_green
        entered = stage, round(start - now, 3), round(over - start, 3)
        return _shows(changes, self._rules.tick, self._stage, cleared, entered)

    def follow(self, value: int, now: float) -> list[tuple[float, str]]:
        """Return each string of lights that a step's control brings, with its second."""
        if value == self._value:
            return []
        rules, changes = self._rules, self._changes
        stage = changes.common if value == CLEAR else rules.stages[value]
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
