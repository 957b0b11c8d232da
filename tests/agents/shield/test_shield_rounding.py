"""Floats against exact arithmetic: the env, the shield, MPC and the checker mean the same."""

import itertools
import os
import time
from collections import Counter
from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest
from edge_systems import KINDS, dot, edge_certificate, rational
from plain_models import overdue, rho, waits_after
from small_scenarios import PROOFS

from agents import Shield, VectorShield, make_policy
from monoenv import CertificateError, Control, Scenario, load_scenario
from monoenv.stl.normal_form import obligations
from monoenv.systems import Level, Piece, PiecewiseAffineSystem
from synthesis import Certificate, synthesize

pytestmark = pytest.mark.filterwarnings("error::monoenv.UncertifiedWarning")


def sample(name):
    if name.endswith(".json"):
        return Certificate.load(PROOFS / name)
    return synthesize(load_scenario(PROOFS / name)).require()


def costs_under(name, certificate, steps):
    env = gym.make("MonoTraffic-v0", scenario=certificate.scenario, demand="max")
    policy = make_policy(name, certificate.scenario, certificate)
    policy.reset([0])
    observation, info = env.reset(seed=0)
    for _ in range(steps):
        observation, *_, info = env.step(policy.act(observation[None], info["state"][None]))
        yield info["cost"]


@pytest.mark.parametrize("name", ["fuse.json", "large-units.toml"])
def test_a_run_on_the_boundary_is_no_violation(name):
    certificate = sample(name)
    env = gym.make("MonoTraffic-v0", scenario=certificate.scenario, demand="max")
    env, action = Shield(env, certificate), np.zeros(env.action_space.shape, int)
    env.reset(seed=0)
    infos = [env.step(action)[4] for _ in range(200)]
    assert all(info["certified"] and not info["cost"] for info in infos)
    assert not any(costs_under("timetable", certificate, 200))
    assert not any(costs_under("mpc", certificate, 20))


def test_the_env_takes_the_piece_that_exact_arithmetic_takes():
    """Also where the numbers have too many digits for any shortcut."""
    rng, disagreements = np.random.default_rng(0), 0
    for scale in 10.0 ** rng.integers(-6, 10, 150):
        weights, (x, v) = rng.random(2).tolist(), (rng.random(2) * scale).tolist()
        limit = float(dot(weights, map(rational, (x, v))))
        pieces = Piece([[0]], H=[weights], h=[limit]), Piece([[0]], c=[scale])
        system = PiecewiseAffineSystem(("x",), (scale,), ("w",), pieces, (), [Level("v", scale)])
        env = gym.make("MonoSwitched-v0", scenario=Scenario("tie", system, "G x <= 1", [0], [x]))
        env.reset()
        holds = dot(weights, map(rational, (x, v))) <= rational(limit)
        assert (env.step(Control([v]))[4]["state"][0] == 0) == holds
        disagreements += holds != (weights[0] * x + weights[1] * v <= limit)
    assert disagreements > 10


def shielded_runs(certificate, seed, steps):
    """Run the timetable, a stuck policy and two random ones, at the demand bound."""
    scenario, rng = certificate.scenario, np.random.default_rng(seed)
    env = gym.make_vec("MonoTraffic-v0", 4, scenario=scenario, demand="max", max_episode_steps=999)
    env, space = VectorShield(env, certificate), scenario.system.controls
    infos, chosen = [env.reset(seed=seed)[1]], len(space.choices)
    for t in range(steps):
        rows = rng.random((4, len(space))) * space.highest
        rows[:, :chosen] = np.rint(rows[:, :chosen])
        rows[0], rows[1] = certificate.control(t), 0
        rows[2, chosen:] = rows[0, chosen:]
        infos.append(env.step(Control(rows))[4])
    return infos


def check_exactly(scenario, states, applied):
    """Each step is the checker's, and the formula holds, to a billionth of their size.

    No light is overdue, however little waits at it.
    """
    system, size = scenario.system, states.max()
    demand = list(map(rational, scenario.demand_bound))
    before, waits = None, {}
    for x, u, after in zip(states, applied, states[1:], strict=False):
        point = list(map(rational, x)), list(map(rational, u))
        exact, before = system.exact_step_after(before, *point, demand), u
        if system.controls.lights:
            waits = waits_after(system, waits, u, after)
            assert not overdue(system, waits)
        assert np.abs(after - np.array(exact, float)).max() <= 1e-9 * size
    signals = dict(zip(system.state_names, states.T.tolist(), strict=True))
    for duty in obligations(scenario.requirement):
        margins = (rho(duty.formula, signals, t) for t in range(len(states) - duty.horizon))
        assert min(margins) >= -1e-9 * size


@pytest.mark.property
def test_no_violation_while_certified_on_any_boundary_in_any_unit():
    seconds, counts = float(os.environ.get("MONOENV_PROPERTY_SECONDS", 0)), Counter()
    end, steps = time.monotonic() + seconds, 200
    for seed in itertools.takewhile(lambda k: k < 120 or time.monotonic() < end, itertools.count()):
        try:
            certificate = edge_certificate(seed)
        except CertificateError:
            counts["draws with no certificate"] += 1
            continue
        infos = shielded_runs(certificate, seed, steps)
        for info in infos[1:]:
            assert info["certified"].all() and not info["cost"].any(), seed
            counts["steps"] += len(info["cost"])
            counts["interventions"] += int(info["intervened"].sum())
            size = info["state"].max(axis=1)
            counts["steps on the boundary"] += int((info["robustness"] <= 1e-6 * size).sum())
        run = seed // len(KINDS) % 4
        states = np.array([info["state"][run] for info in infos[:60]])
        check_exactly(certificate.scenario, states, [info["applied"][run] for info in infos[1:]])
        counts[certificate.scenario.name] += 1
        if seed % 10 == 0:
            assert not any(costs_under("mpc", certificate, 8)), seed
            counts["MPC steps"] += 8
    print(dict(counts))
    assert min(counts[kind] for kind in KINDS) >= 25
    assert min(counts["steps on the boundary"], counts["interventions"]) > counts["steps"] / 20


def test_a_start_that_only_a_backup_covers_is_accepted(table3):
    start = table3.bounds[0].copy()
    start[0] += 0.5
    scenario = replace(table3.scenario, initial_state=start)
    env = Shield(gym.make("MonoTraffic-v0", scenario=scenario, demand="max"), table3)
    assert env.reset(seed=0)[1]["certified"]
    for name in ("mpc", "timetable"):
        make_policy(name, scenario, table3)
    jammed = replace(scenario, initial_state=scenario.system.ceiling)
    with pytest.raises(CertificateError, match="does not cover the start"):
        make_policy("mpc", jammed, table3)
