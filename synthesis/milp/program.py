"""A model as sparse arrays, which is what the solvers read, and what they answer."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from enum import Enum
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pyomo.repn import generate_standard_repn
from scipy.sparse import csr_array

from monoenv.errors import SolverError
from monoenv.numeric import Floats, amount, count, floats
from synthesis.milp.model import Model, Term


@dataclass(frozen=True)
class MatrixForm:
    """Minimise `cost · x + offset` with `row_low ≤ matrix x ≤ row_high` and `low ≤ x ≤ high`."""

    cost: Floats
    offset: float
    matrix: csr_array
    row_low: Floats
    row_high: Floats
    low: Floats
    high: Floats
    binary: NDArray[np.bool_]

    def violation(self, x: Floats) -> float:
        """Return the most by which `x` misses a constraint, relative to the size of its row."""
        rows, size = self.matrix @ x, 1 + abs(self.matrix) @ np.abs(x)
        misses = (
            (self.row_low - rows) / size,
            (rows - self.row_high) / size,
            np.maximum(self.low - x, x - self.high) / (1 + np.abs(x)),
            np.abs(x - np.round(x))[self.binary],
        )
        return float(np.concatenate(misses).max(initial=0.0))


def affine_map(expressions: Iterable[Any], width: int) -> tuple[csr_array, Floats]:
    """Return the matrix and the constants of Pyomo expressions in a model's variables."""
    starts, columns, entries, offsets = [0], [], [], []
    for expression in expressions:
        form = generate_standard_repn(expression, quadratic=False)
        columns += [x.index() for x in form.linear_vars]
        entries += form.linear_coefs
        starts.append(len(columns))
        offsets.append(form.constant)
    arrays = floats(entries), np.array(columns, np.int32), np.array(starts, np.int32)
    matrix = csr_array(arrays, shape=(len(offsets), width))
    matrix.eliminate_zeros()
    return matrix, floats(offsets)


def compile_model(model: Model) -> MatrixForm:
    """Return the model's arrays. Column j is the variable `model.pyomo.x[j]`."""
    variables, objective = list(model.pyomo.x.values()), model.pyomo.objective
    rows = [row.to_bounded_expression(evaluate_bounds=True) for row in model.pyomo.rows.values()]
    if model.contradicted:
        rows.append((1.0, 0.0, 1.0))
    matrix, shift = affine_map((body for _, body, _ in rows), len(variables))
    cost, offset = affine_map([int(objective.sense) * objective.expr], len(variables))
    return MatrixForm(
        cost=cost.toarray()[0],
        offset=float(offset[0]),
        matrix=matrix,
        row_low=floats(-math.inf if low is None else low for low, _, _ in rows) - shift,
        row_high=floats(math.inf if high is None else high for _, _, high in rows) - shift,
        low=floats(x.lb for x in variables),
        high=floats(x.ub for x in variables),
        binary=np.array([x.is_binary() for x in variables], dtype=np.bool_),
    )


@dataclass(frozen=True)
class Effort:
    """When a solver may stop early. Only `seconds` depends on the machine.

    Attributes:
        seconds: Wall-clock time.
        gap: The relative distance from the optimum that is near enough.
        nodes: Branch-and-bound nodes. GLPK has no such limit, and ignores it.
        cutoff: The objective above which a solution is of no use. If there is no other, the
            status may be "infeasible".
    """

    seconds: float | None = None
    gap: float = 0.0
    nodes: int | None = None
    cutoff: float = math.inf

    @property
    def lengthy(self) -> bool:
        """Whether the solver may run for longer than SIGTERM can wait."""
        return self.nodes is None

    def __post_init__(self) -> None:
        if self.seconds == math.inf:
            object.__setattr__(self, "seconds", None)
        if self.seconds is not None:
            amount(self.seconds, "the time limit")
        amount(self.gap, "the gap")
        if self.nodes is not None:
            count(self.nodes, "the node limit", 1, 2**31 - 1)


class Status(Enum):
    """How a solver ended. One that fails raises `SolverError`, and has no status."""

    OPTIMAL = "optimal"
    """A solution within the gap."""
    FEASIBLE = "feasible"
    """A solution, and then a limit."""
    INFEASIBLE = "infeasible"
    UNDECIDED = "undecided"
    """A limit before any solution."""


@dataclass(frozen=True)
class Solution:
    """A solver's answer, with the value of each column if it found any.

    Attributes:
        doubt: From `solve_with_care`: why the status is neither "optimal" nor "infeasible".
    """

    status: Status
    x: Floats | None = None
    doubt: str = ""

    @property
    def found(self) -> bool:
        return self.x is not None

    def values(self, terms: Iterable[Term]) -> Floats:
        if self.x is None:
            raise SolverError(f"there is no solution to read: the status is {self.status.value}")
        matrix, offsets = affine_map((term.expression for term in terms), len(self.x))
        return np.asarray(matrix @ self.x + offsets)

    def value(self, term: Term) -> float:
        return float(self.values([term])[0])


Program = MatrixForm  # as older pickles name it
