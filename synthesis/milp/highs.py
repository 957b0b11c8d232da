"""HiGHS, through highspy."""

from typing import Any

import highspy
import numpy as np

from monoenv.errors import SolverError
from monoenv.stopping import abrupt
from synthesis.milp.program import Effort, MatrixForm, Solution, Status

_OPTIONS: dict[str, Any] = {
    "output_flag": False,
    "threads": 1,  # with more, one model can get another solution on each run
    "parallel": "off",
    "mip_feasibility_tolerance": 1e-8,
    "primal_feasibility_tolerance": 1e-8,
    "mip_abs_gap": 1e-8,
}
_COUNTED: dict[str, Any] = {  # under a node limit, leave out the searches that it does not count
    "mip_heuristic_run_feasibility_jump": False,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_allow_restart": False,
    "mip_detect_symmetry": False,
}
_Ending = highspy.HighsModelStatus
# No model is unbounded.
_NOTHING = _Ending.kInfeasible, _Ending.kUnboundedOrInfeasible, _Ending.kObjectiveBound


def run(program: MatrixForm, effort: Effort) -> Solution:
    highs = highspy.Highs()  # type: ignore[no-untyped-call]
    limits = {
        "mip_rel_gap": effort.gap,
        "time_limit": effort.seconds,
        "objective_bound": effort.cutoff,
    }
    options = _OPTIONS | {key: float(v) for key, v in limits.items() if v is not None}
    if effort.nodes is not None:
        options |= _COUNTED | {"mip_max_nodes": int(effort.nodes)}
    for key, value in options.items():
        highs.setOptionValue(key, value)
    if highs.passModel(_as_lp(program)) == highspy.HighsStatus.kError:
        raise SolverError("HiGHS refused the model")
    with abrupt(effort.lengthy):
        if highs.run() == highspy.HighsStatus.kError and highs.getModelStatus() == _Ending.kNotset:
            highs.resetGlobalScheduler(True)  # another user of HiGHS had started more threads
            highs.run()

    ending, solution = highs.getModelStatus(), highs.getSolution()
    if ending == _Ending.kOptimal:
        return Solution(Status.OPTIMAL, np.array(solution.col_value))
    if ending in _NOTHING:
        return Solution(Status.INFEASIBLE)
    if ending not in (_Ending.kTimeLimit, _Ending.kSolutionLimit):
        raise SolverError(f"HiGHS failed: {highs.modelStatusToString(ending)}")
    if highs.getInfo().primal_solution_status == highspy.kSolutionStatusFeasible:
        return Solution(Status.FEASIBLE, np.array(solution.col_value))
    return Solution(Status.UNDECIDED)


def _as_lp(program: MatrixForm) -> highspy.HighsLp:
    lp = highspy.HighsLp()
    lp.num_row_, lp.num_col_ = program.matrix.shape
    lp.col_cost_, lp.offset_ = program.cost, program.offset
    lp.col_lower_, lp.col_upper_ = program.low, program.high
    lp.row_lower_, lp.row_upper_ = program.row_low, program.row_high
    kinds = highspy.HighsVarType.kContinuous, highspy.HighsVarType.kInteger
    lp.integrality_ = [kinds[flag] for flag in program.binary.tolist()]
    lp.a_matrix_.format_ = highspy.MatrixFormat.kRowwise
    lp.a_matrix_.start_ = program.matrix.indptr
    lp.a_matrix_.index_ = program.matrix.indices
    lp.a_matrix_.value_ = program.matrix.data
    return lp
