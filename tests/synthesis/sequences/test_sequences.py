import math
from dataclasses import replace

import numpy as np
import pytest
from open_loop_oracle import KINDS, best_lasso, generated, lasso_rho, run, safety_formula

from benchmarks.paper.switched import PATROL
from monoenv import InputError, load_scenario, stl
from synthesis import certify, fragility_bound, limit_orbit, rewrite_safety, solve_bounded_global

SOLVERS = ["highs", "glpk"]
SWITCHED = load_scenario("switched")


def modes(controls):
    return [int(mode) + 1 for mode in controls[:, 0]]


@pytest.mark.parametrize("solver", SOLVERS)
def test_the_papers_s_sequences(solver):
    assert solve_bounded_global(SWITCHED, length=1, solver=solver).status == "infeasible"
    assert sorted(modes(solve_bounded_global(SWITCHED, solver=solver).certificate.cycle)) == [1, 2]
    five = solve_bounded_global(SWITCHED, length=5, transient=0, objective="start", solver=solver)
    assert modes(five.certificate.cycle) == [2, 1, 2, 1, 1]
    assert five.certificate.bounds[0] == pytest.approx([1.8294, 0.8338], abs=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("solver", SOLVERS)
def test_the_papers_phi_sequence(solver):
    patrol = SWITCHED.with_spec(PATROL)
    found = solve_bounded_global(patrol, length=7, transient=0, objective="start", solver=solver)
    assert found.certificate.bounds[0] == pytest.approx([12.4807, 0], abs=1e-4)
    assert modes(found.certificate.prefix) == [2, 2, 2, 2, 1, 2, 1, 1, 1, 1, 2]
    printed = [[mode - 1] for mode in (2, 2, 1, 1, 1, 1, 2)]  # one of several best cycles
    assert certify(found.certificate.scenario, found.certificate.prefix, printed).period == 7


@pytest.mark.slow
@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("kind", KINDS)
def test_endless_formulas_get_the_verdict_of_enumeration(kind, solver):
    verdicts = []
    for seed in range(40):
        scenario = generated(kind, seed, once=False)
        cases = rewrite_safety(scenario.spec)
        prefixes = {case.delay + int(case.lasting.horizon) for case in cases}
        if max(prefixes) > 3:
            continue
        best = [
            best_lasso(scenario.with_spec(c.formula), c.delay + int(c.lasting.horizon), 2)
            for c in cases
        ]
        if None in best or abs(max(best)) < 1e-6:  # the oracle computes in floats
            continue
        answer = solve_bounded_global(scenario, length=2, transient=0, solver=solver)
        verdicts.append(answer.status)
        assert answer.status == ("certified" if max(best) > 0 else "infeasible"), seed
    assert min(verdicts.count("certified"), verdicts.count("infeasible")) >= 2


def test_rewriting_keeps_the_robustness_of_every_run():
    rng, names = np.random.default_rng(0), ["a", "b"]
    for _ in range(150):
        formula = safety_formula(rng, names, int(rng.integers(1, 4)))
        cases = rewrite_safety(formula)
        assert all(max(c.bounded.horizon, c.lasting.horizon) < math.inf for c in cases)
        for _ in range(3):
            states, loop = rng.integers(0, 6, (5, 2)).tolist(), int(rng.integers(5))
            parts = [lasso_rho(case.formula, names, states, loop) for case in cases]
            assert max(parts) == lasso_rho(formula, names, states, loop), formula


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("F G (a <= 1)", "no deadline"),
        ("G (a <= 1 or G (b <= 1))", "infinitely many"),
        (" and ".join(f"(G (a <= {k}) or G (b <= {k}))" for k in range(12)), "blows up"),
    ],
)
def test_what_cannot_be_rewritten_is_refused(text, cause):
    with pytest.raises(InputError, match=cause):
        rewrite_safety(stl.parse(text))


def test_reach_and_stay_is_solved_from_outside_the_target():
    far = replace(SWITCHED.with_spec("F[0,6] G (x1 <= 2 and x2 <= 2)"), initial_state=[4, 0.5])
    found = solve_bounded_global(far, solver="glpk").require()
    states, _ = run(far, far.initial_state, [found.control(k).astype(int) for k in range(80)])
    assert np.max(states[6:]) <= 2 + 1e-9
    never = solve_bounded_global(far.with_spec("F[0,1] G (x1 <= 0.1)"), solver="glpk")
    assert (never.status, never.all_periods) == ("infeasible", True)


def test_the_limit_orbit_is_where_a_long_run_ends_up():
    found = certify(SWITCHED, [], [[0], [1]])
    states, _ = run(SWITCHED, [0, 0], [[0], [1]] * 500)
    assert limit_orbit(found) == pytest.approx(np.array(states[-3:-1]), abs=1e-7)


def test_the_fragility_bound_counts_cubes():
    assert fragility_bound(SWITCHED, 144) == pytest.approx(0.25)  # the paper's example
    square = SWITCHED.with_spec("G (x1 <= 3 and x2 <= 3)")
    assert fragility_bound(square, 15) == pytest.approx(1)  # 3 × 3 cubes, as 4 × 4 are too many
    assert fragility_bound(square, 16) == pytest.approx(0.75)
