"""The MILPs and the enumeration under lost time and red limits, against trying every sequence."""

import math
from dataclasses import replace
from functools import cache
from itertools import product

import numpy as np
import pytest
from plain_models import congestion_margin, longest_red, obeys_timing, traffic_step
from small_networks import legal_rows, orbit_delay, small_network, with_street_rules

from monoenv import NetworkBuilder
from monoenv.stl.normal_form import obligations
from synthesis import (
    certify,
    fragility_bound,
    inner_start_set,
    limit_orbit,
    solve_bounded,
    solve_bounded_global,
    synthesize,
)
from synthesis.clock import Clock
from synthesis.milp.frames import frames
from synthesis.milp.model import ZERO, Model
from synthesis.milp.solvers import solve
from synthesis.sequences import open_loop, question
from synthesis.sequences.cyclic import solve_period
from synthesis.sequences.enumeration import Enumeration
from synthesis.sequences.objectives import Goal
from synthesis.sequences.question import Question, encode

SOLVERS = ["highs", "glpk"]
SHAPES = [(4, 0), (0, 2), (0, 4), (1, 3), (2, 2), (None, 3), (None, 4)]  # prefix and period
CASES = list(enumerate(SHAPES * 9))
COVERED = "controller that serves every light within its red limit"


@pytest.fixture
def solver_alone(monkeypatch):
    """As for a large case, where no enumeration covers for the solver."""
    monkeypatch.setattr(open_loop, "sequence_count", lambda _: math.inf)


@cache
def street(seed, empty=False):
    scenario = with_street_rules(small_network(seed, junctions=1 + (seed % 5 == 0)), seed)
    start = np.random.default_rng(seed).uniform(0, 0.6, len(scenario.demand_bound)).round(2)
    start *= scenario.system.ceiling * (not empty)
    return replace(scenario, initial_state=start).with_demand(0.71)


def legal(junction, prefix, period):
    if prefix is None:
        yield from legal_rows(junction, period)
        return
    limit, values = junction.max_red, range(-bool(junction.clearance), len(junction.phases))
    for row in product(values, repeat=prefix + period):
        run = row + row[prefix:] * ((limit or 0) + 3)
        in_time = not limit or longest_red(junction, run) <= limit
        if in_time and obeys_timing(run, junction.min_green, junction.clearance):
            yield row


def run(scenario, x, controls, before):
    """The last state and the total delay, which is infinite if the run congests."""
    network, delay = scenario.system, 0.0
    for u in controls:
        if congestion_margin(network, x) < -1e-9:
            break
        after, flow = traffic_step(network, x, u, scenario.demand_bound, before)
        x, before, delay = after, u, delay + (x - flow).sum()
    return x, delay if congestion_margin(network, x) >= -1e-9 else math.inf


def delay_of(scenario, rows, lead, period):
    """That of the whole run, or the mean of a lap from the least state that it does not raise."""
    entry, delay = run(scenario, scenario.initial_state, rows[:lead], None)
    while period and delay < math.inf:
        end, delay = run(scenario, entry, rows[lead:], rows[-1])
        if (end <= entry + 1e-10).all():
            break
        entry = np.maximum(entry, end)
    return delay / (period or 1)


@cache
def brute_force(seed, prefix, period):
    """The delay of each sequence that works, by the controls of its certificate."""
    scenario = street(seed, empty=prefix is None)
    junctions, found = scenario.system.junctions, {}
    unrolled = bool(period and prefix is not None and any(j.lost_time for j in junctions))
    for columns in product(*(legal(junction, prefix, period) for junction in junctions)):
        rows = tuple(zip(*columns, strict=True))
        rows += (rows[prefix],) if unrolled else ()
        found[rows] = delay_of(scenario, rows, (prefix or 0) + unrolled, period)
    return {rows: delay for rows, delay in found.items() if delay < math.inf}


def least(seed, prefix, period):
    return min(brute_force(seed, prefix, period).values(), default=None)


def asked(seed, prefix, period):
    scenario = street(seed, empty=prefix is None)
    duties, goal = obligations(scenario.requirement), Goal.checked(scenario, "delay", None)
    return Question(scenario, duties, prefix or 0, period, goal, anchored=prefix is not None)


def milp_agrees(seed, shape, solver):
    encoding = encode(shaped := asked(seed, *shape), next(frames(shaped.scenario)))
    solution = solve(encoding.model, solver)
    optimum = solution.value(encoding.objective) * encoding.unit if solution.found else None
    return optimum == pytest.approx(least(seed, *shape), abs=1e-4)


@pytest.mark.parametrize(("solver", "cases"), [("highs", 28), ("glpk", len(CASES))])
def test_the_milps_optimum_is_that_of_brute_force(solver, cases):
    assert [case for case in CASES[:cases] if not milp_agrees(*case, solver)] == []
    assert 15 <= sum(least(seed, *shape) is None for seed, shape in CASES) <= len(CASES) - 15


@pytest.mark.parametrize(
    ("owner", "name", "stand_in"),
    [
        (question, "encode_red_limit", lambda *_: None),
        (Model, "both", lambda _, before, now: now),  # time is lost at step 0 only
        (Model, "both", lambda *_: ZERO),  # or in every step
        (Question, "lead", property(lambda self: self.prefix)),
    ],
)
def test_it_is_not_with_a_rule_left_out(owner, name, stand_in, monkeypatch):
    monkeypatch.setattr(owner, name, stand_in)
    assert not all(milp_agrees(*case, "glpk") for case in CASES)


def test_the_enumeration_keeps_what_brute_force_keeps():
    for seed, shape in CASES:
        if seed % 5:
            listed = Enumeration(asked(seed, *shape), math.inf, Clock())
            kept = list(listed.survivors())
            assert {tuple(map(tuple, rows)) for rows in kept} == brute_force(seed, *shape).keys()
            assert not any(map(listed.rules_out, kept[:3]))


@pytest.mark.parametrize("solver", SOLVERS)
def test_answers_have_the_verdict_and_the_delay_of_brute_force(solver, solver_alone):
    effort = {"objective": "delay", "solver": solver}
    for seed, (prefix, period) in CASES[:28]:
        scenario, best = street(seed), least(seed, prefix, period)
        if prefix is None:
            answer = solve_period(scenario, period, **effort)
            assert (answer.status == "infeasible") == (best is None), seed
            assert least(seed, 0, period) in (None, pytest.approx(answer.objective, abs=1e-4))
            continue
        if period:
            answer = solve_bounded_global(scenario, transient=prefix, period=period, **effort)
        else:
            once = scenario.with_spec(f"G[0,{prefix}] congestion_free", once=True)
            answer = solve_bounded(once, **effort)
        assert answer.status == ("infeasible" if best is None else "certified"), seed
        assert answer.objective == pytest.approx(best, abs=1e-4), seed


@pytest.mark.parametrize("solver", SOLVERS)
def test_meters_with_lost_time(solver):
    """An open meter is one of the MILP's choices, so it does no worse than any such cycle."""
    compared = 0
    for seed in range(12):
        scenario = with_street_rules(small_network(seed, meter=True), seed).with_demand(0.5)
        rows = legal_rows(scenario.system.junctions[0], 4)
        delays = {orbit_delay(scenario, [(value, 12) for value in row]) for row in rows} - {None}
        if delays:
            answer = solve_period(scenario, 4, objective="delay", solver=solver)
            assert answer.objective <= min(delays) + 1e-4
            compared += bool(scenario.system.junctions[0].lost_time)
    assert compared >= 3


def two_roads(main, side, **rules):
    builder = NetworkBuilder().link("main", 10, 30, demand=main).link("side", 10, 30, demand=side)
    return builder.junction("A", {"EW": ["main"], "NS": ["side"]}, **rules).scenario("two roads")


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_cycle_alone_follows_its_own_last_step(solver, solver_alone, monkeypatch):
    """The side street needs a prefix. After that the main road keeps its green for ever."""
    scenario = two_roads(8, 0, lost_time=0.5).with_spec("G[2,inf] (side <= 0)")
    scenario = replace(scenario, initial_state=[0, 4])

    def statuses():
        first = solve_period(scenario, 1, solver=solver)
        return {first.status, solve_bounded_global(scenario, period=1, solver=solver).status}

    assert statuses() == {"certified"}
    monkeypatch.setattr(Question, "before", lambda _, inputs, t: inputs[t - 1] if t else None)
    assert statuses() == {"infeasible"}


def test_a_no_under_red_limits_says_whom_it_covers():
    """Feedback would never serve the empty side street, and so would keep the formula."""
    scenario = two_roads(5, 0, max_red=2).with_spec("G (main <= 5)")
    once = scenario.with_spec("G[0,4] (main <= 5)", once=True)
    answers = solve_bounded(once), solve_bounded_global(scenario)
    for answer in (*answers, synthesize(scenario, method="milp")):
        assert answer.status == "infeasible" and answer.reason.startswith(f"No {COVERED}, ")
    assert solve_bounded_global(two_roads(5, 0).with_spec("G (main <= 5)")).certificate


def test_the_largest_start_allows_for_the_time_lost_at_step_0():
    scenario = two_roads(0, 0, lost_time=0.4).with_spec("G[2,2] (main <= 0)", once=True)
    assert inner_start_set(scenario, 1).corners.tolist() == [[16, 30]]


def test_the_limit_orbit_loses_no_time_in_a_green_that_goes_on():
    certificate = certify(two_roads(8, 0, lost_time=0.5), [], [[0]])
    assert limit_orbit(certificate).tolist() == [[8, 0]]


def test_fragility_counts_the_phase_before_and_the_red_clocks():
    plain = fragility_bound(two_roads(1, 1), 4)
    assert fragility_bound(two_roads(1, 1, lost_time=0.1), 2 * 4 + 1) == plain
    assert fragility_bound(two_roads(1, 1, lost_time=0.1), 2 * 4) > plain
    assert fragility_bound(two_roads(1, 1, max_red=2), 3 * 3 * 4) == plain
    assert fragility_bound(two_roads(1, 1, max_red=2), 8) == math.inf
