"""The red limit of live control, and the limits on waits: no one is kept from green for longer."""

import math
from collections.abc import Mapping, Sequence
from copy import copy
from functools import lru_cache
from operator import ge
from typing import NamedTuple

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


class Wait(NamedTuple):
    """A limit on the wait of one class of road user, at movements that the same stages serve.

    Attributes:
        steps: The most in a row without one of those stages, from a call.
        spare: The seconds of the limit that those steps and a change leave over.
    """

    kind: str
    movements: tuple[int, ...]
    stages: frozenset[int]
    steps: int
    spare: float


class _Schedules:
    """Where limits differ, no one round need do, since a short one may ask for several greens.

    Args:
        fresh: Each group's steps of slack when the stage after its own starts.
    """

    def __init__(self, needs: Needs, fresh: tuple[int, ...], pace: int) -> None:
        self._needs, self._fresh, self._pace = needs, fresh, pace
        self._known: dict[tuple[int, ...], bool] = {}

    def go_on(self, slack: tuple[int, ...], path: tuple[tuple[int, ...], ...] = ()) -> bool:
        """Whether stages can follow for ever in time. They can if they regain an earlier slack."""
        if slack not in self._known:
            needs = self._needs
            if any(all(map(ge, slack, earlier)) for earlier in path):
                return True
            self._known[slack] = _has_round(needs, slack, len(needs), self._pace) and any(
                all(stage in own for own in needs)
                or self.go_on(self._after(slack, stage), (*path, slack))
                for stage in self._by_urgency(slack)
            )
        return self._known[slack]

    def _by_urgency(self, slack: tuple[int, ...]) -> list[int]:
        groups = sorted(range(len(slack)), key=slack.__getitem__)
        return list(dict.fromkeys(stage for k in groups for stage in sorted(self._needs[k])))

    def _after(self, slack: tuple[int, ...], stage: int) -> tuple[int, ...]:
        groups = zip(self._needs, self._fresh, slack, strict=True)
        return tuple(fresh if stage in own else left - self._pace for own, fresh, left in groups)


class RedKeeper:
    """Keeps one signal where a *round* still serves every movement in time.

    A round is a list of stages, each as brief as it may be, and is short enough to be repeated
    within the limit. So after its first stage, the rest of it and that stage are a round again.
    It includes the movements that no one calls, since anyone may come in the next second.

    Args:
        needs: The stages that serve each movement, by its number.
        limit: The red limit, in steps.

    Attributes:
        timer: The stage that is held, and for how many steps.
        reds: For how many steps each group of movements, and then each of the `waits`, has been
            called and not served.
        feasible: Whether the limits can be kept at all. If so, `take` keeps them.
    """

    def __init__(
        self,
        choice: Choice,
        needs: Mapping[int, frozenset[int]],
        limit: int,
        waits: Sequence[Wait] = (),
    ) -> None:
        groups = sorted(set(needs.values()), key=sorted)
        self._choice, self._waits = choice, waits
        self._needs = (*groups, *(wait.stages for wait in waits))
        self._limits = (limit,) * len(groups) + tuple(wait.steps for wait in waits)
        self._movements = [[i for i in needs if needs[i] == own] for own in groups]
        self._pace = choice.min_dwell + choice.clearance
        self._stages = max((limit + choice.min_dwell) // self._pace, 1)
        fresh = tuple(steps - choice.clearance for steps in self._limits)
        self._schedules = _Schedules(self._needs, fresh, self._pace)
        self.reset()
        self.feasible = self._in_time(self.timer, self.reds)

    def reset(self) -> None:
        self.timer, self.reds = self._choice.first_timer, (0,) * len(self._needs)

    def hear(self, called: Sequence[int]) -> None:
        """Start the clocks afresh for the movements at which no one is now."""
        pairs = zip(self._movements, self.reds, strict=False)
        heard = (red if any(called[i] for i in own) else 0 for own, red in pairs)
        self.reds = (*heard, *self.reds[len(self._movements) :])

    def hear_waits(self, calls: Mapping[tuple[str, int], float], step: float) -> None:
        """Set the other clocks back to the earliest call, given by class and movement.

        A call's own second is known, so none of its allowance is lost to the steps.
        """
        reds = list(self.reds)
        for k, wait in enumerate(self._waits, len(self._movements)):
            seconds = max(calls.get((wait.kind, i), 0.0) for i in wait.movements)
            reds[k] = min(reds[k], max(math.ceil((seconds - wait.spare) / step - 1e-9), 0))
        self.reds = tuple(reds)

    def _in_time(self, timer: Timer, reds: tuple[int, ...]) -> bool:
        held, age = timer
        if all(held in own for own in self._needs):
            return True
        dwell = 0 if held == CLEAR else self._choice.min_dwell - age
        wait = self._choice.clearance + (-age if held == CLEAR else dwell)
        slack = tuple(
            limit - red - wait + dwell * (held in own)
            for own, limit, red in zip(self._needs, self._limits, reds, strict=True)
        )
        if self._waits:
            return self._schedules.go_on(slack)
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

    def has_time_for(self, stage: int, value: int) -> bool:
        """Whether the stage could still come next, after a step at this value."""
        ahead = copy(self)
        ahead.take(value)
        while ahead.timer[0] != stage and ahead.passes(stage):
            ahead.take(ahead.obeyed(stage))
        return ahead.timer[0] == stage

    def most_urgent(self, value: int) -> tuple[str | None, int]:
        """Of the limits that a value does not serve, return the next to run out, and the step.

        The limit is a class's longest wait, or None for the red limit. This step is step 1.
        """
        kinds = [None] * len(self._movements) + [wait.kind for wait in self._waits]
        clocks = zip(kinds, self._needs, self._limits, self.reds, strict=True)
        left = [(kind, limit - red + 1) for kind, own, limit, red in clocks if value not in own]
        return min(left, key=lambda own: own[1], default=(None, 1))

    def take(self, value: int) -> int:
        """Take a step at this value, or else at one that serves the longest red, and return it."""
        if not self.allows(value):
            allowed = filter(self.allows, range(CLEAR, len(self._choice.options)))
            value = min(allowed, key=lambda other: sorted(self._after(other), reverse=True))
        self.timer = self._choice.after(self.timer, value) or self.timer
        self.reds = self._after(value)
        return value
