"""The shield under lost time and red limits, judged by the plain model."""

from dataclasses import replace
from functools import cache

import gymnasium as gym
import numpy as np
import pytest
from plain_models import congestion_margin, obeys_timing, overdue, traffic_step, waits_after
from small_networks import small_network, with_street_rules

from agents import Shield, VectorShield
from benchmarks.soak.hostile import Hostile
from monoenv import CertificateError, InputError, NetworkBuilder
from synthesis import Certificate, InvariantSet, certify

pytestmark = pytest.mark.filterwarnings("ignore::monoenv.UncertifiedWarning")


@cache
def round_robin(seed):
    """A certificate for two junctions that serve their phases in turn, near its most demand."""
    while True:
        scenario = with_street_rules(small_network(seed, junctions=2, meter=seed % 2), seed)
        rows = [
            [u for k in range(len(j.phases)) for u in [k] * j.min_green + [-1] * j.clearance]
            for j in scenario.system.junctions
        ]
        rows += [[level.maximum] for level in scenario.system.controls.levels]
        period = np.lcm.reduce([len(row) for row in rows])
        cycle = np.column_stack([np.resize(row, period) for row in rows])
        for scale in (2, 1.4, 1, 0.7, 0.5, 0.3):
            try:
                return certify(scenario.with_demand(scale), [], cycle)
            except CertificateError:
                continue
        seed += 1000


def judged(sets, steps=80, factor=1.0, **keywords):
    """Run four hostile policies. Count the steps that congest, and those with a light overdue."""
    scenario = sets.certificate.scenario
    network, w = scenario.system, scenario.demand_bound * factor
    env = gym.make_vec("MonoTraffic-v0", 4, scenario=scenario, demand="max", demand_factor=factor)
    env, policy = VectorShield(env, sets, **keywords), Hostile(scenario, 4, 0)
    infos = [env.reset(seed=0)[1]]
    for _ in range(steps):
        infos.append(env.step(policy.act(infos[-1]["state"]))[4])
    congested = late = 0
    for e in range(4):
        x, before, waits = scenario.initial_state, None, {}
        applied = np.array([info["applied"][e] for info in infos[1:]])
        for u in applied:
            x, before = traffic_step(network, x, u, w, before)[0], u
            waits = waits_after(network, waits, u, x)
            congested += congestion_margin(network, x) < -1e-9
            late += overdue(network, waits) > 0
        for junction, values in zip(network.junctions, applied.T, strict=False):
            assert obeys_timing(values, junction.min_green, junction.clearance)
    return congested, late, all(info["certified"].all() for info in infos)


def crossings(demands, **rules):
    """Junctions that share no traffic, each with a phase for each of its demands."""
    builder = NetworkBuilder()
    for j, own in enumerate(demands):
        for k, demand in enumerate(own):
            builder.link(f"j{j}_{k}", 10, 40, demand=demand)
        builder.junction(f"j{j}", {f"p{k}": [f"j{j}_{k}"] for k in range(len(own))}, **rules)
    return builder.scenario("crossings")


@pytest.mark.parametrize("seed", range(16))
def test_hostile_policies_break_neither_rule(seed):
    sets = InvariantSet(round_robin(seed))
    assert judged(sets, lookahead=(400, 400, 0, 3)[seed % 4]) == (0, 0, True)


@pytest.mark.parametrize("seed", range(8))
def test_the_red_limit_is_kept_in_an_overload(seed):
    _, late, certified = judged(InvariantSet(round_robin(seed)), factor=2.5)
    assert (late, certified) == (0, False)


def test_without_its_red_clocks_the_shield_lets_lights_go_overdue():
    sets = InvariantSet(certify(crossings([(4, 0.1, 0.1)], max_red=4), [], [[0], [0], [1], [2]]))
    assert judged(sets) == (0, 0, True)
    sets.lights = sets.lights._replace(patience=np.full_like(sets.lights.patience, 4))
    assert judged(sets)[1] > 0


def test_without_the_phase_held_the_shield_lets_links_congest():
    sets = InvariantSet(certify(crossings([(3.5, 3.5)], lost_time=0.5), [], [[0], [0], [1], [1]]))
    assert judged(sets, 200) == (0, 0, True)
    sets.tables = sets.tables._replace(joined=np.ones_like(sets.tables.joined))
    assert judged(sets, 200)[0] > 0


def test_a_cycle_whose_first_step_follows_two_phases():
    """After the prefix, the first step loses no time. In every later lap, it does."""
    scenario = crossings([(3.4, 3.4)], lost_time=0.3)
    bounds = [[0, 0], [30, 26.5], [26.5, 29.9], [29.9, 26.3]]
    sets = InvariantSet(Certificate(scenario, [[0]], [[0], [1]], bounds))
    assert judged(sets, 200) == (0, 0, True)
    for k, corner in enumerate(sets.corners):
        after = traffic_step(scenario.system, corner, [k], scenario.demand_bound, [1 - k])[0]
        assert (after <= sets.corners[1 - k] + 1e-9).all()
    assert sets.corners.sum() > np.sum(bounds[1:-1])


def test_only_the_junction_that_is_due_is_overridden_and_only_then():
    scenario = crossings([(2, 0.1), (2, 0)], max_red=6, lost_time=0.2)
    env = gym.make("MonoTraffic-v0", scenario=scenario, demand="max")
    env = Shield(env, certify(scenario, [], [[0, 0], [1, 1]]))
    env.reset(seed=0)
    overridden = np.array([env.step([0, 0])[4]["overridden"] for _ in range(70)])
    assert not overridden[:, 1].any()  # nothing waits there
    assert np.flatnonzero(overridden[:, 0]).tolist() == list(range(6, 70, 7))


def test_a_backup_must_serve_each_clock_in_time():
    sets = InvariantSet(certify(crossings([(1, 1, 1)], max_red=3), [], [[0], [1], [2]]))
    empty = np.zeros(3)
    assert [sets.backup(empty, reds=reds) for reds in ([0, 0, 0], [0, 3, 2], [0, 0, 3])] == [
        0,
        1,
        2,
    ]
    assert sets.backup(empty, reds=[0, 3, 3]) is sets.backup(empty, reds=[4, 0, 0]) is None
    assert sets.contains(empty, 0, reds=[3, 2, 1])
    assert not sets.contains(empty, 0, reds=[3, 2, 2])
    for reds in ([0, 0], [0, 0, -1], [0, 0, 0.5]):
        with pytest.raises(InputError, match="3 whole numbers"):
            sets.backup(empty, reds=reds)


def test_a_box_counts_only_with_the_time_that_its_timers_lose():
    scenario = replace(crossings([(8, 0)], lost_time=0.5), initial_state=[8, 0])
    sets = InvariantSet(certify(scenario, [], [[0]]), enlarge=False)
    green, red = np.array([[0, 1]]), np.array([[1, 1]])
    assert sets.contains([0, 0])
    assert sets.contains([11, 0], timers=green)
    assert not sets.contains([11, 0], timers=red)
    assert sets.backup([37, 0], timers=red) == sets.backup([38, 0], timers=green) == 0
    assert sets.backup([38, 0], timers=red) is None
