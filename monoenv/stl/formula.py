"""The syntax tree of STL formulas. Each node knows its text and its robustness."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from monoenv.errors import InputError
from monoenv.limits import MAX_FORMULA_DEPTH, MAX_HORIZON
from monoenv.numeric import Floats, count
from monoenv.stl.notation import inequality_text, interval_text
from monoenv.stl.signals import checked, folded, sliding, until


@dataclass(frozen=True, repr=False, eq=False)
class Formula:
    """An STL formula. Combine formulas with `&`, `|`, `~` and the methods below.

    A signal satisfies a formula when its robustness is 0 or more.

    Attributes:
        horizon: How many steps after the first decide the formula (h); `math.inf` if unbounded.
    """

    horizon: float = field(init=False)
    _depth: int = field(init=False)
    _hash: int = field(init=False)

    def __post_init__(self) -> None:
        depth = 1
        horizon: float = 0
        for child in self.children:
            if not isinstance(child, Formula):
                raise InputError(f"expected a formula, not {child!r}")
            depth, horizon = max(depth, child._depth + 1), max(horizon, child.horizon)
        horizon += self._reach()
        if depth > MAX_FORMULA_DEPTH:
            raise InputError(f"the formula is nested more than {MAX_FORMULA_DEPTH} deep")
        if MAX_HORIZON < horizon < math.inf:
            raise InputError(f"the formula's horizon is {horizon:,}; the limit is {MAX_HORIZON:,}")
        object.__setattr__(self, "horizon", horizon)
        object.__setattr__(self, "_depth", depth)
        object.__setattr__(self, "_hash", hash((type(self), self._parts())))

    @property
    def children(self) -> tuple[Formula, ...]:
        """The operands."""
        return ()

    def _parts(self) -> tuple[Any, ...]:
        """The arguments that build this formula."""
        return self.children

    def _reach(self) -> float:
        """What this operator adds to the horizon."""
        return 0

    @property
    def variables(self) -> frozenset[str]:
        """The names of the signals that the formula reads."""
        return frozenset(name for atom in predicates(self) for name, _ in atom.terms)

    def robustness(self, signals: Mapping[str, ArrayLike]) -> Floats:
        """Return ρ at each time whose window is complete: `length - horizon` values."""
        arrays, length = checked(signals, sorted(self.variables) or list(signals))
        return _evaluate(self, arrays, length) if length > self.horizon else np.empty(0)

    def _combine(self, operands: list[Floats], size: int) -> Floats:
        """The robustness at the first `size` times, from that of the children."""
        raise TypeError(f"cannot evaluate a {type(self).__name__}")

    def always(self, start: int = 0, end: int | None = None) -> Formula:
        """G[start, end], for ever if `end` is None."""
        return Always(self, start, end)

    def eventually(self, start: int = 0, end: int | None = None) -> Formula:
        """F[start, end]."""
        return Eventually(self, start, end)

    def until(self, goal: Formula, start: int = 0, end: int | None = None) -> Formula:
        """self U[start, end] goal."""
        return Until(self, goal, start, end)

    def implies(self, conclusion: Formula) -> Formula:
        """`conclusion` holds, or this formula does not."""
        return Implies(self, conclusion)

    def __and__(self, other: Formula) -> Formula:
        return And((*self.operands, other) if isinstance(self, And) else (self, other))

    def __or__(self, other: Formula) -> Formula:
        return Or((*self.operands, other) if isinstance(self, Or) else (self, other))

    def __invert__(self) -> Formula:
        return Not(self)

    def __bool__(self) -> bool:
        raise InputError("a formula has no truth value: write &, | and ~ for and, or and not")

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Formula) or type(other) is not type(self):
            return False
        return self is other or (self._hash == other._hash and self._parts() == other._parts())

    def __hash__(self) -> int:
        return self._hash

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), self._parts()  # string hashes differ between processes

    def __str__(self) -> str:
        raise TypeError(f"cannot print a {type(self).__name__}")

    def __repr__(self) -> str:
        return f"parse({str(self)!r})"


@dataclass(frozen=True, repr=False, eq=False)
class Predicate(Formula):
    """Σ coefficient · signal ≤ bound, with robustness `bound - Σ`. Build one with `var`."""

    terms: tuple[tuple[str, Fraction], ...]
    bound: Fraction

    def _parts(self) -> tuple[Any, ...]:
        return self.terms, self.bound

    def __str__(self) -> str:
        return inequality_text(self.terms, self.bound)


@dataclass(frozen=True, repr=False, eq=False)
class _Unary(Formula):
    operand: Formula

    @property
    def children(self) -> tuple[Formula, ...]:
        return (self.operand,)


@dataclass(frozen=True, repr=False, eq=False)
class Not(_Unary):
    """Negation."""

    def _combine(self, operands: list[Floats], size: int) -> Floats:
        return -operands[0]

    def __str__(self) -> str:
        return f"not {_tight(self.operand)}"


@dataclass(frozen=True, repr=False, eq=False)
class Named(_Unary):
    """A formula that text refers to by one word, such as `congestion_free`."""

    name: str

    def _parts(self) -> tuple[Any, ...]:
        return self.operand, self.name

    def _combine(self, operands: list[Floats], size: int) -> Floats:
        return operands[0]

    def __str__(self) -> str:
        return self.name


@dataclass(frozen=True, repr=False, eq=False)
class _Connective(Formula):
    operands: tuple[Formula, ...]

    def __post_init__(self) -> None:
        object.__setattr__(self, "operands", tuple(self.operands))
        super().__post_init__()

    @property
    def children(self) -> tuple[Formula, ...]:
        return self.operands

    def _parts(self) -> tuple[Any, ...]:
        return (self.operands,)


@dataclass(frozen=True, repr=False, eq=False)
class And(_Connective):
    """Conjunction; `true` when it has no operands."""

    def _combine(self, operands: list[Floats], size: int) -> Floats:
        return folded(np.minimum, math.inf, operands, size)

    def __str__(self) -> str:
        return " and ".join(map(_grouped, self.operands)) or "true"


@dataclass(frozen=True, repr=False, eq=False)
class Or(_Connective):
    """Disjunction; `false` when it has no operands."""

    def _combine(self, operands: list[Floats], size: int) -> Floats:
        return folded(np.maximum, -math.inf, operands, size)

    def __str__(self) -> str:
        return " or ".join(map(_grouped, self.operands)) or "false"


@dataclass(frozen=True, repr=False, eq=False)
class Implies(Formula):
    """Implication."""

    premise: Formula
    conclusion: Formula

    @property
    def children(self) -> tuple[Formula, ...]:
        return self.premise, self.conclusion

    def _combine(self, operands: list[Floats], size: int) -> Floats:
        return np.maximum(-operands[0][:size], operands[1][:size])

    def __str__(self) -> str:
        return f"{_grouped(self.premise)} implies {_grouped(self.conclusion)}"


def _interval_end(start: int, end: int | None) -> float:
    count(start, "the start of an interval", 0, MAX_HORIZON)
    if end is None:
        return math.inf
    if count(end, "the end of an interval", 0, MAX_HORIZON) < start:
        raise InputError(f"the interval [{start},{end}] ends before it starts")
    return int(end)


@dataclass(frozen=True, repr=False, eq=False)
class _Temporal(_Unary):
    start: int = 0
    end: int | None = None

    def _parts(self) -> tuple[Any, ...]:
        return self.operand, self.start, self.end

    def _reach(self) -> float:
        return _interval_end(self.start, self.end)


@dataclass(frozen=True, repr=False, eq=False)
class Always(_Temporal):
    """G[start, end]: the operand holds at every step of the interval."""

    def _combine(self, operands: list[Floats], size: int) -> Floats:
        return sliding(np.minimum, operands[0][self.start :], int(self._reach()) - self.start + 1)

    def __str__(self) -> str:
        return f"G{interval_text(self.start, self.end)} {_tight(self.operand)}"


@dataclass(frozen=True, repr=False, eq=False)
class Eventually(_Temporal):
    """F[start, end]: the operand holds at some step of the interval."""

    def _combine(self, operands: list[Floats], size: int) -> Floats:
        return sliding(np.maximum, operands[0][self.start :], int(self._reach()) - self.start + 1)

    def __str__(self) -> str:
        return f"F{interval_text(self.start, self.end)} {_tight(self.operand)}"


@dataclass(frozen=True, repr=False, eq=False)
class Until(Formula):
    """hold U[start, end] goal: `hold` is needed from now up to and including the goal's step."""

    hold: Formula
    goal: Formula
    start: int = 0
    end: int | None = None

    @property
    def children(self) -> tuple[Formula, ...]:
        return self.hold, self.goal

    def _parts(self) -> tuple[Any, ...]:
        return self.hold, self.goal, self.start, self.end

    def _reach(self) -> float:
        return _interval_end(self.start, self.end)

    def _combine(self, operands: list[Floats], size: int) -> Floats:
        return until(operands[0], operands[1], self.start, int(self._reach()), size)

    def __str__(self) -> str:
        return f"{_tight(self.hold)} U{interval_text(self.start, self.end)} {_tight(self.goal)}"


TRUE = And(())
FALSE = Or(())


def _grouped(operand: Formula) -> str:
    """Write an operand of a connective."""
    loose = isinstance(operand, And | Or | Implies | Until) and operand.children
    return f"({operand})" if loose else str(operand)


def _tight(operand: Formula) -> str:
    """Write an operand of an operator that binds tighter than a comparison."""
    return f"({operand})" if isinstance(operand, Predicate) else _grouped(operand)


def _evaluate(formula: Formula, arrays: Mapping[str, Floats], length: int) -> Floats:
    """Compute each distinct node once, and keep only those that are read again."""
    readers: Counter[Formula] = Counter()
    pending = [formula]
    while pending:
        node = pending.pop()
        readers[node] += 1
        if readers[node] == 1:
            pending.extend(node.children)
    shared: dict[Formula, Floats] = {}

    def visit(node: Formula) -> Floats:
        if node in shared:
            return shared[node]
        if isinstance(node, Predicate):
            result = np.full(length, float(node.bound))
            for name, a in node.terms:
                result -= arrays[name] if a == 1 else float(a) * arrays[name]
        else:
            result = node._combine(list(map(visit, node.children)), length - int(node.horizon))
        if readers[node] > 1:
            shared[node] = result
        return result

    return visit(formula)


def predicates(formula: Formula) -> Iterator[Predicate]:
    """Yield each distinct predicate of the formula, from left to right."""
    seen: set[Formula] = set()
    pending = [formula]
    while pending:
        node = pending.pop()
        if node not in seen:
            seen.add(node)
            pending.extend(reversed(node.children))
            if isinstance(node, Predicate):
                yield node
