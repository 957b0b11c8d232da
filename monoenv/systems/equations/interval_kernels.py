"""Interval arithmetic, rounded outward.

As everywhere, a float stands for the shortest decimal that prints it. A result holds both the exact
value for any reals between such ends, and what floats give for any floats between them. Results
that are plainly exact are not widened, so that a queue can be shown to stay at or above 0.

The C library's `exp`, `log`, `pow`, `sin`, `cos` and `tanh` are trusted to 8 units in the last
place. No lower end is ever +inf, and no upper end -inf, so nothing here gives NaN.
"""

import math

import numpy as np

from monoenv.jit import inline, kernel

Interval = tuple[float, float]

TINY, _HUGE = 1e-300, 1e300
_SLACK = 2.0**-50  # eight roundings
LIBRARY_SLACK = 2.0**-48
_TURN = math.tau


@inline
def _short(a: float) -> bool:
    """Whether `a` is the very decimal that prints it, with bits to spare."""
    return abs(a) < 1e6 and a * 256.0 == np.floor(a * 256.0)


@inline
def sum_below(a: float, b: float) -> float:
    total = a + b
    if a == 0 or b == 0 or total == 0 or (_short(a) and _short(b)):
        return total
    low = min(total, _HUGE) - ((abs(a) + abs(b)) * _SLACK + TINY)
    if b > 0:
        low = max(low, a)
    if a > 0:
        low = max(low, b)
    return max(low, 0.0) if total > 0 else low


@inline
def sum_above(a: float, b: float) -> float:
    return -sum_below(-a, -b)


@inline
def _lowered(value: float, positive: bool, gain: float) -> float:
    """Round a product or a quotient down. `gain` is what a tiny operand's error may grow by."""
    value = min(value, _HUGE)
    low = value - (abs(value) * _SLACK + TINY * (1.0 + min(gain, _HUGE)))
    return max(low, 0.0) if positive else low


@inline
def product_below(a: float, b: float) -> float:
    if a == 0 or b == 0:
        return 0.0
    product = a * b
    if abs(a) == 1 or abs(b) == 1 or (_short(product) and _short(a) and _short(b)):
        return min(product, _HUGE)
    return _lowered(product, (a > 0) == (b > 0), abs(a) + abs(b))


@inline
def _quotient_below(a: float, b: float) -> float:
    quotient = a / b
    if a == 0 or abs(a) == abs(b) or abs(b) == 1:
        return quotient
    if _short(quotient) and _short(a) and _short(b) and quotient * b == a:
        return quotient
    return _lowered(quotient, (a > 0) == (b > 0), 1.0 / abs(b))


@kernel
def times(a: float, A: float, b: float, B: float) -> Interval:
    """Multiply [a, A] by [b, B]."""
    if a < 0 < A:
        a, A, b, B = b, B, a, A
    if A <= 0:
        a, A, b, B = -A, -a, -B, -b
    if a >= 0:
        return product_below(a if b >= 0 else A, b), -product_below(A if B >= 0 else a, -B)
    low = min(product_below(a, B), product_below(A, b))  # 0 lies inside both
    return low, -min(product_below(-a, b), product_below(-A, B))


@kernel
def over(a: float, A: float, b: float, B: float) -> Interval:
    """Divide the finite [a, A] by the finite [b, B]."""
    if B < 0:
        a, A, b, B = -A, -a, -B, -b
    if b < 1e-150:
        return -np.inf, np.inf
    return _quotient_below(a, B if a >= 0 else b), -_quotient_below(-A, b if A >= 0 else B)


@inline
def magnitude(a: float, A: float) -> Interval:
    return max(max(a, -A), 0.0), max(-a, A)


@inline
def below(value: float) -> float:
    """Round down what the C library returned. The sign is kept."""
    return _lowered(value * (1 - math.copysign(LIBRARY_SLACK, value)), value >= 0, 0.0)


@inline
def above(value: float) -> float:
    return -below(-value)


@inline
def _argument(a: float, A: float) -> Interval:
    """Return floats that lie around the decimals for which the ends stand."""
    return a if _short(a) else below(a), A if _short(A) else above(A)


@kernel
def root(a: float, A: float) -> Interval:
    """The square root of what is not negative."""
    a, A = _argument(max(a, 0.0), max(A, 0.0))
    low, high = math.sqrt(a), math.sqrt(A)
    exact_low, exact_high = _short(low) and low * low == a, _short(high) and high * high == A
    return low if exact_low else below(low), high if exact_high else above(high)


@kernel
def power(a: float, A: float, b: float, B: float) -> Interval:
    """Raise what is not negative of [a, A] to [b, B]. It is monotone in each of the two."""
    a, A = _argument(max(a, 0.0), max(A, 0.0))
    b, B = _argument(b, B)
    low, high = np.inf, 0.0
    for base, exponent in ((a, b), (a, B), (A, b), (A, B)):
        value = base**exponent
        exact = base == 1 or exponent == 0 or (base == 0 and exponent > 0)
        low = min(low, value if exact else below(value))
        high = max(high, value if exact else above(value + TINY))
    return low, high


@kernel
def exponential(a: float, A: float) -> Interval:
    a, A = _argument(a, A)
    low, high = below(math.exp(a)), above(math.exp(A) + TINY)
    return max(low, 1.0) if a >= 0 else low, min(high, 1.0) if A <= 0 else high


@kernel
def logarithm(a: float, A: float) -> Interval:
    a, A = _argument(max(a, 0.0), max(A, TINY))
    return below(math.log(a)) if a > 0 else -np.inf, above(math.log(A))


@kernel
def saturation(a: float, A: float) -> Interval:
    """The hyperbolic tangent."""
    a, A = _argument(a, A)
    return max(below(math.tanh(a)), -1.0), min(above(math.tanh(A)), 1.0)


@kernel
def wave(a: float, A: float, cosine: bool) -> Interval:
    """The sine, or the cosine."""
    a, A = _argument(a, A)
    first, last = (math.cos(a), math.cos(A)) if cosine else (math.sin(a), math.sin(A))
    low, high = max(below(min(first, last)), -1.0), min(above(max(first, last)), 1.0)
    doubt, peak = 1e-12 * (1 + abs(a) + abs(A)), 0.0 if cosine else 0.25
    start, end = a / _TURN - peak - doubt, A / _TURN - peak + doubt  # in turns from a peak
    if np.floor(end) >= start:
        high = 1.0
    if np.floor(end - 0.5) >= start - 0.5:
        low = -1.0
    return low, high
