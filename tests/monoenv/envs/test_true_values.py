"""Envs that draw their true turn ratios and flow limits, against the plain model."""

import pickle
from fractions import Fraction

import gymnasium as gym
import numpy as np
import pytest
from plain_models import traffic_step
from small_networks import small_network, with_street_rules
from true_networks import ranges, true_network, with_tolerances

from monoenv import InputError, load_scenario
from monoenv.numeric import exact
from monoenv.systems import TrafficNetwork

UNSURE = load_scenario("traffic").with_tolerance(turn_ratio=0.05, max_outflow=0.1)


def make(scenario=UNSURE, **keywords):
    return gym.make("MonoTraffic-v0", scenario=scenario, demand="max", **keywords).unwrapped


def last_values(env):
    """The flow limits and the ratios of the last step."""
    rows, links = env.simulator.truth.block[0], env.scenario.system.links
    values = rows[(env.simulator.time - 1) % len(rows)].copy()
    values[: len(links)] *= [link.max_outflow for link in links]
    return values


def steps(env, count, seed=0):
    """Yield the state and the control before each random step, and its info."""
    info, before = env.reset(seed=seed)[1], None
    env.action_space.seed(seed)
    for _ in range(count):
        x, info = info["state"], env.step(env.action_space.sample())[4]
        yield x, before, info
        before = info["applied"]


def streets(draw):
    for seed in range(12):
        scenario = with_street_rules(small_network(seed, meter=seed % 2 == 1), seed)
        if (scenario := with_tolerances(scenario, seed)).system.uncertain:
            yield make(scenario, true_values=draw)


@pytest.mark.parametrize("draw", ["episode", "step", "corners", "stated"])
def test_a_step_is_that_of_the_plain_model_with_the_drawn_values(draw):
    blocked = 0
    for env in streets(draw):
        network, w = env.scenario.system, env.scenario.demand_bound
        for x, before, info in steps(env, 40):
            truth = true_network(network, last_values(env))
            after, flow = traffic_step(truth, x, info["applied"], w, before)
            assert info["state"] == pytest.approx(after, abs=1e-9)
            assert info["delay"] == pytest.approx((x - flow).sum(), abs=1e-9)
            assert info["throughput"] == pytest.approx((x + w - after).sum(), abs=1e-9)
            blocked += info["cost"]
    assert blocked > 20


def _steps_above_the_exact_bound():
    above = 0
    for env in streets("corners"):
        for x, before, info in steps(env, 15):
            if info["robustness"] > 0:
                rows = (
                    list(map(exact, v)) for v in (x, info["applied"], env.scenario.demand_bound)
                )
                bound = env.scenario.system.exact_step_after(before, *rows)
                above += any(exact(v) > b for v, b in zip(info["state"], bound, strict=True))
    return above


def test_real_steps_round_down(monkeypatch):
    assert not _steps_above_the_exact_bound()
    spread = TrafficNetwork._spread
    monkeypatch.setattr(
        TrafficNetwork, "_spread", lambda n: spread(n)._replace(error=np.zeros(len(n.links)))
    )
    assert _steps_above_the_exact_bound()


@pytest.mark.parametrize(("draw", "distinct"), [("episode", 2), ("step", 200), ("corners", 200)])
def test_drawn_values_fill_their_ranges_and_conserve_vehicles(draw, distinct):
    env, network = make(true_values=draw), UNSURE.system
    drawn = np.array([last_values(env) for seed in (0, 1) for _ in steps(env, 100, seed)])
    low, high = np.transpose(ranges(network))
    shares = (drawn - low) / (high - low)
    assert -1e-9 < shares.min() < 0.05
    assert 0.95 < shares.max() < 1 + 1e-9
    assert len(np.unique(drawn, axis=0)) == distinct
    for link in network.links:
        own = [k for k, m in enumerate(network.movements) if m.source == link.id]
        total = drawn[:, len(network.links) :][:, own].sum(axis=1)
        assert total.max() < 1 + 1e-12
        if sum(Fraction(str(network.movements[k].turn_ratio)) for k in own) == 1:
            assert total.min() > 1 - 1e-12


@pytest.mark.parametrize("draw", ["episode", "step"])
def test_a_batch_and_a_pickle_run_like_single_envs(draw):
    keywords = {"scenario": UNSURE, "true_values": draw, "max_episode_steps": 70}
    batch = gym.make_vec("MonoTraffic-v0", 3, **keywords)
    singles = gym.make_vec("MonoTraffic-v0", 3, vectorization_mode="sync", **keywords)
    batch.reset(seed=5), singles.reset(seed=5), batch.action_space.seed(0)
    for step in range(150):
        batch = pickle.loads(pickle.dumps(batch)) if step == 30 else batch
        action = batch.action_space.sample()
        ours, theirs = batch.step(action)[4]["state"], singles.step(action)[4]["state"]
        np.testing.assert_array_equal(ours, theirs)


def test_a_network_with_no_tolerance_draws_nothing():
    envs = (gym.make("MonoTraffic-v0", true_values=draw).unwrapped for draw in ("stated", "step"))
    first, second = ([info["state"] for *_, info in steps(env, 5)] for env in envs)
    np.testing.assert_array_equal(first, second)
    with pytest.raises(InputError, match="true_values 'steps'"):
        make(true_values="steps")
