"""Polyhedra in exact arithmetic, with strict inequalities. Variables are numbered from 0."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import NamedTuple

from monoenv.numeric import exact

Affine = Mapping[int, Fraction]
"""The nonzero coefficient of each variable, and the constant under the key `ONE`."""
ONE = -1
_TINY = -2  # a positive number below all others, which turns > into ≥
_ZERO = Fraction(0)


class Inequality(NamedTuple):
    """`form` ≥ 0, or > 0 if it is strict."""

    form: Affine
    strict: bool = False

    def negated(self) -> "Inequality":
        return Inequality(add({}, self.form, -1), not self.strict)


Polyhedron = tuple[Inequality, ...]


class OutOfBudgetError(Exception):
    """The work allowed is used up."""


@dataclass
class Budget:
    """Work is counted in arithmetic operations, so that every machine stops at the same place."""

    left: float

    def spend(self, work: int) -> None:
        self.left -= work
        if self.left < 0:
            raise OutOfBudgetError


def affine(coefficients: Iterable[float], constant: float = 0.0) -> Affine:
    return {j: exact(a) for j, a in (*enumerate(coefficients), (ONE, constant)) if a}


def add(form: Affine, other: Affine, factor: Fraction | int = 1) -> Affine:
    """Return `form + factor * other`."""
    total = dict(form)
    for j, a in other.items():
        total[j] = total.get(j, _ZERO) + factor * a
        if not total[j]:
            del total[j]
    return total


def substitute(form: Affine, variable: int, zero: Affine) -> Affine:
    """Remove a variable from `form`, by the equation `zero` = 0."""
    return add(form, zero, -form[variable] / zero[variable]) if variable in form else form


def box(tops: Iterable[float]) -> Polyhedron:
    """Return the upper limits of the first variables."""
    return tuple(Inequality({j: Fraction(-1), **affine((), top)}) for j, top in enumerate(tops))


def find_point(
    polyhedron: Iterable[Inequality], budget: Budget, signed: Collection[int] = ()
) -> dict[int, Fraction] | None:
    """Return a point, without its zeros, or None if there is none.

    Only the `signed` variables may be negative. This is the criss-cross method with the
    least-index rule, which always ends.

    >>> below_one = Inequality(affine([-1], 1), strict=True)
    >>> find_point([below_one, Inequality(affine([1], -1))], Budget(100)) is None
    True
    """
    given = [{**form, _TINY: Fraction(-1)} if strict else form for form, strict in polyhedron]
    size = 1 + max((j for form in given for j in form if j >= 0), default=0)
    # Each row gives a basic variable by the others. Variable j + size is the negative part of j.
    rows: dict[int, Affine] = {
        2 * size + i: {**form, **{j + size: -form[j] for j in signed if j in form}}
        for i, form in enumerate(given)
    }
    budget.spend(sum(map(len, given)) // 4 + 1)
    while below := [i for i, row in rows.items() if (row.get(ONE, 0) or row.get(_TINY, 0)) < 0]:
        leaving = min(below)
        row = rows.pop(leaving)
        entering = min((j for j, a in row.items() if j >= 0 and a > 0), default=None)
        if entering is None:
            return None
        zero = {**row, leaving: Fraction(-1)}
        rows[entering] = {entering: Fraction(1)}
        budget.spend(len(rows) // 4 + len(zero) * sum(entering in r for r in rows.values()))
        rows = {i: substitute(r, entering, zero) for i, r in rows.items()}
    tiny = Fraction(1, 10)
    while any(r.get(ONE, 0) + tiny * r.get(_TINY, 0) < 0 for r in rows.values()):
        tiny /= 10
    value = {i: r.get(ONE, 0) + tiny * r.get(_TINY, 0) for i, r in rows.items()}
    return {j: z for j in range(size) if (z := value.get(j, _ZERO) - value.get(j + size, _ZERO))}


def subtract(parts: Iterable[Polyhedron], hole: Polyhedron, budget: Budget) -> list[Polyhedron]:
    """Return disjoint, nonempty polyhedra that cover what `hole` leaves of `parts`."""
    left = []
    for part in parts:
        if find_point((*part, *hole), budget) is None:
            left.append(part)
            continue
        for side in hole:
            if find_point(outside := (*part, side.negated()), budget) is not None:
                left.append(outside)
                part = (*part, side)
    return left


def project(polyhedron: Polyhedron, variables: Sequence[int], budget: Budget) -> Polyhedron:
    """Eliminate signed variables, by Fourier and Motzkin's method."""
    for j in variables:
        lower = [row for row in polyhedron if row.form.get(j, 0) > 0]
        upper = [row for row in polyhedron if row.form.get(j, 0) < 0]
        budget.spend(len(lower) * sum(len(row.form) for row in upper))
        polyhedron = (
            *(row for row in polyhedron if j not in row.form),
            *(
                Inequality(substitute(low.form, j, high.form), low.strict or high.strict)
                for low in lower
                for high in upper
            ),
        )
    return polyhedron
