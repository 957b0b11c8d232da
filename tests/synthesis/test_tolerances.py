"""Certificates, MILPs and noes under tolerances, against plain models of the real networks."""

import math
from dataclasses import replace
from functools import cache
from types import SimpleNamespace

import numpy as np
import pytest
from small_networks import exact_flows, legal_rows, small_network, with_street_rules
from true_networks import bound_step, corner_run, ranges, slow_and_fast, with_tolerances

from monoenv import CertificateError, NetworkBuilder, load_scenario
from monoenv.stl.normal_form import obligations
from monoenv.systems import TrafficNetwork
from synthesis import RobustMPC, find_capacity, solve_bounded, synthesize, verify
from synthesis.balance.flow_balance import balance_of, refute_period
from synthesis.clock import Clock
from synthesis.milp.frames import frames
from synthesis.milp.solvers import solve
from synthesis.search import tables
from synthesis.search.cycles import search
from synthesis.search.runs import Runs
from synthesis.search.timetable import Candidate, to_controls
from synthesis.sequences.cyclic import solve_period
from synthesis.sequences.enumeration import Enumeration
from synthesis.sequences.objectives import Goal
from synthesis.sequences.question import Question, encode
from synthesis.witness import witness

CASES = [(seed, 2 + seed % 3) for seed in range(30)]


def least_margin(certificate, network, seeds, steps=250):
    runs = (
        corner_run(certificate.scenario, network, lambda k, _: certificate.control(k), steps, seed)
        for seed in seeds
    )
    return min(margin for run in runs for _, margin in run)


def test_the_papers_network_survives_wrong_ratios_only_if_its_certificate_covers_them():
    stated = load_scenario("traffic").with_demand(1.1)
    unsure = stated.with_tolerance(turn_ratio=0.05)
    certificate = synthesize(unsure).require()
    for seed in range(3):
        run = corner_run(unsure, unsure.system, lambda k, _: certificate.control(k), 250, seed)
        for step, (x, margin) in enumerate(run, 1):
            assert margin >= 0
            assert (x <= certificate.bounds[certificate.position(step)] + 1e-9).all()
    rush = synthesize(stated.with_demand(1.2)).require()
    assert least_margin(rush, stated.system, [0]) >= -1e-9
    assert least_margin(rush, unsure.system, range(3)) < 0
    with pytest.raises(CertificateError, match="under the largest demand it reaches"):
        verify(replace(rush, scenario=rush.scenario.with_tolerance(turn_ratio=0.05)))


@cache
def street(seed, meter=False):
    scenario = with_street_rules(small_network(seed, meter=meter), seed)
    return with_tolerances(scenario, seed).with_demand(0.71)


def orbit(scenario, rows):
    """The mean delay on the bound's orbit, or None if it congests."""
    x, extremes = np.zeros(len(scenario.demand_bound)), slow_and_fast(scenario.system)
    while True:
        start, total = x, 0.0
        for t, u in enumerate(rows):
            x, delay, margin = bound_step(*extremes, x, u, scenario.demand_bound, rows[t - 1])
            total += delay
            if margin < -1e-9:
                return None
        if (x <= start + 1e-10).all():
            return total / len(rows)


@cache
def brute_force(seed, period):
    """The delay of each cycle that works."""
    cycles = (tuple(zip(row)) for row in legal_rows(street(seed).system.junctions[0], period))
    return {rows: delay for rows in cycles if (delay := orbit(street(seed), rows)) is not None}


def asked(scenario, period):
    duties, goal = obligations(scenario.requirement), Goal.checked(scenario, "delay", None)
    return Question(scenario, duties, 0, period, goal, anchored=False)


def milp_agrees(scenario, works, period):
    encoding = encode(shaped := asked(scenario, period), next(frames(shaped.scenario)))
    solution = solve(encoding.model, "glpk")
    optimum = solution.value(encoding.objective) * encoding.unit if solution.found else None
    return optimum == pytest.approx(min(works.values(), default=None), abs=1e-4)


def test_the_milp_the_enumeration_and_flow_balance_agree_with_brute_force():
    for seed, period in CASES:
        works = brute_force(seed, period)
        assert milp_agrees(street(seed), works, period)
        kept = Enumeration(asked(street(seed), period), math.inf, Clock()).survivors()
        assert {tuple(map(tuple, rows)) for rows in kept} == works.keys()
        assert not (works and refute_period(street(seed), period))
    assert 6 <= sum(not brute_force(*case) for case in CASES) <= len(CASES) - 6


@pytest.mark.parametrize(("name", "stated"), [("upper_turns", "turns"), ("outflow_factors", None)])
def test_the_milp_does_not_with_a_tolerance_left_out(name, stated, monkeypatch):
    known = [(seed, brute_force(seed, period), period) for seed, period in CASES]
    monkeypatch.setattr(TrafficNetwork, name, property(lambda n: getattr(n, stated or "", {})))
    assert not all(milp_agrees(street.__wrapped__(seed), *rest) for seed, *rest in known)


def ramp():
    """Under a tolerance, a rate above the least limit passes on more than it is sure to release."""
    builder = NetworkBuilder().link("ramp", 10, 60, kind="ramp", tolerance=0.2).meter("m", "ramp")
    builder.link("road", 20, 60, kind="freeway").movement("ramp", "road")
    return builder.scenario("ramp", initial_state={"ramp": 20})


@pytest.mark.parametrize(
    ("left", "passed", "status"), [(12, 8, "certified"), (11.9, 10, "infeasible")]
)
def test_a_meter_has_no_tolerance_but_its_ramp_has(left, passed, status):
    scenario = ramp().with_spec(f"F[1,1] (ramp <= {left} and road <= {passed})", once=True)
    assert solve_bounded(scenario, solver="glpk").status == status


def test_the_search_scores_a_plan_by_the_bounds_orbit():
    rng, compared = np.random.default_rng(0), 0
    for seed in range(30):
        scenario = street(seed, meter=True)
        network, runs = scenario.system, Runs(scenario, "delay", Clock())
        net = tables.link_tables(scenario, balance_of(scenario))
        duties = tables.duties(runs.monitor.program, len(network.links))
        phases = np.repeat(range(len(network.junctions[0].phases)), net.shortest[0])
        plan = np.array([phases, rng.integers(20, 61, len(phases))])
        timetable, rows = Candidate(net, duties, plan, Clock()), to_controls(plan, network.controls)
        delay = orbit(scenario, rows)
        assert (delay is None) == (timetable.fault > 0)
        if delay is not None:
            compared += 1
            assert timetable.delay == pytest.approx(delay, abs=1e-6)
    assert compared > 8


def test_certificates_and_mpc_hold_at_the_corners():
    tried = 0
    for seed in range(8):
        scenario = street(seed, meter=seed % 2 == 1)
        if certificate := search(scenario, range(1, 7), Clock(), effort=0.01).certificate:
            tried, mpc = tried + 1, RobustMPC(certificate, horizon=2, solver="glpk")
            assert least_margin(certificate, scenario.system, [seed], 100) >= -1e-9
            run = corner_run(scenario, scenario.system, lambda _, x, m=mpc: m.control(x), 8, seed)
            for _, margin in run:
                assert margin >= -1e-9
                assert mpc.status != "recovering"
    assert tried >= 4


def fork(demand, *ratios):
    """One road that feeds others, each of which releases 5."""
    builder = NetworkBuilder().link("in", 100, 500, demand=demand).junction("A", {"go": ["in"]})
    for k, ratio in enumerate(ratios):
        builder.link(f"out{k}", 5, 500, kind="freeway").movement("in", f"out{k}", ratio)
    return builder


def test_a_no_names_a_real_network_only_if_one_fails():
    split = fork(9.5, 0.5, 0.5).scenario("split").with_tolerance(turn_ratio=0.1)
    answer = synthesize(split)  # with 0.55 and 0.45, one road gets 5.225
    assert (answer.status, answer.only_for_bound) == ("infeasible", False)
    assert "real network" in answer.reason

    builder = fork(9, 0.5, 0.5).link("end", 9.5, 500, kind="freeway")
    merged = builder.movement("out0", "end").movement("out1", "end").scenario("merged")
    answer = synthesize(merged := merged.with_tolerance(turn_ratio=0.1))  # 9 arrive, never 9.9
    assert (answer.status, answer.only_for_bound) == ("infeasible", True)
    assert answer.reason.startswith("This rules out a certificate, but it holds only for the")
    found = find_capacity(merged)
    assert (found.cap, found.real_cap) == pytest.approx((9.5 / 9.9, 5 / 4.95))
    assert "No certificate passes 0.959596" in found.reason


def test_a_solvers_no_that_no_real_network_shares_says_so():
    chain = fork(0, 1).scenario("chain", initial_state={"in": 200}).with_tolerance(max_outflow=0.1)
    answer = solve_bounded(chain.with_spec("G[0,1] (in + out0 <= 200)", once=True), solver="glpk")
    assert (answer.status, answer.only_for_bound) == ("infeasible", True)
    narrow = fork(4, 0.5).scenario("narrow", "G out0 <= 2.1")
    assert solve_period(narrow, 1, solver="glpk").certificate
    answer = solve_period(narrow.with_tolerance(turn_ratio=0.1), 1, solver="glpk")
    assert (answer.status, answer.only_for_bound) == ("infeasible", False)


def test_a_loop_that_only_the_bound_makes_grow_is_refuted_for_the_bound_alone():
    builder = fork(0.1, 0.5, 0.5).movement("out0", "in", 0.95).movement("out1", "in", 0.95)
    loop = builder.scenario("loop")
    assert synthesize(loop).certificate
    answer = synthesize(loop.with_tolerance(turn_ratio=0.03))
    assert (answer.status, answer.all_periods, answer.only_for_bound) == ("infeasible", True, True)


def test_the_witness_is_real_and_the_bounds_flows_are_those_of_the_largest_ratios():
    for seed in range(30):
        scenario = street(seed)
        network, real = scenario.system, witness(scenario).system
        assert not real.uncertain
        values = [k.max_outflow for k in real.links] + [m.turn_ratio for m in real.movements]
        for value, (low, high) in zip(values, ends := ranges(network), strict=True):
            assert low - 1e-12 <= value <= high + 1e-12
        tops = zip(network.movements, ends[len(network.links) :], strict=True)
        turns = [replace(m, turn_ratio=high) for m, (_, high) in tops]
        system = SimpleNamespace(links=network.links, movements=turns)
        flows = exact_flows(SimpleNamespace(system=system, demand_bound=scenario.demand_bound))
        assert balance_of(scenario).flows.least == pytest.approx(list(flows.values()))
