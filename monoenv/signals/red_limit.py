"""The red limit of live control: no one who may be waiting is kept from green for longer."""

from collections.abc import Mapping, Sequence
from functools import lru_cache

from monoenv.errors import InputError
from monoenv.systems.controls import CLEAR, Choice, Timer

Needs = tuple[frozenset[int], ...]
"""For each group of movements, the stages that serve it."""


@lru_cache(maxsize=2**16)
def _has_round(needs: Needs, slack: tuple[int, ...], stages: int, pace: int) -> bool:
    """Whether so many stages, `pace` steps apart, serve each movement within its steps of slack."""
    if not needs:
        return True
    if not stages or min(slack) < 0:
        return False
    urgent = needs[slack.index(min(slack))]
    for stage in sorted(frozenset.union(*needs), key=lambda stage: stage not in urgent):
        left = [k for k, own in enumerate(needs) if stage not in own]
        rest = tuple(needs[k] for k in left), tuple(slack[k] - pace for k in left)
        if _has_round(*rest, stages - 1, pace):
            return True
    return False


class RedKeeper:
    """Keeps one signal where a *round* still serves every movement in time.

    A round is a list of stages, each as brief as it may be, and is short enough to be repeated
    within the limit. So after its first stage, the rest of it and that stage are a round again.
    It includes the movements that no one calls, since anyone may come in the next second.

    Args:
        needs: The stages that serve each movement, by its number.

    Attributes:
        timer: The stage that is held, and for how many steps.
        reds: For how many steps each group of movements has been called and not served.
    """

    def __init__(self, choice: Choice, needs: Mapping[int, frozenset[int]], limit: int) -> None:
        self._choice, self._limit = choice, limit
        self._needs = tuple(sorted(set(needs.values()), key=sorted))
        self._movements = [[i for i in needs if needs[i] == own] for own in self._needs]
        self._pace = choice.min_dwell + choice.clearance
        self._stages = max((limit + choice.min_dwell) // self._pace, 1)
        self.reset()
        if not self._in_time(self.timer, self.reds):
            raise InputError(
                f"the signal {choice.name!r}: in SUMO, no round of its stages keeps its red limit. "
                "Raise max_red, or shorten the step"
            )

    def reset(self) -> None:
        self.timer, self.reds = self._choice.first_timer, (0,) * len(self._needs)

    def hear(self, called: Sequence[int]) -> None:
        """Start the clocks afresh for the movements at which no one is now."""
        pairs = zip(self._movements, self.reds, strict=True)
        self.reds = tuple(red if any(called[i] for i in own) else 0 for own, red in pairs)

    def _in_time(self, timer: Timer, reds: tuple[int, ...]) -> bool:
        held, age = timer
        if all(held in own for own in self._needs):
            return True
        dwell = 0 if held == CLEAR else self._choice.min_dwell - age
        wait = self._choice.clearance + (-age if held == CLEAR else dwell)
        slack = tuple(
            self._limit - red - wait + dwell * (held in own)
            for own, red in zip(self._needs, reds, strict=True)
        )
        return _has_round(self._needs, slack, self._stages, self._pace)

    def _after(self, value: int) -> tuple[int, ...]:
        pairs = zip(self._needs, self.reds, strict=True)
        return tuple(0 if value in own else red + 1 for own, red in pairs)

    def allows(self, value: int) -> bool:
        timer = self._choice.after(self.timer, value)
        return timer is not None and self._in_time(timer, self._after(value))

    def obeyed(self, asked: int) -> int:
        """Return what the timing rules make of an action."""
        return next(v for v in (asked, CLEAR, self.timer[0]) if self._choice.after(self.timer, v))

    def passes(self, asked: int) -> bool:
        return self.allows(self.obeyed(asked))

    def take(self, value: int) -> int:
        """Take a step at this value, or else at one that serves the longest red, and return it."""
        if not self.allows(value):
            allowed = filter(self.allows, range(CLEAR, len(self._choice.options)))
            value = min(allowed, key=lambda other: sorted(self._after(other), reverse=True))
        self.timer = self._choice.after(self.timer, value) or self.timer
        self.reds = self._after(value)
        return value
