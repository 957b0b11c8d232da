"""The newest steps that a renderer was shown."""

from collections import deque
from dataclasses import dataclass

import numpy as np

from monoenv.numeric import Floats

SPAN = 100
"""How many steps a frame looks back."""


@dataclass(frozen=True)
class Moment:
    """One step. `control` is the one that led to it, and is None at step 0."""

    time: int
    state: Floats
    control: Floats | None
    robustness: float
    tolerance: float
    invariant_corners: Floats | None = None
    overridden: tuple[bool, ...] = ()

    @property
    def violated(self) -> bool:
        return self.robustness < -self.tolerance


class History:
    """The last `SPAN` moments of the current episode, oldest first."""

    def __init__(self) -> None:
        self.moments: deque[Moment] = deque(maxlen=SPAN + 1)

    def add(self, moment: Moment) -> None:
        """A step that is shown twice replaces itself, and an earlier one starts an episode."""
        if self.moments and moment.time == self.now.time:
            self.moments.pop()
        elif self.moments and moment.time < self.now.time:
            self.moments.clear()
        self.moments.append(moment)

    @property
    def now(self) -> Moment:
        return self.moments[-1]

    @property
    def ages(self) -> Floats:
        """The time of each moment, counted from now: the last is 0."""
        return np.array([moment.time - self.now.time for moment in self.moments], dtype=np.float64)

    @property
    def states(self) -> Floats:
        return np.array([moment.state for moment in self.moments])

    def window(self, length: int) -> Floats:
        """Return the last `length` states. One that was not shown is taken from the next shown."""
        times = np.arange(self.now.time - length + 1, self.now.time + 1)
        shown = np.searchsorted([moment.time for moment in self.moments], times)
        states: Floats = np.array([self.moments[k].state for k in shown.tolist()])
        states[times < 0] = 0
        return states
