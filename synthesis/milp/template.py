"""A model that is built once, and solved again and again for new values of its parameters.

Parameters are ordinary variables whose bounds each solve sets. Those bounds are propagated through
the model, every big-M shrinks to fit, and what they decide is taken out before a solver starts.
"""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse

from monoenv.numeric import Floats, floats, ints
from synthesis.milp.model import Model, Term
from synthesis.milp.program import Effort, Program, Solution, Status, affine_map, compile_model
from synthesis.milp.solvers import solve_program

_NOISE = 1e-7  # a smaller step of a bound, or miss of a row, may be rounding
_POINT = 1e-10  # a narrower interval is one value
_MAX_PASSES = 60


class _Terms:
    """Affine expressions, as a matrix."""

    def __init__(self, terms: Iterable[Term], width: int) -> None:
        self.matrix, self.offset = affine_map((term.expression for term in terms), width)
        self._plus = self.matrix.maximum(0)
        self._minus = self.matrix - self._plus

    def interval(self, low: Floats, high: Floats) -> tuple[Floats, Floats]:
        return (
            self._plus @ low + self._minus @ high + self.offset,
            self._plus @ high + self._minus @ low + self.offset,
        )


class Template:
    """A compiled model, its `parameters` (variables), and the `outputs` to read from a solution."""

    def __init__(self, model: Model, parameters: Sequence[Term], outputs: Sequence[Term]) -> None:
        self._program = program = compile_model(model)
        width = len(program.cost)
        self._parameters = ints(term.expression.index() for term in parameters)
        self._outputs = _Terms(outputs, width)

        upper, lower = np.isfinite(program.row_high), np.isfinite(program.row_low)
        rows = sparse.vstack([program.matrix[upper], -program.matrix[lower]])
        self._rows = sparse.coo_array(rows)  # each is at most its side
        self._sides = np.append(program.row_high[upper], -program.row_low[lower])

        self._split = _Terms((term for term, _ in model.splits), width)
        self._level = floats(level for _, level in model.splits)
        parts = (part.expression.index() for pair in model.splits.values() for part in pair)
        self._below, self._rest = ints(parts).reshape(-1, 2).T
        self._part, self._whole, self._share = (
            _Terms((triple[k] for triple in model.shares), width) for k in range(3)
        )

    def solve(self, low: Floats, high: Floats, solver: str, effort: Effort) -> Solution:
        """Solve with the parameters between `low` and `high`. The solution's `x` is the outputs."""
        program = self._program
        floor, ceiling = program.low.copy(), program.high.copy()
        floor[self._parameters], ceiling[self._parameters] = low, high
        if not self._propagate(floor, ceiling):
            return Solution(Status.INFEASIBLE)
        free = ceiling - floor > _POINT
        x = np.where(free, 0.0, floor)
        solution = solve_program(self._reduced(floor, ceiling, free, x), solver, effort)
        if solution.x is None:
            return solution
        x[free] = solution.x
        return replace(solution, x=self._outputs.matrix @ x + self._outputs.offset)

    def _propagate(self, low: Floats, high: Floats) -> bool:
        """Narrow the bounds in place, and return whether any point may be left."""
        row, column, a = self._rows.row, self._rows.col, self._rows.data
        rising, binary = a > 0, self._program.binary
        for _ in range(_MAX_PASSES):
            least = np.where(rising, low[column], high[column])
            slack = self._sides - np.bincount(row, a * least, len(self._sides))
            if slack.min(initial=0.0) < -10 * _NOISE:
                return False
            reach = least + np.maximum(slack, 0)[row] / a
            new_low, new_high = low.copy(), high.copy()
            np.minimum.at(new_high, column[rising], reach[rising])
            np.maximum.at(new_low, column[~rising], reach[~rising])
            ends = self._split.interval(low, high)
            for new, end, pick in zip((new_low, new_high), ends, (np.fmax, np.fmin), strict=True):
                new[self._below] = pick(new[self._below], np.minimum(end, self._level))
                new[self._rest] = pick(new[self._rest], np.maximum(end - self._level, 0))
            new_low[binary] = np.ceil(new_low[binary] - 1e-4)
            new_high[binary] = np.floor(new_high[binary] + 1e-4)
            if (new_low > new_high + 10 * _NOISE).any():
                return False
            raised, lowered = new_low > low + _NOISE, new_high < high - _NOISE
            if not (raised.any() or lowered.any()):
                break
            low[raised] = np.minimum(new_low, high)[raised]
            high[lowered] = np.maximum(new_high, low)[lowered]
        return True

    def _reduced(self, low: Floats, high: Floats, free: np.ndarray, fixed: Floats) -> Program:
        """Return the program in its free columns, with the rows that can still bind."""
        program = self._program
        least = self._whole.interval(low, high)[0]  # a share of a term is at least that of its low
        cuts = sparse.diags_array(least) @ self._share.matrix - self._part.matrix
        matrix = sparse.csr_array(sparse.vstack([program.matrix, cuts]))
        shift = matrix @ fixed
        sides = np.append(program.row_high, -least * self._share.offset) - shift
        equation = np.append(program.row_low == program.row_high, np.zeros(len(least), np.bool_))
        matrix, low, high = matrix[:, free], low[free], high[free]
        binary, lengths = program.binary[free], np.diff(matrix.indptr)

        row, column, a = np.repeat(np.arange(len(sides)), lengths), matrix.indices, matrix.data
        most = np.bincount(row, a * np.where(a > 0, high[column], low[column]), len(sides))
        excess = most - sides
        big = binary[column] & ~equation[row] & (np.abs(a) > excess[row])
        matrix.data = np.where(big, np.sign(a) * excess[row], a)
        sides -= np.bincount(row, np.where(a > 0, a - matrix.data, 0.0), len(sides))
        kept = (lengths > 0) & (equation | (excess > _NOISE))
        return Program(
            cost=program.cost[free],
            offset=program.offset + float(program.cost @ fixed),
            matrix=matrix[kept],
            row_low=np.where(equation, sides, -np.inf)[kept],
            row_high=sides[kept],
            low=low,
            high=high,
            binary=binary,
        )
