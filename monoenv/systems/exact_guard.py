"""The way out of a compiled step, for the rare guard that only rational arithmetic can decide."""

from ctypes import c_double, c_int64

from monoenv.numeric import exact


def holds_exactly(
    constant: float, coefficients: int, terms: int, columns: int, x: int, states: int, u: int
) -> bool:
    """Whether a sparse row over (x, u) is 0 or more.

    The arrays come as addresses, because those of a packed tuple have no owner that Python knows.
    """

    def number(address: int, index: int) -> float:
        return c_double.from_address(address + 8 * index).value

    total = exact(constant)
    for k in range(terms):
        j = c_int64.from_address(columns + 8 * k).value
        entry = number(x, j) if j < states else number(u, j - states)
        total += exact(number(coefficients, k)) * exact(entry)
    return total >= 0
