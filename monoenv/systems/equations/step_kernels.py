"""The step of a system of equations, in floats."""

import math

import numpy as np

from monoenv.jit import inline, kernel
from monoenv.limits import MAX_MAGNITUDE
from monoenv.numeric import Floats
from monoenv.systems.equations import tape as t
from monoenv.systems.equations.bound_kernels import sweep
from monoenv.systems.equations.tape import HIGH, LOW, Box, Tape


@inline
def input_value(tape: Tape, c: int, setting: float) -> float:
    """Return what equations read for input c of a control."""
    if c < len(tape.first_option):
        return tape.option[tape.first_option[c] + np.uint32(setting)]  # type: ignore[no-any-return]
    return setting


@inline
def _apply(operation: int, a: float, b: float) -> float:
    if operation == t.ADD:
        return a + b
    if operation == t.MULTIPLY:
        return a * b
    if operation == t.SUBTRACT:
        return a - b
    if operation == t.DIVIDE:
        return a / b
    if operation == t.MIN:
        return min(a, b)
    if operation == t.MAX:
        return max(a, b)
    if operation == t.POWER:
        return max(a, 0.0) ** b  # type: ignore[no-any-return]
    if operation == t.ABS:
        return abs(a)
    if operation == t.SQRT:
        return math.sqrt(max(a, 0.0))
    if operation == t.EXP:
        return np.exp(a)  # type: ignore[no-any-return]
    if operation == t.LOG:
        return np.log(a)  # type: ignore[no-any-return]
    if operation == t.TANH:
        return math.tanh(a)
    return np.sin(a) if operation == t.SIN else np.cos(a)  # type: ignore[no-any-return]


@kernel
def evaluate(tape: Tape, box: Box, k: int) -> float:
    """Return expression k at the point `box.low`."""
    code, number, work, slots, start = tape.code, tape.number, box.work, box.low, tape.first[k]
    for r in range(tape.first[k + 1] - start):
        operation, first, second = code[start + r, 0], code[start + r, 1], code[start + r, 2]
        if operation == t.LOAD:
            work[r, LOW] = slots[first]
        elif operation == t.NUMBER:
            work[r, LOW] = number[start + r]
        else:
            work[r, LOW] = _apply(operation, work[first, LOW], work[second, LOW])
    return work[tape.result[k], LOW]  # type: ignore[no-any-return]


@kernel
def corners(tape: Tape, box: Box, k: int) -> tuple[float, float]:
    """Return expression k, in floats, at the corners of a box where it is least and greatest.

    Both are NaN if it reads a slot that has two ends, and no sign is known for that slope.
    """
    code, number, sign, work, start = tape.code, tape.number, tape.sign, box.work, tape.first[k]
    lows, highs = box.low, box.high
    for r in range(tape.first[k + 1] - start):
        operation, first, second = code[start + r, 0], code[start + r, 1], code[start + r, 2]
        if operation == t.LOAD:
            least, most = lows[first], highs[first]
            if sign[start + r] < 0:
                least, most = most, least
            elif sign[start + r] == 0 and least != most:
                return np.nan, np.nan
        elif operation == t.NUMBER:
            least = most = number[start + r]
        else:
            a, A, b, B = work[first, LOW], work[first, HIGH], work[second, LOW], work[second, HIGH]
            if operation == t.ADD:
                least, most = a + b, A + B
            elif operation == t.MULTIPLY:
                least, most = a * b, A * B
            elif operation == t.SUBTRACT:
                least, most = a - b, A - B
            else:
                least, most = _apply(operation, a, b), _apply(operation, A, B)
        work[r, LOW], work[r, HIGH] = least, most
    return work[tape.result[k], LOW], work[tape.result[k], HIGH]


@inline
def _finite(value: float, otherwise: float) -> float:
    return otherwise if np.isnan(value) else min(max(value, -MAX_MAGNITUDE), MAX_MAGNITUDE)


@kernel
def advance(tape: Tape, point: Box, out: Floats) -> None:
    """Write the state that follows a point, whose two ends are one array.

    A value that only rounding may have taken out of its range is put on the range's end. Far
    outside the ranges an equation may have no value, and its variable then stays where it is.
    """
    lows, highs = tape.low, tape.high
    for k in range(len(out)):
        value = evaluate(tape, point, k)
        if not lows[k] <= value <= highs[k]:
            low, high = sweep(tape, point, k, 0)
            if low > -np.inf and low <= highs[k] and high >= lows[k]:
                value = min(max(value, lows[k]), highs[k])
            value = _finite(value, point.low[k])
        out[k] = value


@kernel
def running_cost(tape: Tape, point: Box) -> float:
    total = 0.0
    for k in range(tape.variables, len(tape.result)):
        total += evaluate(tape, point, k)
    return _finite(total, MAX_MAGNITUDE)
