"""The shield under lost time and red limits, judged by the plain model."""

from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest
from plain_models import traffic_step
from shielded_networks import crossings, judged, round_robin

from agents import Shield
from monoenv import InputError
from synthesis import Certificate, InvariantSet, certify

pytestmark = pytest.mark.filterwarnings("ignore::monoenv.UncertifiedWarning")


@pytest.mark.parametrize("seed", range(16))
def test_hostile_policies_break_neither_rule(seed):
    sets = InvariantSet(round_robin(seed))
    assert judged(sets, lookahead=(400, 400, 0, 3)[seed % 4]) == (0, 0, True)


@pytest.mark.parametrize("recovery", ["graded", "cycle"])
@pytest.mark.parametrize("seed", range(8))
def test_timing_rules_and_red_limits_are_kept_in_an_overload(seed, recovery):
    """Some bursts come and go. The last one stays, and reaches links that should have no demand."""
    sets = InvariantSet(round_robin(seed))
    bound = sets.certificate.scenario.demand_bound
    demand = [bound * 2.5 * (t % 16 < 4) for t in range(48)] + [bound * 2.5 + 1] * 40
    congested, late, certified = judged(sets, demand=demand, recovery=recovery)
    assert (late, certified) == (0, False)
    assert congested


def test_graded_actions_leave_a_legal_way_to_serve_every_light_in_time():
    scenario = crossings([(1, 1, 1, 1)], min_green=1, clearance=1, max_red=9)
    sets = InvariantSet(certify(scenario, [], [[u] for k in range(4) for u in (k, -1)]))
    assert judged(sets, demand=[scenario.demand_bound * 6] * 150)[1:] == (0, False)


def test_a_light_is_served_in_time_when_vehicles_reach_it_against_the_bound():
    sets = InvariantSet(certify(crossings([(1, 1, 0, 0)], max_red=3), [], [[0], [1], [2], [3]]))
    demand = np.tile([1.0, 1.0, 0.0, 0.0], (200, 1))
    demand[10::11, 2:] = 1
    assert judged(sets, demand=demand)[:2] == (0, 0)


def test_a_junction_may_serve_its_lights_in_another_order_than_the_cycle():
    scenario = crossings([(1, 1, 1, 1)], max_red=4)
    env = gym.make("MonoTraffic-v0", scenario=scenario, demand="max")
    env = Shield(env, certify(scenario, [], [[0], [1], [2], [3]]))
    env.reset(seed=0)
    assert not any(env.step([phase])[4]["intervened"] for phase in [3, 2, 1, 0] * 10)


def test_without_its_stored_detours_the_shield_lets_lights_go_overdue():
    scenario = crossings([(1, 1, 1, 1)] * 2, max_red=4)
    sets = InvariantSet(certify(scenario, [], [[0, 0], [1, 1], [2, 2], [3, 3]]))
    assert judged(sets) == (0, 0, True)
    assert judged(sets, tamper=lambda guard: guard._state.transition.fill(0))[1] > 0


def test_without_its_red_clocks_the_shield_lets_lights_go_overdue():
    sets = InvariantSet(certify(crossings([(4, 0.1, 0.1)], max_red=4), [], [[0], [0], [1], [2]]))
    assert judged(sets) == (0, 0, True)
    sets.lights = sets.lights._replace(max_clock=np.full_like(sets.lights.max_clock, 4))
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
