"""A model that is built once, and solved again and again for new values of its parameters.

Parameters are ordinary variables whose bounds each solve sets. Those bounds are propagated through
the model, every big-M shrinks to fit, and what they decide is taken out before a solver starts.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from monoenv.numeric import Floats, Ints, floats, ints
from synthesis.milp.model import Model, Term
from synthesis.milp.program import Effort, MatrixForm, Solution, affine_map, compile_model
from synthesis.milp.solvers import solve_program

_NOISE = 1e-7  # a smaller step of a bound, or miss of a row, may be rounding
_POINT = 1e-10  # a narrower interval is one value
_MAX_PASSES = 40


@dataclass(frozen=True, eq=False)
class Box:
    """An interval for each column of a model."""

    low: Floats
    high: Floats


def columns(variables: Iterable[Term]) -> Ints:
    return ints(term.expression.index() for term in variables)


class _Terms:
    """Affine expressions, as a matrix."""

    def __init__(self, terms: Iterable[Term], width: int) -> None:
        self.matrix, self.offset = affine_map((term.expression for term in terms), width)
        plus = self.matrix.maximum(0)
        minus = self.matrix - plus
        self._ends = sparse.csr_array(sparse.block_array([[plus, minus], [minus, plus]]))

    def interval(self, low: Floats, high: Floats) -> Floats:
        """Return two rows: the least and the largest value of each expression."""
        ends = self._ends @ np.concatenate([low, high])
        return np.asarray(ends.reshape(2, -1) + self.offset)


class Template:
    """A compiled model, and the `outputs` to read from it.

    Attributes:
        box: The bounds with which the model was built.
    """

    def __init__(self, model: Model, outputs: Sequence[Term]) -> None:
        self._program = program = compile_model(model)
        self.box, width = Box(program.low, program.high), len(program.cost)
        self._outputs = _Terms(outputs, width)

        both = np.isfinite(program.row_low)
        rows = sparse.csr_array(sparse.vstack([program.matrix, -program.matrix[both]]))
        self._sides = np.append(program.row_high, -program.row_low[both])  # rows ≤ sides
        self._row = np.repeat(np.arange(len(self._sides)), np.diff(rows.indptr))
        self._entry = rows.data
        # Propagation works on (−low, high), in which every bound can only fall.
        self._bounded = rows.indices + width * (rows.data > 0)
        self._opposite = rows.indices + width * (rows.data < 0)

        self._split = _Terms((term for term, _ in model.splits), width)
        self._level = floats(level for _, level in model.splits)
        parts = columns(part for pair in model.splits.values() for part in pair)
        self._below, self._rest = parts.reshape(-1, 2).T
        self._whole = _Terms((term for _, term, _ in model.shares), width)
        self._part = _Terms((part for part, _, _ in model.shares), width)
        self._share = _Terms((flag for _, _, flag in model.shares), width)

    def least(self, box: Box) -> Floats:
        """Return a lower bound on each output."""
        return np.asarray(self._outputs.interval(box.low, box.high)[0])

    def narrowed(self, box: Box, chosen: Ints, low: Floats, high: Floats) -> Box | None:
        """Confine the `chosen` columns, and return the bounds that follow; None if no point can."""
        ends = np.array([-box.low, box.high])
        ends[:, chosen] = np.minimum(ends[:, chosen], [-low, high])
        flat, binary = ends.ravel(), np.flatnonzero(np.tile(self._program.binary, 2))
        row, size = self._row, np.abs(self._entry)
        for _ in range(_MAX_PASSES):
            room = flat[self._opposite]
            slack = self._sides + np.bincount(row, size * room, len(self._sides))
            new = ends.copy()
            np.minimum.at(new.ravel(), self._bounded, np.maximum(slack, 0)[row] / size - room)
            whole, sign = self._split.interval(-ends[0], ends[1]), [[-1.0], [1.0]]
            below = np.minimum(whole, self._level)
            new[:, self._below] = np.minimum(new[:, self._below], sign * below)
            new[:, self._rest] = np.minimum(new[:, self._rest], sign * (whole - below))
            new.ravel()[binary] = np.floor(new.ravel()[binary] + 1e-4)
            if min(slack.min(initial=0.0), (new[0] + new[1]).min()) < -10 * _NOISE:
                return None
            if not (moved := new < ends - _NOISE).any():
                break
            for side in (0, 1):
                np.copyto(ends[side], np.maximum(new[side], -ends[1 - side]), where=moved[side])
        return Box(-ends[0], ends[1])

    def solve(self, box: Box, solver: str, effort: Effort) -> Solution:
        """Solve within a box from `narrowed`. The solution's `x` holds the outputs."""
        free = box.high - box.low > _POINT
        x = np.where(free, 0.0, box.low)
        solution = solve_program(self._reduced(box, np.flatnonzero(free), x), solver, effort)
        if solution.x is None:
            return solution
        x[free] = solution.x
        return replace(solution, x=self._outputs.matrix @ x + self._outputs.offset)

    def _reduced(self, box: Box, free: Ints, fixed: Floats) -> MatrixForm:
        """Return the program in its free columns, with the rows that can still bind."""
        program = self._program
        least = self._whole.interval(box.low, box.high)[0]  # term · flag ≥ least · flag
        cuts = self._share.matrix * least[:, None] - self._part.matrix
        matrix = sparse.csr_array(sparse.vstack([program.matrix, cuts], format="csr"))
        sides = np.append(program.row_high, -least * self._share.offset) - matrix @ fixed
        equation = np.append(np.isfinite(program.row_low), np.zeros(len(least), np.bool_))
        matrix, low, high = matrix[:, free], box.low[free], box.high[free]
        binary, lengths = program.binary[free], np.diff(matrix.indptr)

        row, column, a = np.repeat(np.arange(len(sides)), lengths), matrix.indices, matrix.data
        most = np.bincount(row, a * np.where(a > 0, high[column], low[column]), len(sides))
        excess = most - sides
        big = binary[column] & ~equation[row] & (np.abs(a) > excess[row])
        matrix.data = np.where(big, np.sign(a) * excess[row], a)
        sides -= np.bincount(row, np.where(a > 0, a - matrix.data, 0.0), len(sides))
        kept = (lengths > 0) & (equation | (excess > _NOISE))
        return MatrixForm(
            cost=program.cost[free],
            offset=program.offset + float(program.cost @ fixed),
            matrix=matrix[kept],
            row_low=np.where(equation, sides, -np.inf)[kept],
            row_high=sides[kept],
            low=low,
            high=high,
            binary=binary,
        )
