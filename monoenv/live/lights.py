"""Show a junction's controls as they come, with each change in full."""

import math
from collections import defaultdict
from dataclasses import dataclass
from functools import cached_property
from itertools import product

from monoenv.sumo.changes import Event, greens
from monoenv.sumo.retiming import rounded_up
from monoenv.sumo.signals import Program
from monoenv.systems import Junction
from monoenv.systems.controls import CLEAR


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


class Lights:
    """One junction's lights in one episode. They trust the env to keep its timers."""

    def __init__(self, rules: SignalRules) -> None:
        self._rules, self._changes = rules, rules.program.changes
        self._value: int | None = None
        self._stage = ""  # the last one that was asked for
        self._free = -math.inf  # when it will have had its minimum green
        self._ended: dict[int, float] = {}
        self._shown = list(self._changes.common)

    def _clear(self, start: float) -> list[Event]:
        """End every green at once, since the next stage is unknown."""
        common = self._changes.common
        events = [(start, i, light) for i, light in enumerate(common)]
        for i in greens(self._stage) - greens(common):
            events += [(start, i, "y"), (start + self._changes.yellow[i], i, "r")]
        return events

    def _enter(self, stage: str, now: float) -> list[Event]:
        changes = self._changes
        change = changes.between(self._stage, stage)
        if self._value == CLEAR:  # the greens ended when the clearance began
            before, least = changes.common, max(self._ended.values(), default=-math.inf)
            least += change.length
            change, start = changes.between(before, stage), max(now, self._free)
        else:
            before, least = self._stage, -math.inf
            start = max(now, self._free) + change.length - change.lost
        over = max(start + change.lost, least, changes.earliest(change.starts, self._ended))
        self._free = over + self._rules.min_green
        return changes.events(before, stage, start, over - start)

    def follow(self, value: int, now: float) -> list[tuple[float, str]]:
        """Return each string of lights that a step's control brings, with its second."""
        if value == self._value:
            return []
        rules = self._rules
        stage = self._changes.common if value == CLEAR else rules.stages[value]
        if not self._stage:  # nothing has been green yet
            events = [(now, i, light) for i, light in enumerate(stage)]
            self._free = now + rules.min_green * (value != CLEAR)
        elif value == CLEAR:
            events = self._clear(max(now, self._free))
        else:
            events = self._enter(stage, now)
        self._value, self._stage = value, self._stage if value == CLEAR else stage
        due = defaultdict(list)
        for time, i, light in events:
            due[round(now + rounded_up(time - now, rules.tick), 3)].append((i, light))
        shows = []
        for time in sorted(due):
            lit = greens("".join(self._shown))
            for i, light in due[time]:
                self._shown[i] = light
            shows.append((time, "".join(self._shown)))
            self._ended |= dict.fromkeys(lit - greens(shows[-1][1]), time)
        return shows
