"""Expressions as straight-line code, and the space in which kernels run it."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from monoenv.numeric import Floats, Indices

LOAD, NUMBER, ADD, SUBTRACT, MULTIPLY, DIVIDE, MIN, MAX, POWER = range(9)
ABS, SQRT, EXP, LOG, SIN, COS, TANH = range(9, 16)

LOW, HIGH, ERROR, SLOPES, LEAST_GAIN, MOST_GAIN = 0, 1, 2, 3, 7, 8
"""The columns of `Box.work`. A gain is the derivative of the whole expression by that operation."""


class Tape(NamedTuple):
    """The next value of each variable, and then the terms of the running cost.

    They read *slots*: the variables, the value of each input, and the disturbances.
    """

    code: Indices  # an operation and its operands, counted within the expression; or LOAD, a slot
    number: Floats  # of each NUMBER
    sign: NDArray[np.int8]  # of the slope by each LOAD, if it is known for all boxes that are asked
    first: Indices  # where each expression begins, and the last one ends
    result: Indices  # the operation that gives each expression's value
    tree: NDArray[np.bool_]  # whether it reads nothing twice, so that its plain bound is tight
    low: Floats  # the range of each slot
    high: Floats
    variables: int
    first_option: Indices  # of each choice
    option: Floats  # the value of each option

    def rows(self, k: int) -> slice:
        """Return the operations of expression k."""
        return slice(int(self.first[k]), int(self.first[k + 1]))

    def reads(self) -> list[list[int]]:
        """Return the slots that each expression reads."""
        loads = np.flatnonzero(self.code[:, 0] == LOAD)
        slots, ends = self.code[loads, 1].tolist(), np.searchsorted(loads, self.first).tolist()
        return [slots[start:end] for start, end in pairwise(ends)]


class Box(NamedTuple):
    """An interval for each slot, and a row of scratch space for each operation."""

    low: Floats
    high: Floats
    work: Floats


def box_for(tape: Tape) -> Box:
    """Return a new box that holds the whole range of each slot."""
    longest = int(np.diff(tape.first).max(initial=1))
    return Box(tape.low.copy(), tape.high.copy(), np.zeros((longest, MOST_GAIN + 1)))
