"""MPC under lost time and red limits, judged by the plain model."""

from collections import Counter
from dataclasses import replace
from functools import cache
from itertools import product

import gymnasium as gym
import numpy as np
import pytest
from plain_models import (
    congestion_margin,
    green_links,
    longest_red,
    obeys_timing,
    overdue,
    traffic_step,
    waits_after,
)
from small_networks import small_network, with_street_rules

import monoenv
from monoenv import CertificateError, NetworkBuilder
from synthesis import certify
from synthesis.milp.program import Status
from synthesis.mpc import RobustMPC, controller, plans, step
from synthesis.mpc.plans import Forecaster
from synthesis.mpc.problem import Problem, Proposal
from synthesis.mpc.recovery import least_violation

pytestmark = pytest.mark.filterwarnings("ignore::monoenv.errors.UncertifiedWarning")
TERMINALS = ["rci", "shield"]


def episode(mpc, scenario, steps, demand="max"):
    """Return the controls, and count the statuses and the steps that congest or are overdue."""
    env, network = gym.make("MonoTraffic-v0", scenario=scenario, demand=demand), scenario.system
    x, waits, applied, counts = env.reset(seed=0)[1]["state"], {}, [], Counter()
    mpc.reset()
    for _ in range(steps):
        info = env.step(monoenv.Control(control := mpc.control(x)))[-1]
        assert np.array_equal(info["applied"], control)
        x, waits = info["state"], waits_after(network, waits, control, info["state"])
        congested, late = congestion_margin(network, x) < -1e-9, overdue(network, waits) > 0
        assert info["cost"] == (congested or late)
        counts.update({mpc.status: 1, "congested": int(congested), "overdue": int(late)})
        applied.append(control)
    return np.array(applied), +counts


@cache
def round_robin(seed):
    """A certificate for a generated network, near the most demand that its cycle carries."""
    scenario = with_street_rules(small_network(seed, meter=seed % 3 == 0), seed)
    (junction,), rates = scenario.system.junctions, scenario.system.controls.highest[1:]
    turns = (
        [p] * junction.min_green + [-1] * junction.clearance for p in range(len(junction.phases))
    )
    cycle = [[value, *rates] for turn in turns for value in turn]
    for scale in 2 * 0.8 ** np.arange(20):
        try:
            return certify(scenario.with_demand(round(scale, 3)), [], cycle)
        except CertificateError:
            continue
    raise AssertionError(f"no demand is carried with seed {seed}")


def roads(main, side, capacity=40, **rules):
    builder = NetworkBuilder().link("main", 10, capacity, demand=main)
    builder = builder.link("side", 10, capacity, demand=side)
    return builder.junction("A", {"EW": ["main"], "NS": ["side"]}, **rules).scenario("roads")


@pytest.mark.parametrize("seed", range(16))
def test_no_violation_on_generated_networks(seed):
    certificate, terminal = round_robin(seed), TERMINALS[seed % 2]
    solver, demand = ("highs", "glpk")[seed // 2 % 2], ("max", "uniform")[seed // 4 % 2]
    mpc = RobustMPC(certificate, 1 + seed % 3, terminal, solver, None, 0, separate=seed < 8)
    counts = episode(mpc, certificate.scenario, 25, demand)[1]
    assert counts.keys() <= {"optimal", "feasible", "shifted"} and counts["shifted"] <= 3


def least_delays(certificate, x, applied, waits):
    """The least delay of a plan of three steps that ends on the cycle, by its first control."""
    scenario, cycle, best = certificate.scenario, certificate.cycle[:, 0].tolist(), {}
    network, corners = scenario.system, certificate.bounds[len(certificate.prefix) :]
    (junction,) = network.junctions
    values = range(-bool(junction.clearance), len(junction.phases))
    for plan, phase in product(product(values, repeat=3), range(len(cycle))):
        lights, clocks, late = [*plan, *(cycle * 3)[phase:]], waits, 0
        for value in lights:
            clocks = waits_after(network, clocks, [value], np.ones(len(x)))
            late += overdue(network, clocks)
        starting = [
            green_links(junction, cycle[phase]) - green_links(junction, value)
            for value in (plan[-1], cycle[phase - 1])
        ]
        timely = obeys_timing(applied + lights, junction.min_green, junction.clearance)
        if late or not timely or (junction.lost_time and starting[0] != starting[1]):
            continue
        state, before, delay, margin = x, applied[-1:] or None, 0.0, 0.0
        for value in plan:
            after, flow = traffic_step(network, state, [value], scenario.demand_bound, before)
            state, before, delay = after, [value], delay + (state - flow).sum()
            margin = min(margin, congestion_margin(network, state))
        if margin >= -1e-9 and (state <= corners[phase] + 1e-9).all():
            best[plan[0]] = min(delay, best.get(plan[0], np.inf))
    return best


@pytest.mark.parametrize(("separate", "solver"), [(True, "glpk"), (False, "highs")])
@pytest.mark.parametrize(
    "rules", [{"lost_time": 0.6}, {"max_red": 3}, {"lost_time": 0.5, "max_red": 4, "min_green": 2}]
)
def test_each_control_starts_a_plan_of_least_delay(rules, separate, solver):
    scenario = roads(4, 1.5, **rules)
    certificate = certify(scenario, [], [[0], [0], [0], [1], [1]])
    mpc = RobustMPC(certificate, 3, "rci", solver, None, 0, 1, separate=separate)
    rng, x, applied, waits, dilemmas = np.random.default_rng(0), np.zeros(2), [], {}, 0
    for _ in range(20):
        best, control = least_delays(certificate, x, applied, waits), mpc.control(x)
        assert mpc.status == "optimal"
        assert best[control[0]] == pytest.approx(min(best.values()), abs=1e-4)
        dilemmas += max(best.values()) > min(best.values()) + 0.01
        demand = scenario.demand_bound * rng.random(2) * (rng.random(2) < 0.8)
        x = traffic_step(scenario.system, x, control, demand, applied[-1:] or None)[0]
        applied, waits = [*applied, control[0]], waits_after(scenario.system, waits, control, x)
    assert dilemmas


def test_a_light_at_which_nothing_waits_is_skipped():
    certificate = certify(roads(5, 0, max_red=3), [], [[0], [0], [0], [1]])
    applied, counts = episode(
        RobustMPC(certificate, 2, robustness_weight=0), certificate.scenario, 12
    )
    assert counts == {"optimal": 12} and not applied[1:].any()


@pytest.mark.parametrize("terminal", TERMINALS)
@pytest.mark.parametrize("unguarded", [controller, plans])
def test_a_solver_that_starves_a_light_is_stopped(terminal, unguarded, monkeypatch):
    """The controller keeps the clocks so far, and the check runs them along a plan."""
    certificate = certify(roads(4, 0.1, max_red=3), [], [[0], [1]])
    monkeypatch.setattr(Problem, "solve", lambda *_: Proposal(Status.OPTIMAL, np.zeros((2, 1))))
    monkeypatch.setattr(Forecaster, "price", lambda *_: 0.0)
    mpc = RobustMPC(certificate, 2, terminal)
    assert episode(mpc, certificate.scenario, 20)[1].keys() == {"optimal", "shifted"}
    monkeypatch.setattr(
        unguarded, "red_clocks", lambda _, reds, rows: np.tile(0 * reds, (len(rows), 1))
    )
    assert episode(mpc, certificate.scenario, 20)[1]["overdue"]


@pytest.mark.parametrize("terminal", TERMINALS)
def test_a_solver_that_switches_at_every_step_is_stopped(terminal, monkeypatch):
    def restless(self, forecaster, now, *_):
        return Proposal(Status.OPTIMAL, np.array([[float(now.timers[0, 0] != 1)]]))

    def lossless(self, now, controls):
        return roads(4, 4, 17).system.simulate(now.state, controls, [4, 4], upper=True)

    certificate = certify(roads(4, 4, 17, lost_time=0.5), [], [[0]] * 3 + [[1]] * 3)
    monkeypatch.setattr(Problem, "solve", restless)
    monkeypatch.setattr(Forecaster, "price", lambda *_: 0.0)
    mpc = RobustMPC(certificate, 1, terminal)
    assert episode(mpc, certificate.scenario, 60)[1].keys() == {"optimal", "shifted"}
    monkeypatch.setattr(Forecaster, "run", lossless)
    assert episode(mpc, certificate.scenario, 60)[1]["congested"]


@pytest.mark.parametrize("terminal", TERMINALS)
def test_recovery_keeps_the_red_limits(terminal, monkeypatch):
    scenario = roads(2, 1, lost_time=0.3, min_green=2, max_red=3)
    mpc = RobustMPC(certify(scenario, [], [[0], [0], [1], [1]]), terminal=terminal)
    jammed = replace(scenario, initial_state=[120, 5])
    counts = episode(mpc, jammed, 60)[1]
    assert counts["recovering"] > 10 < counts["optimal"] and not counts["overdue"]
    monkeypatch.setattr(step, "clocked", lambda _: [])
    monkeypatch.setattr(
        step, "least_violation", lambda f, now, _, *rest: least_violation(f, now, None, *rest)
    )
    assert episode(mpc, jammed, 10)[1]["overdue"]


@pytest.mark.parametrize("terminal", TERMINALS)
def test_red_limits_hold_when_a_surprise_interrupts_a_plan(terminal, monkeypatch):
    """The plan serves the side street a step before the cycle that it ends in would."""
    scenario, early = roads(2, 0.1, max_red=3), np.array([[0.0], [0], [0], [1], [1]])
    mpc = RobustMPC(certify(scenario, [], [[1], [0], [0], [0]]), 5, terminal, "glpk")
    monkeypatch.setattr(Problem, "solve", lambda *_: Proposal(Status.OPTIMAL, early))
    monkeypatch.setattr(Forecaster, "price", lambda *_: 0.0)

    def longest():
        mpc.reset()
        values = [mpc.control(x)[0] for x in [[0, 0]] + [[60, 1]] * 12]
        assert mpc.status == "recovering"
        return longest_red(scenario.system.junctions[0], values)

    assert longest() == 3
    monkeypatch.setattr(step, "clocked", lambda _: [])  # the rest of the plan is then dropped
    assert longest() == 4


@pytest.mark.parametrize(
    ("rules", "light"), [({}, 1), ({"lost_time": 0.5}, 0), ({"max_red": 1}, 1)]
)
def test_recovery_with_no_terminal_set_knows_both_rules(rules, light):
    """After a step of the main road's green, the side street counts for more."""
    scenario = roads(0, 0, 900, **rules).with_spec("G (main + 1.5 * side <= 50)")
    mpc = RobustMPC(certify(scenario, [], [[0], [1]]), 1, "none")
    assert mpc.control([90, 1])[0] == 0
    state = [90, 6.6] if "max_red" in rules else [90, 90]
    assert (mpc.control(state)[0], mpc.status) == (light, "recovering")
