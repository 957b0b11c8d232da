"""A ramp meter's lights: a rate becomes a share of green, in cycles as short as they may be."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

from monoenv.signals.program import Program
from monoenv.signals.retiming import rounded_up
from monoenv.signals.states import GREEN, YELLOW

_LEAST_RED = 2.0
_GREEN, _YELLOW, _RED, _READY = range(4)


@dataclass(frozen=True)
class MeterRules:
    """Times are in seconds.

    Attributes:
        max_red: The longest time without green. It holds with no shield too.
    """

    name: str
    program: Program
    step: float
    tick: float
    min_green: float
    max_red: float

    @cached_property
    def stages(self) -> list[str]:
        """Its green, yellow, red and red-yellow."""
        (green,) = self.program.states.values()
        return [green, *("".join(k if a in GREEN else a for a in green) for k in "yru")]

    @cached_property
    def _ready(self) -> float:
        return sum(seconds for state, seconds in self.program.phases if "u" in state)

    @cached_property
    def least_off(self) -> float:
        """The shortest time without green."""
        return self.program.yellow + rounded_up(_LEAST_RED, self.tick) + self._ready

    def _seconds(self, share: float) -> tuple[float, ...]:
        if share >= 1:
            green, off = math.inf, self.least_off
        else:
            green = max(self.min_green, self.tick, self.least_off * share / (1 - share))
            off = min(green / share - green if share > 0 else math.inf, self.max_red)
        red = off - self.program.yellow - self._ready
        whole = red if red == math.inf else math.floor(red / self.tick + 1e-6) * self.tick
        return green, self.program.yellow, max(whole, _LEAST_RED), self._ready

    def place_of(self, state: str) -> int:
        """Return which of its `stages` a state is nearest to. With no state, that is the green."""
        marks = (GREEN, _GREEN), (YELLOW, _YELLOW), ("u", _READY), ("rRs", _RED)
        return next((k for letters, k in marks if set(letters) & set(state)), _GREEN)

    def switches(
        self, place: int, since: float, share: float, now: float
    ) -> Iterator[tuple[float, int]]:
        """Yield the second and the place of each switch in a step, at this share of green."""
        seconds = self._seconds(share)
        while (due := since + seconds[place]) < math.inf:
            since = round(now + rounded_up(max(due - now, 0.0), self.tick), 3)
            if since >= now + self.step - 1e-6:
                return
            place = (place + 1) % (len(seconds) - (not self._ready))
            yield since, place
