"""When a solver's "infeasible" or "optimal" counts as a proof. Every solve of synthesis goes here.

Solvers work in floats, to absolute tolerances near 1e-8. They wrongly discard solutions when a
model holds very large numbers, or details as small as those tolerances. So a model with large
numbers proves nothing, and one with small details must stay infeasible when it is widened by far
more than the tolerances.
"""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from monoenv.errors import SolverError
from monoenv.numeric import Floats
from synthesis.clock import Clock
from synthesis.milp.frames import Frame
from synthesis.milp.model import Model
from synthesis.milp.program import Effort, MatrixForm, Solution, Status, compile_model
from synthesis.milp.solvers import solve_program

TIME_LIMIT = "the time limit was reached"

_LARGEST_TRUSTED = 1e6
_LARGEST_TRIED = 1e10
_DETAIL = 1e-5
_NOISE = 1e-12  # what is left when equal numbers of everyday size are subtracted


def solve_with_care(model: Model, frame: Frame, solver: str, clock: Clock) -> Solution:
    """Solve a model. The status is "infeasible" or "optimal" only if that can be trusted.

    Otherwise it is "undecided" or "feasible", and the solution's `doubt` says why.

    Args:
        frame: That of the model. A change of units can hide small details inside large numbers.
    """

    def run(program: MatrixForm) -> Solution:
        found = solve_program(program, solver, Effort(clock.left))
        stopped = found.status in (Status.FEASIBLE, Status.UNDECIDED)
        return replace(found, doubt=TIME_LIMIT) if stopped else found

    program = compile_model(model)
    numbers = _numbers(program)
    if (largest := numbers.max(initial=frame.largest)) > _LARGEST_TRUSTED:
        doubt = (
            f"the MILP holds numbers up to {largest:.2g} even when it is scaled, so {solver}'s "
            "word is no proof (tighter bounds on the states and the inputs would help)"
        )
        try:
            found = run(program) if largest <= _LARGEST_TRIED else Solution(Status.UNDECIDED)
        except SolverError:
            found = Solution(Status.UNDECIDED)
        status = Status.FEASIBLE if found.found else Status.UNDECIDED
        return Solution(status, found.x, found.doubt or doubt)

    if frame.plain and not ((numbers > _NOISE) & (numbers < _DETAIL)).any():
        return run(program)
    with suppress(SolverError):  # small details can cause that too, and the widened model has none
        if (found := run(program)).status is not Status.INFEASIBLE:
            return found
    try:
        found = run(_widened(program))
    except SolverError as error:
        return Solution(Status.UNDECIDED, doubt=f"the MILP is numerically hard ({error})")
    if found.status is not Status.OPTIMAL:
        return found
    doubt = f"the MILP is too near to feasible for {solver}'s word to be a proof"
    return Solution(Status.FEASIBLE, found.x, doubt)


def _numbers(program: MatrixForm) -> Floats:
    sides = np.append(program.row_low, program.row_high)
    parts = program.matrix.data, sides[np.isfinite(sides)], program.low, program.high
    return np.asarray(np.abs(np.concatenate([*parts, program.high - program.low])))


def _widened(program: MatrixForm) -> MatrixForm:
    """Return a program with no small coefficients, in which every solution has room to spare."""
    matrix, dropped = program.matrix.copy(), abs(program.matrix)
    small = np.abs(matrix.data) < _DETAIL
    matrix.data[small], dropped.data[~small] = 0.0, 0.0
    matrix.eliminate_zeros()
    room = _DETAIL + dropped @ np.maximum(np.abs(program.low), np.abs(program.high))
    leeway = np.where(program.binary, 0.0, _DETAIL)
    return replace(
        program,
        matrix=matrix,
        row_low=program.row_low - room,
        row_high=program.row_high + room,
        low=program.low - leeway,
        high=program.high + leeway,
    )
