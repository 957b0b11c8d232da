"""GLPK, through swiglpk and an LP file.

GLPK answers a bad argument by aborting the interpreter. So the model reaches it as a file, whose
reader reports errors, and every other argument is brought into range here.
"""

import math
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import swiglpk as glp

from monoenv.errors import SolverError
from monoenv.numeric import floats
from monoenv.stopping import abrupt
from synthesis.clock import Clock
from synthesis.milp.program import Effort, MatrixForm, Solution, Status

_FOR_EVER = 2**31 - 1  # milliseconds
_TINY = 1e-30  # scaling multiplies coefficients, and aborts if that underflows


def _lp_lines(program: MatrixForm, cutoff: float) -> Iterator[str]:
    """Yield the program in CPLEX LP format. The objective names the columns, in order."""
    cost = [f"{c:+} x{j}" for j, c in enumerate(program.cost.tolist())]
    cost.append(f"{float(program.offset):+} one")
    yield from ("minimize", *cost, "subject to")
    if math.isfinite(cutoff):
        yield from (*cost, f"<= {float(cutoff)}")
    matrix = program.matrix
    data = np.where(np.abs(matrix.data) < _TINY, 0.0, matrix.data).tolist()
    entries = [f"{a:+} x{j}" for a, j in zip(data, matrix.indices.tolist(), strict=True)]
    starts = matrix.indptr.tolist()
    sides = zip(program.row_low.tolist(), program.row_high.tolist(), strict=True)
    for i, (low, high) in enumerate(sides):
        if body := "\n".join(entries[starts[i] : starts[i + 1]]):
            for sign, side in [("=", low)] if low == high else [(">=", low), ("<=", high)]:
                if math.isfinite(side):
                    yield f"{body} {sign} {side}"
    yield "one = 1\nbounds"
    for j, (low, high) in enumerate(zip(program.low.tolist(), program.high.tolist(), strict=True)):
        yield f"{low} <= x{j} <= {high}"
    if program.binary.any():
        yield "general"
        yield from (f"x{j}" for j in np.flatnonzero(program.binary).tolist())
    yield "end\n"


def run(program: MatrixForm, effort: Effort) -> Solution:
    clock = Clock(effort.seconds)
    chatter, problem = glp.glp_term_out(glp.GLP_OFF), glp.glp_create_prob()
    try:
        _load(problem, program, effort.cutoff)
        with abrupt(effort.lengthy):
            status = _relax(problem, clock) or _branch(problem, effort, clock)
        if status in (Status.INFEASIBLE, Status.UNDECIDED):
            return Solution(status)
        columns = range(1, len(program.cost) + 1)
        return Solution(status, floats(glp.glp_mip_col_val(problem, j) for j in columns))
    finally:
        glp.glp_delete_prob(problem)
        glp.glp_term_out(chatter)


def _load(problem: Any, program: MatrixForm, cutoff: float) -> None:
    try:
        with tempfile.TemporaryDirectory(prefix="monoenv-") as folder:
            path = Path(folder, "model.lp")
            path.write_text("\n".join(_lp_lines(program, cutoff)), encoding="ascii")
            failed = glp.glp_read_lp(problem, None, str(path))
    except OSError as error:
        raise SolverError(f"GLPK needs a temporary file: {error}") from None
    if failed or glp.glp_get_num_cols(problem) != len(program.cost) + 1:
        raise SolverError("GLPK could not read the model")


def _milliseconds(clock: Clock) -> int:
    return int(min(max(1000 * clock.left, 1), _FOR_EVER))


def _relax(problem: Any, clock: Clock) -> Status | None:
    """Solve the linear relaxation, and return a status if that settles the matter.

    GLPK's presolver would do this too, but it drops bounds that are within 1e-3 of redundant.
    """
    options = glp.glp_smcp()
    glp.glp_init_smcp(options)
    options.msg_lev, options.tm_lim = glp.GLP_MSG_OFF, _milliseconds(clock)
    options.meth = glp.GLP_DUALP
    glp.glp_scale_prob(problem, glp.GLP_SF_EQ | glp.GLP_SF_2N)
    code = glp.glp_simplex(problem, options)
    status = glp.glp_get_status(problem)
    if code == glp.GLP_ETMLIM:
        return Status.UNDECIDED
    if code or status not in (glp.GLP_OPT, glp.GLP_NOFEAS):
        raise SolverError(f"GLPK's simplex method failed, with code {code} and status {status}")
    return Status.INFEASIBLE if status == glp.GLP_NOFEAS else None


def _branch(problem: Any, effort: Effort, clock: Clock) -> Status:
    options = glp.glp_iocp()
    glp.glp_init_iocp(options)
    options.msg_lev, options.tm_lim = glp.GLP_MSG_OFF, _milliseconds(clock)
    options.tol_int, options.tol_obj, options.mip_gap = 1e-9, 1e-9, float(effort.gap)
    code = glp.glp_intopt(problem, options)
    status = glp.glp_mip_status(problem)
    if code == glp.GLP_ETMLIM:
        return Status.FEASIBLE if status == glp.GLP_FEAS else Status.UNDECIDED
    if (code, status) in ((0, glp.GLP_OPT), (glp.GLP_EMIPGAP, glp.GLP_FEAS)):
        return Status.OPTIMAL
    if (code, status) == (0, glp.GLP_NOFEAS):
        return Status.INFEASIBLE
    raise SolverError(f"GLPK's branch and bound failed, with code {code} and status {status}")
