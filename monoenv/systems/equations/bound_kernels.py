"""A bound on an expression over a box, which holds its exact values and those of `advance`.

The plain interval bound is too wide where an argument occurs twice. So the partial derivatives are
bounded too. An argument whose derivative keeps its sign is put at one end, and if all do, two
corners give the exact image. Any other stays an interval, or goes to an end at the price of its
slope the other way, which is the mixed-monotone bound. The tightest of these counts.
"""

import numpy as np

from monoenv.jit import inline, kernel
from monoenv.numeric import Floats
from monoenv.systems.equations import interval_kernels as iv
from monoenv.systems.equations import tape as t
from monoenv.systems.equations.interval_kernels import Interval, sum_above, sum_below
from monoenv.systems.equations.tape import ERROR, HIGH, LEAST_GAIN, LOW, MOST_GAIN, Box, Tape

_LARGEST = 1e140  # past this, an expression has no bound


@kernel
def _rare(operation: int, a: float, A: float, b: float, B: float) -> Interval:
    if operation == t.DIVIDE:
        return iv.over(a, A, b, B)
    if operation == t.ABS:
        return iv.magnitude(a, A)
    if operation == t.SQRT:
        return iv.root(a, A)
    if operation == t.POWER:
        return iv.power(a, A, b, B)
    if operation == t.EXP:
        return iv.exponential(a, A)
    if operation == t.LOG:
        return iv.logarithm(a, A)
    if operation == t.TANH:
        return iv.saturation(a, A)
    return iv.wave(a, A, operation == t.COS)


@kernel
def sweep(tape: Tape, box: Box, k: int, side: int) -> Interval:
    """Bound expression k, operation by operation.

    With a `side` of 0 that is over the box. With ±1, each argument whose gain keeps its sign is at
    the end that gives the most (+) or the least (-). With ±2, so are the others, by the larger end
    of their gain.
    """
    code, number, work, lows, highs = tape.code, tape.number, box.work, box.low, box.high
    start = tape.first[k]
    for r in range(tape.first[k + 1] - start):
        operation, first, second = code[start + r, 0], code[start + r, 1], code[start + r, 2]
        if operation == t.LOAD:
            low, high = lows[first], highs[first]
            if side != 0:
                least, most = work[r, LEAST_GAIN], work[r, MOST_GAIN]
                if least >= 0 or most <= 0 or abs(side) == 2:
                    low = high = high if (most >= -least) == (side > 0) else low
        elif operation == t.NUMBER:
            low = high = number[start + r]
        else:
            a, A, b, B = work[first, LOW], work[first, HIGH], work[second, LOW], work[second, HIGH]
            if operation <= t.SUBTRACT:
                if operation == t.SUBTRACT:
                    b, B = -B, -b
                low, high = sum_below(a, b), sum_above(A, B)
            elif operation == t.MULTIPLY:
                if first == second:
                    a, A = b, B = iv.magnitude(a, A)
                low, high = iv.times(a, A, b, B)
            elif operation == t.MIN:
                low, high = min(a, b), min(A, B)
            elif operation == t.MAX:
                low, high = max(a, b), max(A, B)
            else:
                low, high = _rare(operation, a, A, b, B)
        if not (low >= -_LARGEST and high <= _LARGEST):
            return -np.inf, np.inf
        work[r, LOW], work[r, HIGH] = low, high
    return work[tape.result[k], LOW], work[tape.result[k], HIGH]


@kernel
def _slopes(
    operation: int, a: float, A: float, b: float, B: float, r: float, R: float
) -> tuple[Interval, Interval]:
    """Bound the slopes of the result [r, R] by its operands [a, A] and [b, B], kinks included."""
    none, one = (0.0, 0.0), (1.0, 1.0)
    if operation <= t.SUBTRACT:
        return one, one if operation == t.ADD else (-1.0, -1.0)
    if operation == t.MULTIPLY:
        return (b, B), (a, A)
    if operation == t.DIVIDE:
        return iv.over(1.0, 1.0, b, B), iv.over(-R, -r, b, B)
    if operation <= t.MAX:
        if b < A and a < B:
            return (0.0, 1.0), (0.0, 1.0)
        return (one, none) if (b >= A) == (operation == t.MIN) else (none, one)
    if operation == t.ABS:
        return (1.0 if a >= 0 else -1.0, -1.0 if a < 0 and A <= 0 else 1.0), none
    if operation == t.SQRT:
        least = iv.over(0.5, 0.5, R, R)[0] if a >= 0 else 0.0
        return (max(least, 0.0), iv.over(0.5, 0.5, r, r)[1]), none
    if operation == t.POWER:
        low, high = iv.power(a, A, sum_below(b, -1.0), sum_above(B, -1.0))
        by_base = iv.times(b, B, low if a >= 0 else 0.0, high)
        low, high = iv.logarithm(a, A)
        low, high = iv.times(r, R, low, high)
        return by_base, (max(low, -1.0 / b) if b > 0 else low, high)  # x^b log x ≥ -1 / (e b)
    if operation == t.EXP:
        return (r, R), none
    if operation == t.LOG:
        return iv.over(1.0, 1.0, a, A), none
    if operation == t.TANH:
        low, high = iv.magnitude(r, R)
        low, high = iv.times(low, high, low, high)
        return (sum_below(1.0, -high), sum_above(1.0, -low)), none
    low, high = iv.wave(a, A, operation == t.SIN)
    return (low, high) if operation == t.SIN else (-high, -low), none


@inline
def _carried(slope: Interval, error: float) -> float:
    steepest = max(-slope[0], slope[1])
    return steepest * error if steepest > 0 else 0.0


@kernel
def differentiate(tape: Tape, box: Box, k: int) -> float:
    """After a finite `sweep` over the box, bound the gain of each operation.

    Returns:
        The most by which floats can miss the expression's exact value, anywhere in the box.
    """
    code, work, start = tape.code, box.work, np.int64(tape.first[k])
    size = np.int64(tape.result[k]) + 1
    for r in range(size):
        operation, first, second = code[start + r, 0], code[start + r, 1], code[start + r, 2]
        low, high, error = work[r, LOW], work[r, HIGH], 0.0
        if operation > t.NUMBER:
            a, A, b, B = work[first, LOW], work[first, HIGH], work[second, LOW], work[second, HIGH]
            by_first, by_second = _slopes(operation, a, A, b, B, low, high)
            work[r, t.SLOPES], work[r, t.SLOPES + 1] = by_first
            work[r, t.SLOPES + 2], work[r, t.SLOPES + 3] = by_second
            error = _carried(by_first, work[first, ERROR])
            if operation == t.SQRT:  # its slope has no bound at 0
                error = min(error, np.sqrt(work[first, ERROR]))
            elif operation == t.POWER and b > 0 and B <= 1 and work[first, ERROR] <= 1:
                error = min(error, work[first, ERROR] ** b)
            error += _carried(by_second, work[second, ERROR])
        work[r, ERROR] = error + max(-low, high) * iv.LIBRARY_SLACK + 1e-290
        work[r, LEAST_GAIN] = work[r, MOST_GAIN] = 1.0 if r == size - 1 else 0.0
    for r in range(size - 1, -1, -1):
        operation = code[start + r, 0]
        for o in range(0 if operation <= t.NUMBER else 2 if operation <= t.POWER else 1):
            operand, at = code[start + r, 1 + o], t.SLOPES + 2 * o
            if code[start + operand, 0] != t.NUMBER:
                low, high = work[r, LEAST_GAIN], work[r, MOST_GAIN]
                low, high = iv.times(low, high, work[r, at], work[r, at + 1])
                work[operand, LEAST_GAIN] = sum_below(work[operand, LEAST_GAIN], low)
                work[operand, MOST_GAIN] = sum_above(work[operand, MOST_GAIN], high)
    return 2 * work[size - 1, ERROR]  # type: ignore[no-any-return]


@kernel
def enclose(tape: Tape, box: Box, k: int, exact: bool) -> Interval:
    """Return the tightest bound on expression k. If `exact`, it need not hold what floats give."""
    low, high = sweep(tape, box, k, 0)
    if tape.tree[k] or low == -np.inf:
        return low, high
    error, price = differentiate(tape, box, k), 0.0
    code, work, start = tape.code, box.work, tape.first[k]
    for r in range(tape.result[k] + 1):
        if tape.sign[start + r] > 0:
            work[r, LEAST_GAIN], work[r, MOST_GAIN] = 0.0, 1.0
        elif tape.sign[start + r] < 0:
            work[r, LEAST_GAIN], work[r, MOST_GAIN] = -1.0, 0.0
        slot, slope = code[start + r, 1], min(-work[r, LEAST_GAIN], work[r, MOST_GAIN])
        if code[start + r, 0] == t.LOAD and slope > 0 and box.low[slot] < box.high[slot]:
            price += slope * sum_above(box.high[slot], -box.low[slot]) + iv.TINY
    least, most = sweep(tape, box, k, -1)[0], sweep(tape, box, k, 1)[1]
    if 0 < price < np.inf:
        price *= 1 + 1e-9  # for the roundings in its sum
        least = max(least, sum_below(sweep(tape, box, k, -2)[0], -price))
        most = min(most, sum_above(sweep(tape, box, k, 2)[1], price))
    if exact:
        return max(low, least), min(high, most)
    if k < tape.variables:  # `advance` never rounds a variable out of its range
        low = max(low, tape.low[k]) if least >= tape.low[k] else low
        high = min(high, tape.high[k]) if most <= tape.high[k] else high
    return max(low, sum_below(least, -error)), min(high, sum_above(most, error))


@kernel
def bound_gains(tape: Tape, box: Box, first: int, last: int, out: Floats) -> None:
    """Write the least and the most gain of each operation of some expressions, over the box."""
    for k in range(first, last):
        start, bounded = tape.first[k], sweep(tape, box, k, 0)[0] > -np.inf
        if bounded:
            differentiate(tape, box, k)
        for r in range(tape.result[k] + 1):
            out[start + r, 0] = box.work[r, LEAST_GAIN] if bounded else -np.inf
            out[start + r, 1] = box.work[r, MOST_GAIN] if bounded else np.inf


@kernel
def enclose_all(tape: Tape, box: Box, ends: Floats, out: Floats) -> None:
    """For each row of `ends`, set the first slots to its two ends, and bound each expression.

    Both arrays are (rows, 2, ·). The slots are left at the last row.
    """
    lows, highs = box.low, box.high
    for row in range(len(ends)):
        for s in range(ends.shape[2]):
            lows[s], highs[s] = ends[row, 0, s], ends[row, 1, s]
        for k in range(out.shape[2]):
            out[row, 0, k], out[row, 1, k] = enclose(tape, box, k, False)
