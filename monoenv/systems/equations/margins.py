"""Conditions of a formula as expressions on a tape, which are 0 or more where they hold."""

import math
from collections.abc import Iterable
from fractions import Fraction
from functools import partial, reduce

import numpy as np

from monoenv.numeric import exact, float_above, indices
from monoenv.stl import formula as f
from monoenv.systems.equations import tape as t
from monoenv.systems.equations.formulas import half_gap
from monoenv.systems.equations.system import EquationSystem


class _Margin:
    def __init__(self, system: EquationSystem, condition: f.Formula) -> None:
        self._system = system
        self.code: list[tuple[int, int, int]] = []
        self.number: list[float] = []
        self._emit(condition)

    def _make(self, operation: int, a: int = 0, b: int = 0, number: float = 0.0) -> int:
        self.code.append((operation, a, b))
        self.number.append(number)
        return len(self.code) - 1

    def _number(self, value: Fraction) -> int:
        """A number that no float stands for is a sum, whose outward rounding holds it."""
        below = -float_above(-value)
        place = self._make(t.NUMBER, number=below)
        if exact(below) == value:
            return place
        return self._make(t.ADD, place, self._make(t.NUMBER, number=math.ulp(below)))

    def _emit(self, node: f.Formula) -> int:
        if not isinstance(node, f.Predicate):  # a temporal operator here spans only one step
            either = isinstance(node, f.Or)
            parts = [self._emit(child) for child in node.children]
            parts = parts or [self._make(t.NUMBER, number=-1.0 if either else 1.0)]
            return reduce(partial(self._make, t.MAX if either else t.MIN), parts)
        unit = abs(node.terms[0][1]) if len(node.terms) == 1 else 1
        result = self._number((node.bound + half_gap(self._system, node)) / unit)
        for name, a in node.terms:
            signal = self._make(t.LOAD, self._system.slots[name])
            term = self._make(t.MULTIPLY, self._number(a / unit), signal)
            result = self._make(t.SUBTRACT, result, term)
        return result


def with_margins(system: EquationSystem, conditions: Iterable[f.Formula]) -> t.Tape:
    """Return the next value of each variable, and then the margin of each condition."""
    tape, n = system.tape, len(system.state_names)
    margins, size = [_Margin(system, condition) for condition in conditions], int(tape.first[n])
    rows = np.array([row for margin in margins for row in margin.code], np.uint32).reshape(-1, 3)
    lengths = indices(len(margin.code) for margin in margins)
    return tape._replace(
        code=np.vstack([tape.code[:size], rows]),
        number=np.append(tape.number[:size], [x for margin in margins for x in margin.number]),
        sign=np.zeros(size + len(rows), np.int8),
        first=np.append(tape.first[: n + 1], size + lengths.cumsum()).astype(np.uint32),
        result=np.append(tape.result[:n], lengths - 1).astype(np.uint32),
        tree=np.append(tape.tree[:n], np.ones(len(margins), np.bool_)),
    )
