import pickle
from collections import Counter
from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest
from plain_models import obeys_timing, paper_margin
from small_scenarios import crossing

import monoenv
from monoenv.errors import CertificateError, InputError, SolverError, UncertifiedWarning
from synthesis import certify
from synthesis.auto import synthesize
from synthesis.milp import solvers
from synthesis.milp.program import Status
from synthesis.mpc import RobustMPC
from synthesis.mpc.problem import Problem, Proposal
from synthesis.mpc.step import MPCSetup
from synthesis.sequences.cyclic import solve_period

pytestmark = pytest.mark.filterwarnings("error::monoenv.errors.UncertifiedWarning")
TERMINALS = ["rci", "shield"]


@pytest.fixture(scope="module")
def switched():
    return certify(monoenv.load_scenario("switched"), [], [[0], [1]])


@pytest.fixture(scope="module")
def two_cycle():
    return solve_period(
        monoenv.load_scenario("traffic"), 2, solver="glpk", objective="delay"
    ).require()


def episode(mpc, scenario, steps, demand="max", seed=0, **options):
    """Return each step's `info`, with the controller's status."""
    env = gym.make(
        "MonoTraffic-v0", scenario=scenario, demand=demand, max_episode_steps=steps, **options
    )
    info, infos = env.reset(seed=seed)[1], []
    mpc.reset()
    for _ in range(steps):
        control = mpc.control(info["state"])
        info = env.step(monoenv.Control(control))[-1]
        assert np.array_equal(info["applied"], control)
        infos.append(info | {"status": mpc.status})
    return infos


def column(infos, key):
    return [info[key] for info in infos]


@pytest.mark.slow
def test_feasible_and_safe_for_200_steps_at_the_bound(table3):
    infos = episode(RobustMPC(table3), table3.scenario, 200)
    assert set(column(infos, "status")) == {"optimal"}
    states = [table3.scenario.initial_state, *column(infos, "state")]
    assert min(paper_margin(table3.scenario, states[:k]) for k in range(1, 202)) >= -1e-9


@pytest.mark.slow
def test_delay_under_uniform_demand(two_cycle):
    mpc = RobustMPC(two_cycle, robustness_weight=0)
    runs = [episode(mpc, two_cycle.scenario, 41, "uniform", seed) for seed in range(4)]
    assert np.mean([sum(column(infos, "delay")) for infos in runs]) < 1050
    assert not any(info["cost"] for infos in runs for info in infos)


@pytest.mark.parametrize("terminal", TERMINALS)
@pytest.mark.parametrize("name", ["traffic-rush", "merge", "dosing", "grid:2x2"])
def test_safe_on_other_systems(name, terminal):
    certificate = synthesize(name).require()
    infos = episode(RobustMPC(certificate, terminal=terminal), certificate.scenario, 20)
    assert not any(column(infos, "cost"))
    assert Counter(column(infos, "status"))["shifted"] <= 2


@pytest.mark.parametrize("solver", ["highs", "glpk"])
def test_only_a_terminal_set_keeps_mpc_feasible(switched, solver):
    myopic = episode(RobustMPC(switched, terminal="none", solver=solver), switched.scenario, 40)
    statuses = column(myopic, "status")
    assert set(statuses[: statuses.index("recovering")]) == {"optimal"}
    assert any(column(myopic, "cost"))
    for terminal in TERMINALS:
        infos = episode(RobustMPC(switched, 3, terminal, solver), switched.scenario, 40)
        assert set(column(infos, "status")) <= {"optimal", "feasible"}
        assert not any(column(infos, "cost"))


def test_the_shields_set_allows_plans_that_the_rci_set_does_not(switched):
    inside = {}
    for terminal in TERMINALS:
        infos = episode(
            RobustMPC(switched, 1, terminal, robustness_weight=0), switched.scenario, 30
        )
        assert not any(column(infos, "cost"))
        below = np.array(column(infos, "state"))[:, None] <= switched.bounds + 1e-9
        inside[terminal] = below.all(axis=2).any(axis=1).all()
    assert inside == {"rci": True, "shield": False}


@pytest.mark.parametrize("terminal", TERMINALS)
@pytest.mark.parametrize("separate", [True, False])
@pytest.mark.parametrize("demand", ["max", "uniform"])
def test_timed_junctions(terminal, separate, demand):
    scenario = crossing(min_green=4, clearance=2, demand=(1.5, 1))
    certificate = certify(scenario, [], np.repeat([0, -1, 1, -1], [5, 2, 4, 2])[:, None])
    infos = episode(RobustMPC(certificate, 2, terminal, separate=separate), scenario, 40, demand)
    lights = [info["applied"][0] for info in infos]
    assert obeys_timing(lights, 4, 2) and set(lights) == {-1, 0, 1}
    assert not any(column(infos, "cost"))


@pytest.mark.parametrize("terminal", TERMINALS)
def test_a_prefix_and_deadlines(terminal):
    scenario = crossing("F[0,6] (b <= 2) and G[7,inf] (a <= 6.5)", start=[16, 12, 0])
    certificate = solve_period(scenario, 2).require()
    assert len(certificate.prefix) > 2
    infos = episode(RobustMPC(certificate, 2, terminal), scenario, 20)
    a, b, _ = np.array([scenario.initial_state, *column(infos, "state")]).T
    assert b[:7].min() <= 2 and a[7:].max() <= 6.5
    assert Counter(column(infos, "status"))["shifted"] <= 2


@pytest.mark.parametrize("terminal", TERMINALS)
def test_with_no_time_it_plays_the_certificate(table3, terminal):
    infos = episode(RobustMPC(table3, terminal=terminal, time_limit=0), table3.scenario, 12)
    assert set(column(infos, "status")) == {"shifted"}
    assert np.array_equal(column(infos, "applied"), [table3.control(k) for k in range(12)])


@pytest.mark.parametrize("terminal", TERMINALS)
def test_a_solver_that_fails_now_and_then(switched, terminal, monkeypatch):
    rng, run = np.random.default_rng(0), solvers.SOLVERS["highs"]

    def flaky(program, effort):
        if rng.random() < 0.7:
            raise SolverError("out of order")
        return run(program, effort)

    monkeypatch.setitem(solvers.SOLVERS, "highs", flaky)
    infos = episode(RobustMPC(switched, terminal=terminal), switched.scenario, 80)
    assert 5 < Counter(column(infos, "status"))["shifted"] < 80
    assert not any(column(infos, "cost"))


@pytest.mark.parametrize("terminal", TERMINALS)
@pytest.mark.filterwarnings("ignore::monoenv.errors.UncertifiedWarning")
def test_a_solver_that_lies_is_stopped_by_the_check(switched, terminal, monkeypatch):
    def greedy(self, forecaster, now, *_):
        """The plan that is cheapest now, whatever comes after it."""
        plans = [np.array([[0.0]]), np.array([[1.0]])]
        best = max(plans, key=lambda u: forecaster.robustness(now, forecaster.run(now, u)[0][1:]))
        return Proposal(Status.OPTIMAL, best)

    monkeypatch.setattr(Problem, "solve", greedy)
    mpc = RobustMPC(switched, 1, terminal)
    assert not any(column(episode(mpc, switched.scenario, 60), "cost"))
    monkeypatch.setattr(MPCSetup, "checked", lambda self, now, plan: plan)
    assert any(column(episode(mpc, switched.scenario, 60), "cost"))


@pytest.mark.parametrize("terminal", TERMINALS)
@pytest.mark.parametrize("timing", [{}, {"min_green": 3, "clearance": 2}])
def test_recovers_from_gridlock(terminal, timing):
    scenario = crossing(demand=(1, 1), **timing)
    cycle = np.repeat([0, -1, 1, -1], [3, 2, 3, 2]) if timing else np.array([0, 1])
    mpc = RobustMPC(certify(scenario, [], cycle[:, None]), terminal=terminal)
    with pytest.warns(UncertifiedWarning, match="step 0: no plan") as caught:
        infos = episode(mpc, replace(scenario, initial_state=[40, 30, 20]), 90)
    assert len(caught) == 1
    statuses, costs = column(infos, "status"), column(infos, "cost")
    back = next(k for k, status in enumerate(statuses) if status != "recovering")
    assert back > 2 and "recovering" not in statuses[back:] and not any(costs[back:])
    assert statuses[-1] in ("optimal", "feasible")


@pytest.mark.parametrize(("state", "light"), [([40, 22, 0], 0), ([25, 35, 0], 1)])
def test_recovery_serves_the_worst_violation(state, light):
    mpc = RobustMPC(certify(crossing(), [], [[0], [1]]), terminal="none")
    assert (mpc.control(state)[0], mpc.status) == (light, "recovering")


def test_runs_repeat_after_a_reset_and_after_pickling(two_cycle):
    mpc, scenario = RobustMPC(two_cycle), two_cycle.scenario
    first, second = (episode(mpc, scenario, 5, "uniform", 3) for _ in range(2))
    assert np.array_equal(column(first, "applied"), column(second, "applied"))
    copy, state = pickle.loads(pickle.dumps(mpc)), second[-1]["state"]
    assert np.array_equal(copy.control(state), mpc.control(state))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"horizon": 0}, "horizon must be from 1"),
        ({"terminal": "big"}, "unknown terminal 'big'"),
        ({"solver": "cplex"}, "unknown solver 'cplex'"),
        ({"time_limit": -1}, "time_limit must not be negative"),
        ({"robustness_weight": float("nan")}, "robustness_weight must be finite"),
        ({"discount": 2}, "discount must be from 0 to 1"),
    ],
)
def test_bad_options(switched, options, message):
    with pytest.raises(InputError, match=message):
        RobustMPC(switched, **options)


@pytest.mark.parametrize("state", [[1], [1, -1], [np.nan, 0], "ab", None, [[0, 0]]])
def test_a_bad_state_changes_nothing(switched, state):
    mpc = RobustMPC(switched)
    with pytest.raises(InputError, match="state"):
        mpc.control(state)
    assert mpc.status is None
    assert mpc.control([0, 0]) == RobustMPC(switched).control([0, 0])


def test_refuses_a_certificate_that_does_not_hold(switched):
    with pytest.raises(CertificateError):
        RobustMPC(replace(switched, cycle=np.zeros((2, 1))))
    with pytest.raises(InputError, match="must be a Certificate"):
        RobustMPC("switched.json")
