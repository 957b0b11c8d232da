"""The time limit of a search or a solver."""

import math
import time
from typing import Self

from monoenv.numeric import amount


class Clock:
    """Counts down from `seconds`, or for ever."""

    def __init__(self, seconds: float | None = None) -> None:
        self._end = math.inf if seconds is None else time.monotonic() + seconds

    @classmethod
    def checked(cls, time_limit: float | None) -> Self:
        """Start the clock for a limit that a user gave."""
        return cls(None if time_limit is None else amount(time_limit, "the time limit"))

    @property
    def left(self) -> float:
        return max(self._end - time.monotonic(), 0.0)

    @property
    def expired(self) -> bool:
        return not self.left
