import subprocess
import sys
from dataclasses import replace

import highspy
import numpy as np
import pytest

from monoenv import SolverError, load_scenario
from synthesis import synthesize
from synthesis.milp import solvers
from synthesis.milp.model import Model, total
from synthesis.milp.program import Effort, Solution, Status, compile_model
from synthesis.sequences.cyclic import solve_period

pytestmark = pytest.mark.parametrize("solver", ["highs", "glpk"])


def market_split():
    """Tiny, and far too hard for branch and bound."""
    model = Model()
    picks = [model.binary() for _ in range(60)]
    for row in np.random.default_rng(0).integers(0, 100, (7, 60)).tolist():
        side = total(pick * weight for pick, weight in zip(picks, row, strict=True))
        model.pyomo.rows.add(side.expression == sum(row) // 2)
    return model


@pytest.mark.parametrize("name", ["switched", "traffic"])
def test_the_milp_alone_refutes_one_step_and_finds_two(name, solver):
    answers = [solve_period(load_scenario(name), t, solver=solver).status for t in (1, 2)]
    assert answers == ["infeasible", "certified"]


def test_the_best_two_cycle_has_its_recomputed_delay(solver):
    answer = synthesize("traffic", period=2, method="milp", objective="delay", solver=solver)
    assert answer.objective == pytest.approx(53.298, abs=1e-3)


def test_a_time_limit_with_no_incumbent_is_undecided(solver):
    assert solvers.solve(market_split(), solver, 0.2).status is Status.UNDECIDED


def test_a_failure_is_neither_yes_nor_no(solver, monkeypatch, cli):
    def wrong(program, _):
        return Solution(Status.OPTIMAL, program.high + 1)

    monkeypatch.setitem(solvers.SOLVERS, solver, wrong)
    code, out, err = cli("synth", "switched", "--method", "milp", "--period", 2, "--solver", solver)
    assert (code, out) == (4, "")
    assert "misses a constraint" in err


@pytest.mark.parametrize("value", [np.nan, np.inf, 1e300])
def test_numbers_that_would_abort_a_solver_never_reach_it(solver, value):
    program = compile_model(market_split())
    with pytest.raises(SolverError, match="rescale"):
        solvers.solve_program(replace(program, cost=program.cost + value), solver, Effort(1))


def test_it_solves_after_the_users_own_run_of_highs(solver):
    highspy.Highs.resetGlobalScheduler(True)
    theirs = highspy.Highs()
    theirs.setOptionValue("threads", 3)
    theirs.minimize(theirs.addIntegral(1, 2))
    assert solve_period(load_scenario("switched"), 2, solver=solver).status == "certified"


def test_no_program_on_the_path_is_needed(solver):
    words = ["synth", "switched", "--method", "milp", "--solver", solver]
    done = subprocess.run(
        [sys.executable, "-m", "monoenv", *words], env={"PATH": ""}, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    assert f"found by {solver}" in done.stdout
