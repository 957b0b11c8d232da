"""Policies, learners and adapters drive `MonoSumo-v0` as they drive the model."""

from functools import partial

import gymnasium as gym
import numpy as np
import pytest
from live_runs import libsumo_taken, make, played
from small_city import small_city
from stable_baselines3 import PPO

from agents import SB3VecEnv, discrete_env, make_policy, parallel_env
from agents.policies.lookup import NAMES


def driven(env, policy, steps=30):
    policy.reset([0])
    observation, info = env.reset(seed=0)
    infos = []
    for _ in range(steps):
        observation, _, _, _, info = env.step(policy.act(observation[None], info["state"][None]))
        infos.append(info)
    return infos


@pytest.mark.parametrize(
    "name", [pytest.param(n, marks=[pytest.mark.slow] * n.startswith("mpc")) for n in NAMES]
)
def test_each_built_in_policy_moves_more_traffic_than_stuck_lights(city, name):
    with make(city) as env:
        stuck = sum(info["throughput"] for _, _, info in played(env, action=[1, 1])[1:16])
        infos = driven(env, make_policy(name, env.unwrapped.scenario), 15)
    assert sum(info["throughput"] for info in infos) > stuck


@pytest.mark.parametrize("batched", [False, True])
def test_ppo_learns_across_episodes_and_its_file_drives_the_city(city, tmp_path, batched):
    keywords = {"config": city, "end": 100, "reward": "delay"}
    env = SB3VecEnv(gym.make_vec("MonoSumo-v0", 2, **keywords)) if batched else make(**keywords)
    model = PPO("MlpPolicy", env, n_steps=16, batch_size=16, n_epochs=2, seed=0)
    before = model.policy.parameters_to_vector()
    model.learn(32).save(tmp_path / "model.zip")
    env.close()
    assert (model.policy.parameters_to_vector() != before).any()
    with make(**keywords) as env:
        (info,) = driven(env, make_policy(tmp_path / "model.zip", env.unwrapped.scenario), 1)
        action, _ = model.predict(env.reset(seed=0)[0], deterministic=True)
    assert info["applied"].tolist() == action.tolist()


def test_the_discrete_view_runs_the_same_episode(city):
    with make(city) as env:
        episode = played(env, action=[2, 1])
        np.testing.assert_equal(played(discrete_env(env), action=2 * 4 + 1), episode)


@pytest.mark.parametrize("reward", ["team", "local"])
def test_an_agent_for_each_junction_runs_the_same_episode(city, reward):
    pytest.importorskip("pettingzoo")
    with make(city, reward="delay") as env:
        episode, team = played(env), parallel_env(env, reward=reward)
        team.reset(seed=0)
        assert team.agents == ["A0", "B0"]
        for observation, paid, info in episode[1:]:
            rewards = team.step(dict(zip(team.agents, info["applied"].astype(int), strict=True)))[1]
            assert (team.state() == observation).all()
            if reward == "team":
                assert rewards == {"A0": paid, "B0": paid}
            else:
                assert sum(rewards.values()) == pytest.approx(paid)
        assert team.agents == []


@pytest.mark.parametrize("patience", [-1, 0, 15])
def test_a_junction_pays_for_the_vehicles_that_it_keeps_out(tmp_path, patience):
    """A0 keeps its one entry at red, and nothing comes to B0 but one early car."""
    pytest.importorskip("pettingzoo")
    trips = '<trip id="b" depart="0" from="top1B0" to="B0bottom1"/>'
    trips += '<flow id="a" from="top0A0" to="A0bottom0" begin="0" end="300" period="3"/>'
    options = {"max-depart-delay": patience, "time-to-teleport": -1}
    config = small_city(tmp_path, demand=0, metres=90, more=trips, options=options)
    with make(config, reward="delay") as env:
        team, simulator = parallel_env(env), env.unwrapped.simulator
        lost = simulator.count_losses()
        team.reset(seed=0)
        while team.agents:
            rewards = team.step({"A0": 1, "B0": 0})[1]
        entered = simulator.episodes[0].session.sumo.vehicle.getIDCount()
    assert entered < 30
    assert rewards == pytest.approx({"A0": -100, "B0": 0})
    assert 96 < lost.sum() <= 100  # the last three were due within the step


@pytest.mark.filterwarnings("ignore:.*fork")
@pytest.mark.parametrize("context", ["fork", pytest.param("spawn", marks=pytest.mark.slow)])
def test_a_worker_process_runs_the_same_episode_beside_its_parents_sumo(city, context):
    with make(city) as env:
        episode = played(env, action=[0, 2])
    with libsumo_taken(city):
        worker = partial(gym.make, "monoenv:MonoSumo-v0", config=city)
        batch = gym.vector.AsyncVectorEnv([worker], context=context)
        batch.reset(seed=0)
        observations = [batch.step([[0, 2]])[0][0] for _ in episode[1:]]
        batch.close()
    np.testing.assert_equal(observations, [observation for observation, _, _ in episode[1:]])
