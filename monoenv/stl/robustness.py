"""Offline robustness of a formula on recorded signals."""

import math
from collections import Counter
from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from monoenv.errors import InputError
from monoenv.numeric import Floats
from monoenv.stl import formula as f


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


def _sliding(combine: np.ufunc, values: Floats, width: int) -> Floats:
    """Combine each run of `width` values, in about log2(width) passes."""
    covered = 1
    while covered < width:
        shift = min(covered, width - covered)
        values = combine(values[:-shift], values[shift:])
        covered += shift
    return values


def _evaluate(node: f.Formula, operands: list[Floats], size: int) -> Floats:
    match node:
        case f.Named():
            return operands[0]
        case f.Not():
            return -operands[0]
        case f.Implies():
            return np.maximum(-operands[0][:size], operands[1][:size])
        case f.And() | f.Or():
            is_and = isinstance(node, f.And)
            result = np.full(size, math.inf if is_and else -math.inf)
            for operand in operands:
                (np.minimum if is_and else np.maximum)(result, operand[:size], out=result)
            return result
        case f.Always(start=start, end=int(end)):
            return _sliding(np.minimum, operands[0][start:], end - start + 1)
        case f.Eventually(start=start, end=int(end)):
            return _sliding(np.maximum, operands[0][start:], end - start + 1)
        case f.Until(start=start, end=int(end)):
            hold, goal = operands
            result = np.full(size, -math.inf)
            for k in range(end, -1, -1):
                if k >= start:
                    np.maximum(result, goal[k : k + size], out=result)
                np.minimum(result, hold[k : k + size], out=result)
            return result
    raise TypeError(f"cannot evaluate {node!r}")


def robustness(formula: f.Formula, signals: Mapping[str, ArrayLike]) -> Floats:
    """Return the robustness at each time whose window of `horizon + 1` steps is complete."""
    names = sorted(formula.variables) or list(signals)
    arrays = {name: _signal(signals, name) for name in names}
    length = len(arrays[names[0]]) if names else 0
    for name, values in arrays.items():
        if len(values) != length:
            raise InputError(
                f"the signal {name!r} has {len(values)} steps, but {names[0]!r} has {length}"
            )
    if length <= formula.horizon:
        return np.empty(0)

    readers: Counter[f.Formula] = Counter()
    pending = [formula]
    while pending:
        node = pending.pop()
        readers[node] += 1
        if readers[node] == 1:
            pending.extend(node.children)
    shared: dict[f.Formula, Floats] = {}

    def visit(node: f.Formula) -> Floats:
        if node in shared:
            return shared[node]
        if isinstance(node, f.Predicate):
            result = np.full(length, float(node.bound))
            for name, a in node.terms:
                result -= arrays[name] if a == 1 else float(a) * arrays[name]
        else:
            operands = [visit(child) for child in node.children]
            result = _evaluate(node, operands, length - int(node.horizon))
        if readers[node] > 1:
            shared[node] = result
        return result

    return visit(formula)
