"""The rules that a signal keeps when it is controlled live."""

from dataclasses import dataclass
from functools import cached_property

from monoenv.signals.program import Program
from monoenv.signals.red_limit import RedKeeper
from monoenv.signals.retiming import rounded_up
from monoenv.signals.states import greens
from monoenv.signals.timing import Timing, whole_steps
from monoenv.systems.controls import Choice


@dataclass(frozen=True)
class SignalRules:
    """Times are in seconds.

    Attributes:
        timing: The same rules in steps.
        step: The time between two decisions.
        tick: The time between two chances to switch, which is SUMO's own step.
    """

    name: str
    program: Program
    timing: Timing
    step: float
    tick: float
    min_green: float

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

    def red_keeper(self) -> RedKeeper:
        """Return a new keeper of the red limit. With no limit, it only follows the timer."""
        lit, timing = list(map(greens, self.stages)), self.timing
        needs = {
            i: frozenset(k for k, own in enumerate(lit) if i in own)
            for i in frozenset.union(*lit) - frozenset.intersection(*lit)
        }
        choice = Choice(self.name, tuple(self.program.states), timing.min_green, timing.clearance)
        return RedKeeper(choice, {} if self.red_steps is None else needs, self.red_steps or 0)
