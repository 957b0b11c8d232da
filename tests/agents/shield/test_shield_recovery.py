"""What the shield does while it guarantees nothing, and how it takes the guarantee up again."""

import pickle

import gymnasium as gym
import numpy as np
import pytest
from plain_models import congestion_margin, traffic_step
from shielded_networks import crossings, round_robin

from agents import Shield, VectorShield
from benchmarks.dev.soak.hostile import Hostile
from monoenv import InputError
from synthesis import certify

pytestmark = pytest.mark.filterwarnings("ignore::monoenv.UncertifiedWarning")


def jammed(recovery, queue):
    """One junction starts with a long queue on its first road. Another, apart, starts empty."""
    scenario = crossings([(4, 1), (1, 1)]).with_spec("G (j0_0 <= 30 and j0_1 <= 30)")
    env = gym.make("MonoTraffic-v0", scenario=scenario, demand="max", max_episode_steps=999)
    env = Shield(env, certify(scenario, [], [[0, 0], [1, 1]]), recovery=recovery)
    assert not env.reset(seed=0, options={"state": [queue, 0, 0, 0]})[1]["certified"]
    return env


def until_certified(env, policy):
    """Return the controls that were applied while there was no guarantee."""
    applied, info = [], env.step([0, 0])[4]
    while not info["certified"]:
        applied.append(info["applied"])
        info = env.step(policy(info["state"]))[4]
        assert len(applied) < 900
    return np.array(applied)


def longest_queues(x):
    return x.reshape(2, 2).argmax(axis=1)


def test_a_good_action_is_kept_and_leads_back_sooner_than_the_cycle():
    graded = until_certified(jammed("graded", 80), longest_queues)
    cycle = until_certified(jammed("cycle", 80), longest_queues)
    assert not graded[:6, 0].any()  # the jammed road keeps its green
    assert (np.diff(cycle, axis=0) != 0).all()
    assert len(graded) < len(cycle) / 3


def test_a_bad_action_does_not_delay_the_way_back():
    graded, cycle = (until_certified(jammed(r, 80), lambda _: [1, 1]) for r in ("graded", "cycle"))
    assert len(graded) <= len(cycle)


def test_only_the_cycle_is_applied_once_grading_has_long_failed_to_lead_back():
    applied = until_certified(jammed("graded", 1100), longest_queues)
    assert applied[:190, 0].mean() < 0.25
    assert (np.diff(applied[201:], axis=0) != 0).all()
    assert len(applied) > 210


@pytest.mark.parametrize("seed", range(8))
def test_a_guarantee_that_is_taken_up_again_holds(seed):
    certificate = round_robin(seed)
    scenario, rng = certificate.scenario, np.random.default_rng(seed)
    factors = np.ones(160)
    factors[np.add.outer([20, 50, 80], range(3))] = rng.uniform(1.1, 2, (3, 1))
    demand = np.outer(factors, scenario.demand_bound)
    env = VectorShield(
        gym.make_vec("MonoTraffic-v0", 4, scenario=scenario, demand=demand), certificate
    )
    policy, info, before = Hostile(scenario, 4, seed), env.reset(seed=0)[1], [None] * 4
    for factor, w in zip(factors, demand, strict=True):
        last, info = info, env.step(policy.act(info["state"]))[4]
        assert (info["certified"] >= last["certified"]).all() or factor > 1
        assert not info["certified"].any() or factor == 1
        for e in np.flatnonzero(info["certified"]):
            x = traffic_step(scenario.system, last["state"][e], info["applied"][e], w, before[e])[0]
            assert congestion_margin(scenario.system, x) >= -1e-9
        before = info["applied"]
    assert info["certified"].all()


def test_a_batch_a_single_shield_and_a_pickled_one_agree_in_an_overload():
    certificate = round_robin(1)
    keywords = {"scenario": certificate.scenario, "demand_factor": 2, "max_episode_steps": 30}

    def single():
        return Shield(gym.make("MonoTraffic-v0", **keywords), certificate)

    batch = VectorShield(gym.make_vec("MonoTraffic-v0", 3, **keywords), certificate)
    singles, certified = gym.vector.SyncVectorEnv([single] * 3), set()
    np.testing.assert_equal(batch.reset(seed=4), singles.reset(seed=4))
    batch.action_space.seed(0)
    for step in range(70):
        if step == 20:
            singles.envs = pickle.loads(pickle.dumps(singles.envs))
        actions = batch.action_space.sample()
        ours = batch.step(actions)
        np.testing.assert_equal(ours, singles.step(actions))
        certified.update(ours[4]["certified"].tolist())
    assert certified == {False, True}


def test_an_unknown_recovery_is_refused():
    with pytest.raises(InputError, match=r"recovery.*graded"):
        Shield(gym.make("MonoTraffic-v0"), recovery="grade")
