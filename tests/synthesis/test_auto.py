import itertools
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

from monoenv import load_scenario
from monoenv.errors import InputError
from synthesis import clock, verify
from synthesis.auto import synthesize


@pytest.mark.parametrize(
    ("name", "period"), [("traffic", 2), ("traffic-rush", 7), ("switched", 2), ("grid:4x5", 2)]
)
def test_built_in_scenarios_get_their_shortest_cycle(name, period):
    answer = synthesize(name)
    assert (answer.status, answer.method) == ("certified", "search")
    assert answer.certificate.period == period
    verify(answer.certificate)


def test_built_in_scenarios_need_neither_a_solver_nor_the_annealer():
    code = (
        "import sys, synthesis.auto, synthesis.search.orbit_kernels as k\n"
        "for name in 'traffic', 'traffic-rush', 'switched', 'merge', 'grid:3x3':\n"
        "    synthesis.auto.synthesize(name).require()\n"
        "print(k.settle.signatures, {'pyomo', 'highspy', 'swiglpk'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "[] set()\n"


def test_demand_near_the_cap_is_certified_and_past_it_refuted():
    traffic = load_scenario("traffic")
    assert synthesize(traffic.with_demand(1.345)).require().period == 27
    answer = synthesize(traffic.with_demand(1.36), time_limit=0)
    assert (answer.status, answer.method) == ("infeasible", "flow balance")
    assert (answer.all_periods, answer.bottleneck) == (True, "f")
    assert "junction f" in answer.reason


def test_a_no_says_which_periods_it_covers():
    short = synthesize("traffic-rush", max_period=6)
    assert (short.status, short.all_periods) == ("infeasible", False)
    assert "from 1 to 6" in short.reason
    one = synthesize("switched", period=1)
    assert (one.status, one.method, one.all_periods) == ("infeasible", "milp", False)
    every = synthesize(load_scenario("switched").with_demand(3), method="milp")
    assert (every.status, every.method, every.all_periods) == ("infeasible", "milp", True)


def test_refuting_the_periods_tried_is_not_a_no_to_all_of_them():
    scenario = load_scenario("grid:1x1").with_demand(
        bounds={"r0c0_N": 7.49985, "r0c0_E": 7.50015}  # only multiples of 100,000 steps fit
    )
    assert synthesize(scenario).status == "undecided"
    assert synthesize(scenario, max_period=50).status == "infeasible"


def test_a_start_that_breaks_the_formula_is_refuted_for_every_period():
    scenario = replace(load_scenario("switched"), initial_state={"x1": 3, "x2": 3})
    answer = synthesize(scenario, period=2, method="milp")
    assert (answer.status, answer.all_periods) == ("infeasible", True)


def test_the_search_alone_never_says_no():
    assert synthesize("switched", period=1, method="search").status == "undecided"


@pytest.mark.parametrize("method", ["auto", "search", "milp"])
@pytest.mark.parametrize("period", [None, 27])
def test_a_time_limit_gives_undecided(method, period):
    scenario = load_scenario("traffic").with_demand(1.345)
    answer = synthesize(scenario, method=method, period=period, time_limit=0)
    assert (answer.status, answer.certificate) == ("undecided", None)
    assert "time limit" in answer.reason


def test_the_answer_does_not_depend_on_the_machines_speed(monkeypatch):
    def cycle():
        return synthesize("merge", period=8, objective="delay").require().cycle

    usual, hours = cycle(), itertools.count(step=3600.0)
    monkeypatch.setattr(clock, "time", type("Slow", (), {"monotonic": lambda: next(hours)}))
    assert np.array_equal(cycle(), usual)


def test_each_kind_of_formula_reaches_a_method_that_solves_it():
    switched = load_scenario("switched")
    bounded = synthesize(switched.with_spec("F[0,4] p1", once=True), objective="square")
    assert (bounded.certificate.period, round(bounded.objective, 3)) == (0, 2.938)
    both = switched.with_spec("G[0,3] x1 <= 0.5 and G (p1 or p2)")
    for method in ("search", "milp"):
        verify(synthesize(both, method=method).require())
    verify(synthesize(switched.with_spec("F[0,2] G (p1 or p2)")).require())
    start = synthesize(switched, period=5, objective="start").require().bounds[0]
    assert start == pytest.approx([1.8294, 0.8338], abs=1e-4)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"method": "guess"}, "unknown method 'guess'"),
        ({"solver": "gurobi"}, "unknown solver 'gurobi'"),
        ({"objective": "speed"}, "unknown objective 'speed'"),
        ({"period": 0}, "the period must be from 1"),
        ({"period": 2.5}, "whole number"),
        ({"period": 9, "max_period": 8}, "the period must be from 1 to 8"),
        ({"max_period": 10**6}, "max_period must be from 1 to 1,000"),
        ({"time_limit": -1}, "the time limit must not be negative"),
        ({"method": "search", "objective": "start"}, "use the method 'auto' or 'milp'"),
    ],
)
def test_wrong_arguments_are_named(keywords, message):
    with pytest.raises(InputError, match=message):
        synthesize("switched", **keywords)


def test_a_formula_that_no_certificate_proves_is_bad_input_even_under_overload():
    scenario = load_scenario("traffic").with_demand(2).with_spec("x1 >= 1")
    with pytest.raises(InputError, match="not a lower set"):
        synthesize(scenario)
