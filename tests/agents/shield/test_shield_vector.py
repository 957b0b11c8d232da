from functools import partial

import gymnasium as gym
import numpy as np
import pytest
from plain_models import IDS, MODES
from stable_baselines3 import A2C, DQN, PPO, SAC, TD3
from stable_baselines3.common.vec_env import DummyVecEnv, SubprocVecEnv

from agents import SB3VecEnv, Shield, VectorShield
from monoenv import UncertifiedWarning, load_scenario

KEYS = ("state", "applied", "robustness", "cost", "delay", "intervened", "overridden", "certified")


def shielded(env_id, **keywords):
    return Shield(gym.make(env_id, **keywords), penalty=2.0)


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("env_id", IDS)
def test_the_batch_equals_single_shields_across_autoreset(env_id, mode):
    keywords = {"action_mode": mode, "max_episode_steps": 40}
    batch = VectorShield(gym.make_vec(env_id, 3, **keywords), penalty=2.0)
    singles = gym.vector.SyncVectorEnv([partial(shielded, env_id, **keywords)] * 3)
    np.testing.assert_equal(batch.reset(seed=4), singles.reset(seed=4))
    batch.action_space.seed(0)
    interventions = 0
    for _ in range(100):
        actions = batch.action_space.sample()
        ours = batch.step(actions)
        np.testing.assert_equal(ours, singles.step(actions))
        interventions += np.sum(ours[4].get("intervened", 0))
    assert interventions


def test_only_the_overloaded_env_of_a_batch_loses_its_guarantee():
    bound = load_scenario("traffic").demand_bound
    factors = iter([1, 1.01])
    batch = VectorShield(gym.make_vec("MonoTraffic-v0", 2, demand=lambda: bound * next(factors)))
    batch.reset(seed=0)
    with pytest.warns(UncertifiedWarning):
        assert batch.step(np.zeros((2, 18)))[4]["certified"].tolist() == [True, False]


def assert_same_rollouts(ours, theirs):
    ours.seed(1), theirs.seed(1), ours.action_space.seed(0)
    np.testing.assert_equal(ours.reset(), theirs.reset())
    for _ in range(70):
        actions = np.array([ours.action_space.sample() for _ in range(2)])
        (*a, a_infos), (*b, b_infos) = ours.step(actions), theirs.step(actions)
        np.testing.assert_equal(
            [x.astype(np.float32) for x in a], [x.astype(np.float32) for x in b]
        )
        for key in (*KEYS, "TimeLimit.truncated", "terminal_observation"):
            np.testing.assert_equal([i.get(key) for i in a_infos], [i.get(key) for i in b_infos])


def test_the_sb3_view_equals_sb3s_own_vector_env():
    batch = VectorShield(gym.make_vec("MonoTrafficRush-v0", 2, max_episode_steps=30), penalty=2.0)
    make = partial(shielded, "MonoTrafficRush-v0", max_episode_steps=30)
    assert_same_rollouts(SB3VecEnv(batch), DummyVecEnv([make] * 2))


@pytest.mark.slow
def test_shields_run_in_spawned_processes():
    def make():
        import gymnasium

        from agents import Shield

        return Shield(gymnasium.make("MonoTraffic-v0", max_episode_steps=30))

    here, spawned = DummyVecEnv([make] * 2), SubprocVecEnv([make] * 2, start_method="spawn")
    try:
        assert_same_rollouts(spawned, here)
    finally:
        spawned.close()


@pytest.mark.parametrize(
    ("algorithm", "env_id", "mode", "settings"),
    [
        (PPO, "MonoTraffic-v0", "discrete", {"n_steps": 64, "n_epochs": 1}),
        (A2C, "MonoTrafficRush-v0", "continuous", {"n_steps": 32}),
        (DQN, "MonoSwitched-v0", "discrete", {"buffer_size": 200}),
        (SAC, "MonoTrafficRush-v0", "continuous", {"buffer_size": 200, "train_freq": 16}),
        (TD3, "MonoSwitched-v0", "continuous", {"buffer_size": 200, "train_freq": 16}),
    ],
)
def test_any_sb3_algorithm_trains_behind_the_shield(algorithm, env_id, mode, settings):
    infos = []

    def watch(variables, _):
        infos.extend(variables["infos"])
        return True

    env = Shield(gym.make(env_id, action_mode=mode, demand="max"))
    algorithm("MlpPolicy", env, seed=0, **settings).learn(128, callback=watch)
    assert len(infos) == 128
    assert any(info["intervened"] for info in infos)
    assert not any(info["cost"] for info in infos)
