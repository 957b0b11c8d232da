"""The newest steps that a renderer was shown."""

from collections import deque
from dataclasses import dataclass

import numpy as np

from monoenv.numeric import Floats

SPAN = 100
"""How many steps a frame looks back."""


@dataclass(frozen=True)
class Snapshot:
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
    """The last `SPAN` snapshots of the current episode, oldest first."""

    def __init__(self) -> None:
        self.snapshots: deque[Snapshot] = deque(maxlen=SPAN + 1)

    def add(self, snapshot: Snapshot) -> None:
        """A step that is shown twice replaces itself, and an earlier one starts an episode."""
        if self.snapshots and snapshot.time == self.now.time:
            self.snapshots.pop()
        elif self.snapshots and snapshot.time < self.now.time:
            self.snapshots.clear()
        self.snapshots.append(snapshot)

    @property
    def now(self) -> Snapshot:
        return self.snapshots[-1]

    @property
    def ages(self) -> Floats:
        """The time of each snapshot, counted from now: the last is 0."""
        return np.array([past.time - self.now.time for past in self.snapshots], dtype=np.float64)

    @property
    def states(self) -> Floats:
        return np.array([snapshot.state for snapshot in self.snapshots])

    def window(self, length: int) -> Floats:
        """Return the last `length` states. One that was not shown is taken from the next shown."""
        times = np.arange(self.now.time - length + 1, self.now.time + 1)
        shown = np.searchsorted([snapshot.time for snapshot in self.snapshots], times)
        states: Floats = np.array([self.snapshots[k].state for k in shown.tolist()])
        states[times < 0] = 0
        return states
