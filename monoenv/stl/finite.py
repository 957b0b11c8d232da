"""Robustness over a run that ends, where an operator with no deadline reaches to that end."""

import math
from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from monoenv.numeric import Floats
from monoenv.stl.formula import Always, Eventually, Formula, Until


def _until(hold: Floats, goal: Floats, start: int) -> Floats:
    best, later = np.empty(len(goal)), -math.inf
    for t in reversed(range(len(goal))):
        best[t] = later = min(hold[t], max(goal[t], later))
    held = [hold[t : t + start + 1].min() for t in range(len(goal) - start)]
    return np.minimum(best[start:], held)


def over_run(formula: Formula, signals: Mapping[str, ArrayLike]) -> Floats:
    """Return ρ at each time at which every window with a deadline is complete.

    >>> from monoenv.stl import parse
    >>> over_run(parse("G (a >= 3 -> F a <= 1)"), {"a": [4, 0, 5, 2]})
    array([-1., -1., -1.,  1.])
    """
    if formula.horizon < math.inf:
        return formula.robustness(signals)
    parts = [over_run(child, signals) for child in formula.children]
    size = min(map(len, parts))
    parts = [part[:size] for part in parts]
    if formula._reach() < math.inf:
        left = size - int(formula._reach())
        return formula._combine(parts, left) if left > 0 else np.empty(0)
    if isinstance(formula, Until):
        return _until(parts[0], parts[1], formula.start)
    assert isinstance(formula, Always | Eventually)
    best = np.minimum if isinstance(formula, Always) else np.maximum
    return best.accumulate(parts[0][::-1])[::-1][formula.start :]
