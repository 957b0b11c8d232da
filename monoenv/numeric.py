"""Array types, and the exact meaning of a number.

A float in a scenario, formula or certificate stands for the shortest decimal that prints it:
0.1 is one tenth. So ratios of 0.4, 0.3 and 0.3 add up to exactly 1.
"""

import math
from collections.abc import Iterable
from decimal import Decimal
from fractions import Fraction
from functools import lru_cache
from numbers import Real

import numpy as np
from numpy.typing import NDArray

from monoenv.errors import InputError
from monoenv.limits import MAX_MAGNITUDE

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Indices = NDArray[np.uint32]  # unsigned, so that kernels skip the test for negative indices

TOLERANCE = 1e-9
"""In everyday units, a step is a violation when its robustness is below minus this."""


@lru_cache(maxsize=1 << 16)
def _decimal(value: float) -> Fraction:
    if not math.isfinite(value):
        raise InputError(f"expected a finite number, not {value}")
    return Fraction(Decimal(repr(value)))


def exact(value: float | Fraction) -> Fraction:
    """Return the rational number that `value` stands for.

    >>> exact(0.1)
    Fraction(1, 10)
    """
    return value if isinstance(value, Fraction) else _decimal(float(value))


def decimal_places(value: float) -> int:
    """Return the number of digits after the point, in the decimal that `value` stands for."""
    return max(-int(Decimal(repr(value)).normalize().as_tuple().exponent), 0)


def float_above(value: Fraction) -> float:
    """Return the least float that stands for `value` or more."""
    nearest = float(value)
    return nearest if exact(nearest) >= value else math.nextafter(nearest, math.inf)


def amount(value: object, what: str, *, positive: bool = False, signed: bool = False) -> float:
    """Return `value` as a finite float, by default not negative, or say what is wrong with it."""
    if isinstance(value, bool) or not isinstance(value, float | int | Real):
        raise InputError(f"{what} must be a number, not {value!r}")
    if not -MAX_MAGNITUDE <= value <= MAX_MAGNITUDE:  # type: ignore[operator]
        raise InputError(f"{what} must be finite and at most {MAX_MAGNITUDE:g}, not {value}")
    number = float(value)
    if positive and number < 1 / MAX_MAGNITUDE:
        raise InputError(f"{what} must be above 0, not {value}")
    if number < 0 and not signed:
        raise InputError(f"{what} must not be negative, but is {value}")
    return number + 0.0  # turns -0.0 into 0.0


def count(value: object, what: str, least: int, most: int) -> int:
    """Return `value` as a whole number from `least` to `most`, or say what is wrong with it."""
    if isinstance(value, bool) or not isinstance(value, int | np.integer):
        raise InputError(f"{what} must be a whole number, not {value!r}")
    if not least <= value <= most:
        raise InputError(f"{what} must be from {least:,} to {most:,}, not {value}")
    return int(value)


def floats(values: Iterable[float | Fraction]) -> Floats:
    return np.array([float(value) for value in values], dtype=np.float64)


def ints(values: Iterable[int]) -> Ints:
    return np.array(list(values), dtype=np.int64)


def indices(values: Iterable[int]) -> Indices:
    return np.array(list(values), dtype=np.uint32)
