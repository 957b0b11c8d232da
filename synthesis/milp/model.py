"""A Pyomo model whose expressions carry their bounds, so that no big-M is ever guessed."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import pyomo.core as pyo

SLACK = 1e-9
"""What rounding may cost a comparison of constants. It is forgiven, so that a "no" is right."""


@dataclass(frozen=True, eq=False, slots=True)
class Term:
    """An affine expression, and an interval that holds it. Combine terms with `+`, `-` and `*`."""

    expression: Any
    low: float
    high: float

    @property
    def is_constant(self) -> bool:
        return isinstance(self.expression, float)

    def __add__(self, other: Term | float) -> Term:
        term = other if isinstance(other, Term) else constant(other)
        return Term(self.expression + term.expression, self.low + term.low, self.high + term.high)

    def __mul__(self, factor: float) -> Term:
        if factor == 1:
            return self
        if not factor:
            return ZERO
        factor = float(factor)
        low, high = sorted((factor * self.low, factor * self.high))
        return Term(factor * self.expression, low, high)

    def __neg__(self) -> Term:
        return self * -1

    def __sub__(self, other: Term | float) -> Term:
        return self + -other

    def __rsub__(self, other: float) -> Term:
        return -self + other

    __radd__ = __add__
    __rmul__ = __mul__


State = list[Term]


def constant(value: float) -> Term:
    return Term(float(value), float(value), float(value))


def constants(values: Iterable[float]) -> State:
    return [constant(value) for value in values]


ZERO, ONE = constant(0), constant(1)


def total(terms: Iterable[Term]) -> Term:
    return sum(terms, ZERO)


class Model:
    """A mixed-integer linear program. Every variable is bounded, and none has a user's name.

    Attributes:
        pyomo: The `ConcreteModel`, with `x` (variables), `rows` and `objective`.
        proving: Whether "infeasible" is to be a proof. What rounding could decide is then left
            open, and no bound is left looser than it need be.
        contradicted: Whether a constraint on constants alone has failed.
        splits: The parts that `split` made of each term and level.
        shares: Triples (part, term, flag) with `part = term · flag`, from `gate`.
    """

    def __init__(self, *, proving: bool = False) -> None:
        self.proving = proving
        self.pyomo = pyo.ConcreteModel()
        self.pyomo.x = pyo.VarList(starting_index=0)
        self.pyomo.rows = pyo.ConstraintList()
        self.pyomo.objective = pyo.Objective(expr=0.0)
        self.contradicted = False
        self.splits: dict[tuple[Term, float], tuple[Term, Term]] = {}
        self.shares: list[tuple[Term, Term, Term]] = []

    def variable(self, low: float, high: float) -> Term:
        """Return a new continuous variable, or a constant if the interval is a point."""
        if low >= high:
            self.contradicted |= bool(low > high + SLACK)
            return constant(high)
        x = self.pyomo.x.add()
        x.bounds = float(low), float(high)
        return Term(x, float(low), float(high))

    def variables(self, low: Iterable[float], high: Iterable[float]) -> State:
        return [self.variable(*interval) for interval in zip(low, high, strict=True)]

    def binary(self) -> Term:
        term = self.variable(0, 1)
        term.expression.domain = pyo.Binary
        return term

    def one_of(self, count: int) -> list[Term]:
        """Return `count` binary terms, exactly one of which is 1."""
        if count == 1:
            return [ONE]
        if count == 2:
            return [1 - (second := self.binary()), second]
        flags = [self.binary() for _ in range(count)]
        self.equal(total(flags), 1)
        return flags

    def both(self, first: Term, second: Term) -> Term:
        """Return the product of two binary terms. It needs no binary of its own."""
        if first.is_constant:
            return second * first.low
        if second.is_constant:
            return first * second.low
        product = self.variable(0, 1)
        self.at_most(product, first)
        self.at_most(product, second)
        self.at_most(first + second - 1, product)
        return product

    def at_most(self, left: Term, right: Term | float, when: Term = ONE) -> None:
        """Require `left ≤ right` if `when`, a whole number of at most 1, is 1."""
        excess = left - right
        if excess.high <= SLACK or when.high < 0.5:
            return
        if when.low < 0.5:
            excess = when if excess.low > SLACK else excess - excess.high * (1 - when)
        if excess.is_constant:
            self.contradicted = True
        else:
            self.pyomo.rows.add((None, excess.expression, 0.0))

    def equal(self, left: Term, right: Term | float, when: Term = ONE) -> None:
        """Like `at_most`, for `left = right`."""
        difference = left - right
        if when.low > 0.5 and not difference.is_constant:
            self.pyomo.rows.add((difference.expression, 0.0))
        else:
            self.at_most(difference, 0, when)
            self.at_most(-difference, 0, when)

    def define(self, term: Term, low: float, high: float) -> Term:
        """Return a variable that equals `term`, and confine it to an interval."""
        named = self.variable(max(low, term.low), min(high, term.high))
        self.equal(named, term)
        return named

    def split(self, term: Term, level: float) -> tuple[Term, Term]:
        """Return `min(term, level)` and the rest. All callers share one binary, if it needs any."""
        if term.high <= level:
            return term, ZERO
        if term.low >= level:
            return constant(level), term - level
        if (term, level) not in self.splits:
            below, rest = self.variable(term.low, level), self.variable(0, term.high - level)
            full = self.binary()
            self.equal(below + rest, term)
            self.at_most(-below, -level, when=full)
            self.at_most(rest, 0, when=1 - full)
            self.splits[term, level] = below, rest
        return self.splits[term, level]

    def gate(self, term: Term, flag: Term) -> tuple[Term, Term]:
        """Return `term · flag` and `term · (1 − flag)`, for a binary flag and a term ≥ 0."""
        if flag.is_constant:
            return term * flag.low, term * (1 - flag.low)
        if term.is_constant:
            return flag * term.low, (1 - flag) * term.low
        on, off = self.variable(0, term.high), self.variable(0, term.high)
        self.equal(on + off, term)
        for part, share in ((on, flag), (off, 1 - flag)):
            self.at_most(part, term.high * share)
            self.at_most(term.low * share, part)
            self.shares.append((part, term, share))
        return on, off

    def minimise(self, term: Term) -> None:
        self.pyomo.objective.set_value(term.expression)
        self.pyomo.objective.sense = pyo.minimize

    def maximise(self, term: Term) -> None:
        self.pyomo.objective.set_value(term.expression)
        self.pyomo.objective.sense = pyo.maximize
