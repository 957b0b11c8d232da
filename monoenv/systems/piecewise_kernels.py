"""The compiled step of a piecewise affine system, whose guards are decided exactly."""

from typing import Any, NamedTuple

import numpy as np
from numba import objmode

from monoenv.jit import inline, kernel
from monoenv.numeric import Floats, Ints
from monoenv.systems.exact_guard import holds_exactly

_TENS = np.array([float(10**k) for k in range(23)])  # the powers that floats hold exactly


class Piecewise(NamedTuple):
    """Affine pieces as sparse rows over (x, u, w). Its drive is the control itself."""

    state_bound: Floats
    when: Floats  # (pieces, choices): the option needed, or NaN
    first_row: Ints  # a piece's guards (≥ 0), then its next state
    row_start: Ints
    column: Ints
    coefficient: Floats
    constant: Floats
    sensitive: bool  # a guard or a negative term could magnify a rounding error without limit
    discontinuous: bool  # the next state may jump where the state crosses a guard
    places: Ints  # the decimal places of each coefficient


@inline
def _entry(j: int, x: Floats, u: Floats, w: Floats) -> Any:
    if j < len(x):
        return x[j]
    return u[j - len(x)] if j < len(x) + len(u) else w[j - len(x) - len(u)]


@inline
def _row(system: Piecewise, r: int, x: Floats, u: Floats, w: Floats) -> Any:
    """Return a row's value at (x, u, w), and a bound on its rounding error."""
    value = system.constant[r]
    size = abs(value)
    for k in range(system.row_start[r], system.row_start[r + 1]):
        term = system.coefficient[k] * _entry(system.column[k], x, u, w)
        value += term
        size += abs(term)
    return value, size * (system.row_start[r + 1] - system.row_start[r] + 5) * 2.0**-53


@inline
def _has_places(z: float, places: int) -> bool:
    return z == 0 or (places >= 0 and np.rint(z * _TENS[places]) / _TENS[places] == z)


@kernel
def _short_row(system: Piecewise, r: int, x: Floats, u: Floats, w: Floats) -> Any:
    """Return a row's exact value if its terms are short decimals, and otherwise NaN.

    The sum then has so few decimal places that only one such number lies within the error.
    """
    value, error = _row(system, r, x, u, w)
    places = 22
    while places >= 0 and error * _TENS[places] > 0.25:
        places -= 1
    short = places >= 0 and _has_places(system.constant[r], places)
    for k in range(system.row_start[r], system.row_start[r + 1]):
        short = short and _has_places(_entry(system.column[k], x, u, w), places - system.places[k])
    return np.rint(value * _TENS[places]) / _TENS[places] if short else np.nan


@kernel
def _tie_holds(system: Piecewise, r: int, x: Floats, u: Floats, w: Floats) -> Any:
    """Decide a guard that is too near its boundary for floats to tell."""
    value = _short_row(system, r, x, u, w)
    if not np.isnan(value):
        return value >= 0
    first, last = system.row_start[r], system.row_start[r + 1]
    row = system.constant[r], system.coefficient[first:].ctypes.data, last - first
    point = system.column[first:].ctypes.data, x.ctypes.data, len(x), u.ctypes.data
    with objmode(holds="boolean"):
        holds = holds_exactly(*row, *point)
    return holds  # noqa: RET504 - numba cannot return from inside objmode


@inline
def _applies(system: Piecewise, p: int, x: Floats, u: Floats, w: Floats) -> bool:
    for c in range(system.when.shape[1]):
        if system.when[p, c] != u[c] and not np.isnan(system.when[p, c]):
            return False
    for r in range(system.first_row[p], system.first_row[p + 1] - len(x)):
        value, error = _row(system, r, x, u, w)
        if value < -error or (value <= error and not _tie_holds(system, r, x, u, w)):
            return False
    return True


@kernel
def advance_piecewise(
    system: Piecewise, x: Floats, u: Floats, w: Floats, out: Floats, upward: bool
) -> None:
    """Apply the first piece whose guards hold in exact arithmetic, as the checker does.

    In a sensitive system all rounding goes one way: down for real steps and up for predictions, so
    that a run stays below the exact model, and the exact model below what predicted the run.
    A discontinuous one avoids rounding while it can, so that 0.1 + 0.2 meets a guard at 0.3.
    """
    lean = (1.0 if upward else -1.0) if system.sensitive else 0.0
    p = 0
    while p < len(system.when) and not _applies(system, p, x, u, w):
        p += 1
    for i in range(len(x)):
        out[i] = system.state_bound[i]
        if p < len(system.when):
            r = system.first_row[p + 1] - len(x) + i
            value = _short_row(system, r, x, u, w) if system.discontinuous else np.nan
            if np.isnan(value):
                value, error = _row(system, r, x, u, w)
                value += lean * error
            out[i] = min(max(value, 0.0), out[i]) + 0.0
