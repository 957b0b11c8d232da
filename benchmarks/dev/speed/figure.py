"""One measured figure, and the clock behind it."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class Figure:
    """A measurement beside its baseline.

    Attributes:
        score: What the target is about, in `score_unit`; None if it could not be measured.
        ours: Our own measurement, with its unit.
        baseline: The baseline's name and measurement, or why it is missing.
    """

    what: str
    score: float | None
    score_unit: str
    sense: Literal["≥", "≤"]
    target: float
    ours: str = ""
    baseline: str = ""

    @property
    def met(self) -> bool | None:
        if self.score is None:
            return None
        return self.score >= self.target if self.sense == "≥" else self.score <= self.target


def best_seconds(*jobs: Callable[[], object], repeats: int = 7) -> list[float]:
    """Return the least processor time of each job. They take turns, so drift hits all alike."""
    best = [float("inf")] * len(jobs)
    for _ in range(repeats):
        for k, job in enumerate(jobs):
            start = time.process_time()
            job()
            best[k] = min(best[k], time.process_time() - start)
    return best


def duration(seconds: float) -> str:
    """Write a time in the unit that suits it.

    >>> duration(4.81e-6), duration(0.25)
    ('4.81 µs', '250 ms')
    """
    factor, unit = (1e6, "µs") if seconds < 1e-3 else (1e3, "ms") if seconds < 1 else (1, "s")
    return f"{seconds * factor:.3g} {unit}"
