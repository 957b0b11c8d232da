import gymnasium as gym
import numpy as np
import pytest

from agents.districts import Districts
from monoenv import NetworkBuilder


def test_a_link_with_no_gate_belongs_to_the_gate_that_it_leads_to():
    builder = NetworkBuilder()
    for name in ("a", "b"):
        builder.link(name, 5, 20).junction(name.upper(), {"go": [name], "stop": []})
    for name in ("in", "between", "out", "joins", "apart"):
        builder.link(name, 5, 20, kind="unsignalised")
    for pair in ("in a", "a between", "between b", "b out", "joins out"):
        builder.movement(*pair.split())
    districts = Districts(builder.network())
    assert districts.owner.tolist() == [0, 1, 0, 1, 1, 1, -1]
    assert districts.neighbours.toarray().tolist() == [[0, 1], [1, 0]]


@pytest.mark.parametrize("scenario", ["traffic-rush", "merge", "grid:2x3"])
def test_the_districts_delays_add_up_to_the_networks(scenario):
    env = gym.make_vec("MonoTraffic-v0", 3, scenario=scenario, demand="max")
    districts, (_, info) = Districts(env.unwrapped.scenario.system), env.reset(seed=0)
    env.action_space.seed(0)
    for _ in range(60):
        before, info = info["state"], env.step(env.action_space.sample())[4]
        delays = districts.delays(before, env.unwrapped.simulator.world.flow)
        assert (delays >= 0).all()
        np.testing.assert_allclose(delays.sum(axis=1), info["delay"])
    assert info["delay"].min() > 0
