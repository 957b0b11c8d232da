"""Prove that each division, root, logarithm and power has a value, all over the ranges."""

from collections.abc import Sequence

import numpy as np

from monoenv.errors import located
from monoenv.jit import packed
from monoenv.systems.equations import tape as t
from monoenv.systems.equations.bound_kernels import enclose
from monoenv.systems.equations.compiler import Risk
from monoenv.systems.equations.syntax import error_at

_MOST_BOXES = 20_000
_FINEST = 1e-9  # of a range
_NEAR_ZERO = 1e-100
_MOST_NAMED = 8
_WORDS = {
    t.DIVIDE: "the divisor may be 0",
    t.SQRT: "what is under the root may be negative",
    t.LOG: "the argument of log may be 0 or less",
    t.POWER: "the base of this power may be negative, or 0 under an exponent that is not positive",
}

_Ends = list[tuple[float, float]]


class Domains:
    """Splits the ranges until an operand is safe in each piece, or one piece is an example.

    Args:
        tape: The operands of the risks, in their order.
    """

    def __init__(self, tape: t.Tape, names: Sequence[str]) -> None:
        self._tape, self._names, self._box = tape, names, t.box_for(tape)
        self._packed = packed(tape), packed(self._box)
        options = np.split(tape.option, tape.first_option[1:]) if len(tape.option) else []
        self._options = {tape.variables + c: np.unique(own) for c, own in enumerate(options)}

    def check(self, risks: Sequence[Risk]) -> None:
        k = 0
        for risk in risks:
            with located(risk.site.key):
                self._check(risk, k)
            k += len(risk.operands)

    def _bound(self, k: int, slots: list[int], ends: _Ends) -> tuple[float, float]:
        for slot, (low, high) in zip(slots, ends, strict=True):
            self._box.low[slot], self._box.high[slot] = low, high
        return enclose(*self._packed, k, True)

    def _ranges(self, k: int) -> tuple[list[int], _Ends]:
        rows = self._tape.code[self._tape.rows(k)]
        slots = sorted(rows[rows[:, 0] == t.LOAD, 1].tolist())
        return slots, [(float(self._tape.low[s]), float(self._tape.high[s])) for s in slots]

    def _halves(self, slot: int, low: float, high: float) -> _Ends:
        middle = (low + high) / 2
        if (values := self._options.get(slot)) is None:
            return [(low, middle), (middle, high)]
        return [(low, values[values <= middle].max()), (values[values > middle].min(), high)]

    def _check(self, risk: Risk, k: int) -> None:
        may_be_zero = risk.operation == t.SQRT or (
            risk.operation == t.POWER and self._bound(k + 1, *self._ranges(k + 1))[0] > 0
        )
        slots, whole = self._ranges(k)

        def safe(ends: _Ends) -> bool:
            low, high = self._bound(k, slots, ends)
            either = risk.operation == t.DIVIDE and high < -_NEAR_ZERO
            return either or low >= (0 if may_be_zero else _NEAR_ZERO)

        pending, boxes = [whole], 0
        while pending:
            if safe(ends := pending.pop()):
                continue
            corners = ([(pair[side], pair[side]) for pair in ends] for side in (0, 1))
            if (example := next((c for c in corners if not safe(c)), None)) is not None:
                raise self._refusal(risk, slots, example, "as at")
            shares = [(b - a) / (B - A or 1) for (a, b), (A, B) in zip(ends, whole, strict=True)]
            boxes += 1
            if max(shares) < _FINEST or boxes > _MOST_BOXES:
                raise self._refusal(risk, slots, ends, "as near")
            s = shares.index(max(shares))
            pending += (
                [*ends[:s], half, *ends[s + 1 :]] for half in self._halves(slots[s], *ends[s])
            )

    def _refusal(self, risk: Risk, slots: list[int], ends: _Ends, opening: str) -> Exception:
        values = [f"{self._names[s]} = {end[0]:.6g}" for s, end in zip(slots, ends, strict=True)]
        listed = ", ".join(values[:_MOST_NAMED] + ["..."] * (len(values) > _MOST_NAMED))
        example = f", {opening} {listed}" * bool(values)
        fix = ". Narrow the ranges, or keep it away from there with max(...)" * bool(values)
        return error_at(risk.token, f"{_WORDS[risk.operation]}{example}{fix}")
