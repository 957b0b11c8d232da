import numpy as np
import pytest
from open_loop_oracle import KINDS, bounded_runs, generated, run

from benchmarks.paper.switched import VISIT
from monoenv import InputError, load_scenario
from synthesis import admissible, inner_start_set, solve_bounded, verify

SOLVERS = ["highs", "glpk"]
SWITCHED = load_scenario("switched")


def best_robustness(scenario, start=None):
    return max((rho for rho, _ in bounded_runs(scenario, start)), default=-np.inf)


@pytest.mark.slow
@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("kind", KINDS)
def test_verdict_and_best_robustness_are_those_of_enumeration(kind, solver):
    verdicts = []
    for seed in range(100):
        scenario = generated(kind, seed)
        best = best_robustness(scenario)
        answer = solve_bounded(scenario, objective="robustness", solver=solver)
        verdicts.append(answer.status)
        assert answer.status == ("certified" if best >= 0 else "infeasible"), (seed, answer.reason)
        assert solve_bounded(scenario, solver=solver).status == answer.status, seed
        if np.isfinite(best):
            assert answer.objective == pytest.approx(best, abs=1e-6), seed
        if answer.certificate:
            verify(answer.certificate)
    assert min(verdicts.count("certified"), verdicts.count("infeasible")) >= 15


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("kind", KINDS)
def test_the_least_delay_is_that_of_enumeration(kind, solver):
    solved = 0
    for seed in range(100, 125):
        scenario = generated(kind, seed)
        if delays := [delay for rho, delay in bounded_runs(scenario) if rho >= 0]:
            answer = solve_bounded(scenario, objective="delay", solver=solver)
            assert answer.objective == pytest.approx(min(delays), abs=1e-6), seed
            solved += 1
    assert solved >= 5


@pytest.mark.parametrize("solver", SOLVERS)
def test_the_papers_bounded_example(solver):
    answer = solve_bounded(SWITCHED.with_spec(VISIT, once=True), objective="square", solver=solver)
    assert answer.certificate.bounds[0] == pytest.approx([2.8261, 2.8261], abs=1e-4)
    assert (answer.certificate.prefix[:, 0] + 1).tolist() == [1, 2, 1, 2, 2, 1, 1, 1, 1, 1]


@pytest.mark.parametrize("weights", [[1, 1], [1, 0], [0.2, 3]])
def test_no_admissible_start_has_a_larger_weighted_sum(weights):
    scenario = SWITCHED.with_spec("F[2,4] p1 and G[0,4] (x1 <= 9 and x2 <= 9)", once=True)
    answer = solve_bounded(scenario, objective="start", weights=weights, solver="glpk")
    assert best_robustness(scenario, answer.certificate.bounds[0]) >= -1e-9
    for share in np.linspace(0.01, 0.99, 25):
        direction = np.array([share, 1 - share])
        beyond = direction * (answer.objective + 1e-3) / np.dot(weights, direction)
        assert best_robustness(scenario, beyond) < 0


def test_admissible_starts_and_their_inner_boxes_agree_with_enumeration():
    scenario = SWITCHED.with_spec("F[2,3] p1 and G[0,3] (x1 <= 9 and x2 <= 9)", once=True)
    boxes = inner_start_set(scenario, 6, solver="glpk")
    assert len(boxes.corners) > 1
    seen = set()
    for start in np.random.default_rng(0).uniform(0, 7, (40, 2)):
        truth = best_robustness(scenario, start) >= 0
        seen.add((truth, boxes.contains(start)))
        assert (admissible(scenario, start, solver="glpk").status == "certified") == truth
        if truth:
            assert boxes.contains(np.maximum(start - boxes.gap - 1e-6, 0))
        if found := boxes.certificate_for(start):
            x1, x2 = np.transpose(run(scenario, start, found.prefix.astype(int))[0])
            assert scenario.spec.robustness({"x1": x1, "x2": x2})[0] >= -1e-9
    assert {(True, True), (False, False)} <= seen
    assert (False, True) not in seen


def test_a_free_start_ignores_the_scenarios_own():
    scenario = generated("switched", 0).with_spec("x1 <= 0", once=True)
    assert scenario.initial_state[0] > 0
    assert solve_bounded(scenario).all_periods
    assert solve_bounded(scenario, free_start=True).status == "certified"


def test_a_formula_that_holds_for_ever_is_sent_elsewhere():
    with pytest.raises(InputError, match="--once"):
        solve_bounded("switched")
