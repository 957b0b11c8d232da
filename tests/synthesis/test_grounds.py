"""A no is true, says what it rests on, and blames the right thing."""

import json
import math
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scaled_cases import draw, has_controller

from monoenv import Scenario, load_scenario
from monoenv.errors import CertificateError, UndecidedError
from monoenv.systems import (
    Choice,
    Junction,
    Level,
    Link,
    Meter,
    Mode,
    Movement,
    Piece,
    PiecewiseAffineSystem,
    SwitchedSystem,
    TrafficNetwork,
)
from synthesis import (
    fragility_bound,
    inner_start_set,
    solve_bounded,
    solve_bounded_global,
    synthesize,
)
from synthesis.milp import solvers
from synthesis.milp.program import Solution, Status
from synthesis.sequences import open_loop

PROOFS = Path(__file__).parents[1] / "samples" / "proofs"
both_solvers = pytest.mark.parametrize("solver", ["highs", "glpk"])
KEPT = "The formula itself can be kept"


@pytest.fixture
def no_enumeration(monkeypatch):
    """Treat every case as too large to enumerate."""
    monkeypatch.setattr(open_loop, "sequence_count", lambda _: math.inf, raising=False)


def synth(cli, *words):
    code, out, _ = cli("synth", *words, "--json")
    return code, json.loads(out)


def two_tanks(spec, unit=1.0, bound=30.0, *, once=False):
    """The system of loose-bound.toml. `spec` takes its limit as {}, which is 4 units."""
    modes = [Mode("m0", [[0.7, 0], [0, 1.1]]), Mode("m1", [[1, 0], [0, 0.5]])]
    demand = [float(f"{w * unit:.6g}") for w in (0.3, 0.1)]
    system = SwitchedSystem(modes, [bound] * 2)
    return Scenario("tanks", system, spec.format(f"{4 * unit:f}"), demand, once=once)


def steep(limit):
    """One mode has a gain of ten million, which no choice of units takes out of the MILP."""
    modes = [Mode("calm", [[0.5, 0], [0, 0.5]]), Mode("wild", [[1e7, 0], [0, 0.1]])]
    return Scenario("steep", SwitchedSystem(modes, [1e12] * 2), f"x1 <= {limit}", [1, 1])


@both_solvers
def test_a_loose_bound_hides_no_cycle(cli, solver, no_enumeration):
    words = "--period", 3, "--method", "milp", "--solver", solver
    code, found = synth(cli, PROOFS / "loose-bound.toml", *words)
    assert code == 0
    assert sorted(step["mode"] for step in found["cycle"]) == ["m0", "m0", "m1"]


@both_solvers
@pytest.mark.parametrize(("unit", "bound"), [(1e-6, 1e12), (1, 1e12), (1e9, 1e12)])
def test_verdicts_and_optima_are_the_same_in_any_unit(solver, unit, bound, no_enumeration):
    def answers(unit, bound):
        lasting = two_tanks("x1 + x2 <= {}", unit, bound)
        once = two_tanks("G[2,4] (x1 + x2 <= {})", unit, bound, once=True)
        found = [synthesize(lasting, period=t, method="milp", solver=solver) for t in (1, 3)]
        found += [
            synthesize(lasting, period=3, method="milp", solver=solver, objective="delay"),
            solve_bounded_global(lasting, length=2, objective="start", solver=solver),
            *(
                solve_bounded(once, objective=objective, solver=solver)
                for objective in ("start", "square", "robustness", "delay")
            ),
        ]
        assert not any("not proved" in answer.reason for answer in found)
        boxes = inner_start_set(once, 1, solver=solver)
        values = [answer.objective / unit for answer in found[2:]] + [boxes.gap / unit]
        return [answer.status for answer in found], values

    (verdicts, values), (expected, optima) = answers(unit, bound), answers(1, 100)
    assert verdicts == expected == ["infeasible", *["certified"] * 7]
    assert values == pytest.approx(optima, rel=1e-3)


@both_solvers
def test_a_solution_above_the_lowered_bound_is_still_found(solver, no_enumeration):
    scenario = two_tanks("G[0,2] (x1 <= 1000000 and x2 <= 1000000)", bound=1e12, once=True)
    answer = solve_bounded(scenario, objective="square", solver=solver)
    assert answer.objective == pytest.approx(1e6 - 0.3, rel=1e-4)


@both_solvers
def test_a_continuous_input_is_scaled_too(solver):
    drain = Piece(A=[[1]], B=[[-1]], E=[[1]])

    def answer(most):
        levels = [Level("v", most)]
        system = PiecewiseAffineSystem(["x"], [1e12], ["w"], [drain], [], levels, True)
        scenario = Scenario("drain", system, "x <= 500000000", [3e8])
        return synthesize(scenario, period=1, method="milp", solver=solver).status

    assert [answer(3.1e8), answer(2.9e8)] == ["certified", "infeasible"]


@both_solvers
def test_a_guard_with_large_numbers_is_not_decided_by_rounding(solver, no_enumeration):
    """The run reaches 0.1 + 0.2, which is on the guard, and above it in floats."""
    pieces = [Piece(A=[[1]], E=[[1]], H=[[1e9]], h=[3e8]), Piece(A=[[1]], E=[[1]], c=[5])]
    system = PiecewiseAffineSystem(["x"], [10], ["w"], pieces, [Choice("only", ("one",))])
    scenario = Scenario("edge", system, "G[0,2] (x <= 1)", [0.2], [0.1], once=True)
    assert solve_bounded(scenario, solver=solver).status == "certified"


@both_solvers
def test_a_meter_with_no_real_limit_is_set(solver):
    links = [Link("ramp", 1e12, 1e12, "ramp"), Link("road", 2, 1e12, "freeway")]
    network = TrafficNetwork(links, [Movement("ramp", "road")], [], [Meter("m", "ramp")])
    scenario = Scenario(
        "ramp", network, "G[0,3] (road <= 2) and F[0,3] (ramp <= 3)", [1, 0], [6, 0], once=True
    )
    assert solve_bounded(scenario, solver=solver).status == "certified"
    sooner = scenario.with_spec("G[0,3] (road <= 2) and F[0,2] (ramp <= 3)", once=True)
    assert solve_bounded(sooner, solver=solver).rests_on == "solver"


@both_solvers
def test_a_solver_that_cannot_be_trusted_gives_no_no(solver, monkeypatch):
    monkeypatch.setitem(solvers.SOLVERS, solver, lambda *_: Solution(Status.INFEASIBLE))

    def answers(limit):
        once = steep(limit).with_spec(f"G[0,3] (x1 <= {limit})", once=True)
        return [
            synthesize(steep(limit), period=2, method="milp", solver=solver),
            solve_bounded_global(steep(limit), max_length=2, solver=solver),
            solve_bounded(once, solver=solver),
        ]

    assert {answer.status for answer in answers(3)} == {"certified"}
    assert {(a.status, a.rests_on) for a in answers(1.2)} == {("infeasible", "enumeration")}
    monkeypatch.setattr(open_loop, "sequence_count", lambda _: math.inf)
    for answer in answers(3):
        assert (answer.status, answer.rests_on) == ("undecided", None)
        assert f"{solver}'s word is no proof" in answer.reason


def test_a_solver_that_stumbles_on_a_scaled_model_leaves_it_to_enumeration(monkeypatch):
    monkeypatch.setitem(solvers.SOLVERS, "glpk", lambda p, _: Solution(Status.OPTIMAL, p.high + 1))
    answer = synthesize(PROOFS / "loose-bound.toml", period=3, method="milp", solver="glpk")
    assert "found by enumeration" in answer.reason


def test_a_tiny_case_is_enumerated_even_if_the_solver_is_trusted(monkeypatch):
    monkeypatch.setitem(solvers.SOLVERS, "highs", lambda *_: Solution(Status.INFEASIBLE))
    assert synthesize("switched", period=2, method="milp").status == "certified"


def test_enumeration_alone_agrees_with_brute_force(monkeypatch):
    monkeypatch.setattr(open_loop.Solver, "solve", lambda *_: Solution(Status.UNDECIDED, None, "?"))
    verdicts = []
    for case in map(draw, range(1000, 1040)):
        if case.scenario.system.controls.levels:
            continue
        if case.period:
            answer = solve_bounded_global(case.scenario, max_length=case.period + 1)
        else:
            answer = solve_bounded(case.scenario)
        verdicts.append((has_controller(case), answer.status))
    assert (True, "infeasible") not in verdicts
    assert min(verdicts.count((True, "certified")), verdicts.count((False, "infeasible"))) >= 8


@pytest.mark.parametrize(
    ("words", "grounds", "text"),
    [
        ("traffic --demand-scale 1.36", "flow balance", "exact flow balance"),
        ("traffic --period 1", "flow balance", "exact flow balance"),
        ("traffic-rush --max-period 6", "flow balance", "exact flow balance"),
        ("switched --period 1 --method milp", "enumeration", "exact enumeration"),
        ("switched --max-length 1", "enumeration", "exact enumeration"),
        ("switched --once --spec G[0,2](x1<=0)", "enumeration", "exact enumeration"),
        ("switched --once --spec G[0,2](x1<=0) --start-set 2", "enumeration", "exact enumeration"),
        ("switched --once --spec G[0,12](x1<=0.3)", "solver", "a solver's word"),
    ],
)
def test_each_no_says_what_it_rests_on(cli, words, grounds, text):
    code, found = synth(cli, *words.split())
    assert (code, found["rests_on"]) == (1, grounds)
    assert f"rests on {text}" in cli("synth", *words.split())[1]


def test_only_a_no_rests_on_something(cli):
    assert synth(cli, "switched")[1]["rests_on"] is None
    found = json.loads(cli("capacity", "grid:1x1", "--max-period", 2, "--json")[1])
    assert found["rests_on"] == "flow balance"
    assert "exact flow balance" in found["reason"]


@pytest.mark.parametrize("words", ["", "--shortest", "--method milp", "--period 1 --method milp"])
def test_no_window_before_step_0_causes_a_no(cli, words):
    code, found = synth(cli, PROOFS / "past.toml", "--time-limit", 20, *words.split())
    assert code == 0
    assert found["prefix"][:3] == [{"mode": "drain"}] * 3


@pytest.mark.parametrize(
    "words",
    [
        "--max-period 4",
        "--method milp",
        "--shortest",
        "--period 1",
        "--demand side=8",
        "--once --spec G[0,9]main<=4",
    ],
)
def test_a_formula_that_can_be_kept_is_not_blamed(cli, words):
    code, found = synth(cli, PROOFS / "priority.toml", *words.split())
    assert code == 1
    assert KEPT in found["reason"]
    assert "only congestion_free fails" in found["reason"]
    assert "breaks the formula" not in found["reason"]


def test_the_formula_is_said_to_be_keepable_only_with_a_witness():
    priority = load_scenario(PROOFS / "priority.toml")
    hopeless = synthesize(priority.with_spec("main <= 3"), method="milp")
    assert (hopeless.status, KEPT in hopeless.reason) == ("infeasible", False)
    assert "congestion_free" in hopeless.reason
    asked = synthesize(priority.with_spec("main <= 4 and congestion_free"), method="milp")
    assert (asked.status, "congestion_free" in asked.reason) == ("infeasible", False)

    # A side street that is never served cannot block the main road, but a full exit does.
    links = [Link("main", 10, 40), Link("side", 10, 30), Link("exit", 5, 40, "freeway")]
    turns = [Movement("main", "exit"), Movement("side", "exit")]
    network = TrafficNetwork(links, turns, [Junction("A", {"EW": ["main"], "NS": ["side"]})])
    merging = Scenario("merging", network, "main <= 4", [4, 4, 0])
    assert KEPT in synthesize(merging).reason
    assert KEPT not in synthesize(replace(merging, demand_bound=np.array([4, 0, 6]))).reason


def test_an_undecided_period_keeps_its_reason(no_enumeration):
    answer = synthesize(steep(1.9), max_period=2, method="milp")
    assert answer.status == "undecided"
    assert "Period 1 is undecided: the MILP holds numbers up to" in answer.reason


def test_require_tells_undecided_from_no():
    with pytest.raises(UndecidedError, match="time limit"):
        synthesize("switched", time_limit=0).require()
    with pytest.raises(CertificateError, match="rests on exact flow balance") as raised:
        synthesize("traffic", period=1).require()
    assert not isinstance(raised.value, UndecidedError)


@pytest.mark.parametrize("unit", [1e-6, 1e9])
def test_the_fragility_bound_is_the_same_in_any_unit(unit):
    square = two_tanks("x1 <= {0} and x2 <= {0}", unit, 1e12)
    assert fragility_bound(square, 16) == pytest.approx(unit, rel=1e-8, abs=0)
