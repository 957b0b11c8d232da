import pickle
import sys
import warnings
from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest
from pettingzoo.test import api_test, parallel_api_test, parallel_seed_test
from pettingzoo.utils import parallel_to_aec
from plain_models import MODES, traffic_step

from agents import Shield, discrete_env, parallel_env
from monoenv import InputError, NetworkBuilder, Scenario, describe


def make(scenario="traffic-rush", **keywords):
    return gym.make("MonoTraffic-v0", scenario=scenario, **keywords)


def sample(env):
    return {agent: env.action_space(agent).sample() for agent in env.agents}


def started(env, seed=0):
    env.reset(seed=seed)
    for k, agent in enumerate(env.agents):
        env.action_space(agent).seed(k)
    return env


def street():
    """in → a → between → b → out, with a side road at each of the two lights."""
    builder = NetworkBuilder()
    for name in ("a", "a2", "b", "b2"):
        builder.link(name, 5, 20)
    for name in ("in", "between", "out"):
        builder.link(name, 4, 20, kind="unsignalised")
    for pair in ("in a", "a between", "between b", "b out"):
        builder.movement(*pair.split())
    builder.junction("A", {"main": ["a"], "side": ["a2"]})
    builder.junction("B", {"main": ["b"], "side": ["b2"]})
    network = builder.network()
    first, second = network.junctions
    junctions = replace(first, min_green=2), replace(second, clearance=1, max_red=6)
    spec = "G (congestion_free and F[0,2] b2 <= 9) and F[0,5] a <= 9"
    return Scenario("street", replace(network, junctions=junctions), spec, [0, 1, 0, 1, 2, 0, 0])


@pytest.mark.parametrize("wrap", [Shield, lambda env: env], ids=["shielded", "bare"])
@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("scenario", ["traffic-rush", "merge", "switched"])
def test_passes_pettingzoos_tests_with_no_warning(scenario, mode, wrap):
    def build():
        return parallel_env(wrap(make(scenario, action_mode=mode, max_episode_steps=20)))

    with warnings.catch_warnings():
        warnings.simplefilter("error")
        warnings.filterwarnings("ignore", "unknown reset option 'options'")  # the test's own
        parallel_api_test(build(), 30)
        parallel_seed_test(build)


@pytest.mark.filterwarnings("ignore::UserWarning")  # PettingZoo prefers agents that are alike
def test_converts_to_turns():
    api_test(parallel_to_aec(parallel_env(Shield(make("merge", max_episode_steps=10)))), 30)


def test_an_agent_sees_its_district_what_borders_it_and_its_own_clocks():
    env = parallel_env(make(street()))
    names = [entry.name for entry in describe(env).observation]
    seen = {agent: [names[i] for i in at] for agent, at in env.observed.items()}
    assert seen["A"][:4] == ["a", "a2", "in", "between"]
    assert seen["A"][-4:] == ["A = main", "A = side", "A wait", "time"]
    assert seen["B"][:5] == ["b", "b2", "between", "out", "a"]
    assert seen["B"][-6:] == ["B = main", "B = side", "B wait", "b red", "b2 red", "time"]
    assert seen["A"][4:-4] == [name for name in names if "a <=" in name] != []
    assert seen["B"][5:-6] == [name for name in names if "b2 <=" in name] != []


def test_steps_as_the_env_does_and_pays_each_agent_its_districts_delay():
    scenario = street()
    env, twin = started(parallel_env(make(scenario, demand="max"))), make(scenario, demand="max")
    x, totals = twin.reset(seed=0)[1]["state"], np.zeros(2)
    for _ in range(40):
        env, actions = pickle.loads(pickle.dumps(env)), sample(env)
        observations, rewards, _, _, infos = env.step(actions)
        whole, _, _, _, info = twin.step([actions["A"], actions["B"]])
        assert np.array_equal(env.state(), whole) and whole in env.state_space
        waited = x - traffic_step(scenario.system, x, info["applied"], scenario.demand_bound)[1]
        for k, (agent, links) in enumerate({"A": [0, 1, 4], "B": [2, 3, 5, 6]}.items()):
            assert np.array_equal(observations[agent], whole[env.observed[agent]])
            assert observations[agent] in env.observation_space(agent)
            assert rewards[agent] == pytest.approx(-waited[links].sum())
            assert infos[agent]["applied"] == info["applied"][k]
        x, totals = info["state"], totals + list(rewards.values())
    assert (totals < 0).all()


def test_the_shield_judges_the_joint_action_and_fines_those_it_overrides():
    bare = started(parallel_env(make(demand="max")))
    assert sum(bare.step(sample(bare))[4]["a"]["cost"] for _ in range(60)) > 0
    env, fines = started(parallel_env(Shield(make(demand="max"), penalty=7.0))), 0
    free = started(parallel_env(Shield(make(demand="max"))))
    for _ in range(60):
        actions = sample(env)
        (_, rewards, _, _, infos), unfined = env.step(actions), free.step(actions)[1]
        assert sum(unfined.values()) == pytest.approx(-infos["a"]["delay"])
        for agent, info in infos.items():
            assert info["certified"] and info["cost"] == 0
            assert rewards[agent] == unfined[agent] - 7 * info["overridden"]
            fines += info["overridden"]
    assert 0 < fines < 60 * 18


class Twice(gym.Wrapper):
    def step(self, action):
        self.env.step(action)
        return self.env.step(action)


def test_the_team_shares_the_envs_reward_through_any_wrapper():
    env = started(parallel_env(Twice(make("merge", reward=lambda info: 3)), reward="team"))
    assert env.step(sample(env))[1] == {"light": 3, "meter": 3}
    env = started(parallel_env(Twice(make("merge"))))
    with pytest.raises(InputError, match="from step 0 to 2: remove it, or pass reward='team'"):
        env.step(sample(env))


@pytest.mark.parametrize(
    ("actions", "message"),
    [
        ({"light": 0}, "'meter' has no action"),
        ({"light": 0, "meter": 0, "Light": 0}, "unknown agent 'Light'"),
        ({"light": 2, "meter": 0}, "the action for 'light' must be a whole number below 2"),
        ({"light": 0, "meter": [0, 1]}, r"the action for 'meter' must be in Discrete\(6\)"),
        ({"light": 0, "meter": None}, "the action for 'meter' must be"),
        ([0, 0], "expected a dict"),
    ],
)
def test_a_bad_action_is_named(actions, message):
    with pytest.raises(InputError, match=message):
        started(parallel_env(make("merge"))).step(actions)


def test_other_mistakes_are_named(monkeypatch):
    env = parallel_env(make("merge", max_episode_steps=1))
    for call, message in [
        (env.state, "call reset before state"),
        (lambda: [started(env).step(sample(env)), env.step({})], "no episode is under way"),
        (lambda: parallel_env(gym.make_vec("MonoTraffic-v0", 2)), "not a vector env"),
        (lambda: parallel_env(gym.make("CartPole-v1")), "needs a monoenv env"),
        (lambda: parallel_env("merge"), "needs a monoenv env"),
        (lambda: parallel_env(make(), reward="delay"), "choose from local, team"),
        (lambda: parallel_env(discrete_env(make("merge"))), "turns the actions"),
        (lambda: parallel_env(gym.wrappers.FrameStackObservation(make(), 2)), "the observations"),
    ]:
        with pytest.raises(InputError, match=message):
            call()
    monkeypatch.setitem(sys.modules, "pettingzoo", None)
    with pytest.raises(InputError, match=r"install monoenv with its extra \[pettingzoo\]"):
        parallel_env(make())
