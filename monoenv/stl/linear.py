"""Linear expressions over named signals, with exact coefficients."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from fractions import Fraction

from monoenv.errors import InputError
from monoenv.numeric import exact
from monoenv.stl.formula import Predicate

_LARGEST = 10**100


@dataclass(frozen=True)
class Linear:
    """Σ coefficient · signal + constant. Comparing two gives a `Predicate`."""

    terms: tuple[tuple[str, Fraction], ...] = ()
    constant: Fraction = Fraction(0)

    __array_ufunc__ = None  # so that a NumPy scalar on the left defers to this class

    def __post_init__(self) -> None:
        for number in (self.constant, *(a for _, a in self.terms)):
            if max(abs(number.numerator), number.denominator) > _LARGEST:
                raise InputError("a number in the formula needs more than 100 digits")

    def __add__(self, other: Operand) -> Linear:
        return total((self, _linear(other)))

    __radd__ = __add__

    def __neg__(self) -> Linear:
        return self * -1

    def __sub__(self, other: Operand) -> Linear:
        return self + -_linear(other)

    def __rsub__(self, other: Operand) -> Linear:
        return -self + other

    def __mul__(self, other: Operand) -> Linear:
        scaled, factor = self, _linear(other)
        if factor.terms:
            scaled, factor = factor, scaled
        if factor.terms:
            raise InputError("a product of two signals is not linear")
        k = factor.constant
        return Linear(tuple((name, k * a) for name, a in scaled.terms if k), k * scaled.constant)

    __rmul__ = __mul__

    def __truediv__(self, other: Operand) -> Linear:
        divisor = _linear(other)
        if divisor.terms or not divisor.constant:
            raise InputError("a divisor must be a number other than 0")
        return self * (1 / divisor.constant)

    def __le__(self, other: Operand) -> Predicate:
        difference = self - other
        return Predicate(difference.terms, -difference.constant)

    def __ge__(self, other: Operand) -> Predicate:
        return _linear(other).__le__(self)

    # Robustness cannot tell a strict inequality from the other kind.
    __lt__ = __le__
    __gt__ = __ge__


Operand = Linear | float | Fraction


def _linear(value: Operand) -> Linear:
    return value if isinstance(value, Linear) else Linear((), exact(value))


def total(parts: Iterable[Linear]) -> Linear:
    """Add expressions in one pass. Terms come out sorted by name, so equal sums compare equal."""
    terms: dict[str, Fraction] = {}
    constant = Fraction(0)
    for part in parts:
        constant += part.constant
        for name, a in part.terms:
            terms[name] = terms.get(name, 0) + a
    return Linear(tuple(sorted((name, a) for name, a in terms.items() if a)), constant)


def var(name: str) -> Linear:
    """Return the signal called `name`.

    >>> 2 * var("a") + var("b") <= 1
    parse('2*a + b <= 1')
    """
    return Linear(((name, Fraction(1)),))
