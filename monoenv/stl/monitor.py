"""Online robustness, one sample at a time."""

import math
from collections.abc import Mapping

import numpy as np

from monoenv.errors import InputError
from monoenv.stl.formula import Formula
from monoenv.stl.normal_form import Obligation, negation_normal_form
from monoenv.stl.program import compile_monitor


class Monitor:
    """Watch a bounded formula. Time and memory per step do not grow as the signal does.

    >>> from monoenv.stl import parse
    >>> monitor = Monitor(parse("F[0,1] (a <= 5)"))
    >>> [monitor.update({"a": a}) for a in (9, 7, 1)]
    [None, -2.0, 4.0]
    """

    def __init__(self, formula: Formula) -> None:
        if formula.horizon == math.inf:
            raise InputError(f"no window of '{formula}' is ever complete: monitor what is inside G")
        self._horizon = formula.horizon
        self._names = sorted(formula.variables)
        duty = Obligation(negation_normal_form(formula), 0, None)
        self._compiled = compile_monitor([duty], self._names)
        self.reset()

    def reset(self) -> None:
        """Forget the signal so far."""
        self._memory = self._compiled.blank.copy()
        self._time = 0

    def update(self, sample: Mapping[str, float]) -> float | None:
        """Return the robustness of the window that ends with `sample`, once there is one."""
        row = np.empty((1, len(self._names)))
        for i, name in enumerate(self._names):
            try:
                row[0, i] = sample[name]
            except (KeyError, TypeError, ValueError):
                row[0, i] = math.nan
            if not math.isfinite(row[0, i]):
                raise InputError(f"step {self._time}: the signal {name!r} needs a finite number")
        value = self._compiled.run(row, self._time, self._memory)[0]
        self._time += 1
        return float(value) if self._time > self._horizon else None
