"""One way to call either solver."""

from collections.abc import Callable

import numpy as np

from monoenv.errors import SolverError, unknown
from synthesis.milp import glpk, highs
from synthesis.milp.model import SLACK, Model
from synthesis.milp.program import Effort, MatrixForm, Solution, Status, compile_model

SOLVERS: dict[str, Callable[[MatrixForm, Effort], Solution]] = {
    "highs": highs.run,
    "glpk": glpk.run,
}

_LARGEST = 1e15  # HiGHS refuses coefficients past this, and GLPK's scaling can abort on them
_WORST_MISS = 1e-5


def check_solver(name: str) -> None:
    if name not in SOLVERS:
        raise unknown("solver", name, SOLVERS)


def solve(model: Model, solver: str = "highs", time_limit: float | None = None) -> Solution:
    """Solve a model to optimality, or for `time_limit` seconds. A limit that is past is 0.

    Raises:
        SolverError: If the solver fails, which is neither a yes nor a no.
    """
    seconds = None if time_limit is None else max(time_limit, 0.0)
    return solve_program(compile_model(model), solver, Effort(seconds))


def solve_program(program: MatrixForm, solver: str, effort: Effort) -> Solution:
    """Like `solve`, for a compiled model."""
    check_solver(solver)
    numbers = np.concatenate([program.cost, program.matrix.data, program.low, program.high])
    sides = np.append(np.maximum(program.row_low, 0), np.minimum(program.row_high, 0))
    if not (np.abs(np.concatenate([numbers, sides, [program.offset]])) < _LARGEST).all():
        raise SolverError(f"the model holds a number past {_LARGEST:g}: rescale the system")
    empty = np.diff(program.matrix.indptr) == 0
    if (
        (program.low > program.high).any()
        or (program.row_low > program.row_high).any()
        or (program.row_low[empty] > SLACK).any()
        or (program.row_high[empty] < -SLACK).any()
    ):
        return Solution(Status.INFEASIBLE)
    if empty.all():
        return Solution(Status.OPTIMAL, np.where(program.cost < 0, program.high, program.low))
    if effort.seconds == 0:
        return Solution(Status.UNDECIDED)
    solution = SOLVERS[solver](program, effort)
    if solution.x is None:
        return solution
    if not (miss := program.violation(solution.x)) <= _WORST_MISS:
        raise SolverError(f"{solver} returned a point that misses a constraint by {miss:.2g}")
    x = np.where(program.binary, np.round(solution.x), solution.x)
    return Solution(solution.status, np.clip(x, program.low, program.high))
