"""Recorded signals, and the temporal operators as operations on whole arrays."""

import math
from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike

from monoenv.errors import InputError
from monoenv.numeric import Floats


def _signal(signals: Mapping[str, ArrayLike], name: str) -> Floats:
    if name not in signals:
        raise InputError(f"the formula reads the signal {name!r}, which was not given")
    try:
        values = np.asarray(signals[name], dtype=np.float64)
    except (TypeError, ValueError):
        raise InputError(f"the signal {name!r} must hold numbers") from None
    if values.ndim != 1:
        raise InputError(f"the signal {name!r} must have one axis, not shape {values.shape}")
    if not (finite := np.isfinite(values)).all():
        step = int(np.argmin(finite))
        raise InputError(f"the signal {name!r} is {values[step]} at step {step}")
    return values


def checked(
    signals: Mapping[str, ArrayLike], names: Sequence[str]
) -> tuple[dict[str, Floats], int]:
    """Return the named signals as arrays, and the length that they share."""
    arrays = {name: _signal(signals, name) for name in names}
    length = len(arrays[names[0]]) if names else 0
    for name, values in arrays.items():
        if len(values) != length:
            raise InputError(
                f"the signal {name!r} has {len(values)} steps, but {names[0]!r} has {length}"
            )
    return arrays, length


def sliding(combine: np.ufunc, values: Floats, width: int) -> Floats:
    """Combine each run of `width` values, in about log2(width) passes."""
    covered = 1
    while covered < width:
        shift = min(covered, width - covered)
        values = combine(values[:-shift], values[shift:])
        covered += shift
    return values


def folded(combine: np.ufunc, empty: float, operands: Sequence[Floats], size: int) -> Floats:
    result = np.full(size, empty)
    for operand in operands:
        combine(result, operand[:size], out=result)
    return result


def until(hold: Floats, goal: Floats, start: int, end: int, size: int) -> Floats:
    result = np.full(size, -math.inf)
    for k in range(end, -1, -1):
        if k >= start:
            np.maximum(result, goal[k : k + size], out=result)
        np.minimum(result, hold[k : k + size], out=result)
    return result
