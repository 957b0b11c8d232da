from contextlib import closing
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.wrappers.vector import RecordEpisodeStatistics
from stable_baselines3 import PPO

from agents import SB3VecEnv, VectorShield


def recorded():
    batch = gym.make_vec("MonoSwitched-v0", 2, max_episode_steps=5)
    return SB3VecEnv(RecordEpisodeStatistics(VectorShield(batch)))


def test_each_env_reports_its_own_episode_when_that_ends():
    env = recorded()
    env.reset()
    for _ in range(2):
        steps = [env.step(np.array([0, 1])) for _ in range(5)]
        assert not any("episode" in info for step in steps[:-1] for info in step[3])
        episodes = [info["episode"] for info in steps[-1][3]]
        assert [episode["l"] for episode in episodes] == [5, 5]
        returns = sum(step[1] for step in steps)
        np.testing.assert_allclose([episode["r"] for episode in episodes], returns, rtol=1e-5)


def test_sb3_counts_the_episodes():
    model = PPO("MlpPolicy", recorded(), n_steps=10, batch_size=20, n_epochs=1).learn(20)
    assert [episode["l"] for episode in model.ep_info_buffer] == [5] * 4


def test_a_key_goes_only_to_the_envs_that_reported_it():
    class Flag(gym.vector.VectorWrapper):
        def step(self, actions):
            *result, info = self.env.step(actions)
            mine = {"flag": np.array([0, 7]), "_flag": np.array([False, True]), "note": "all"}
            return *result, info | mine

    env = SB3VecEnv(Flag(gym.make_vec("MonoSwitched-v0", 2)))
    env.reset()
    infos = env.step(np.array([0, 1]))[3]
    assert [(info.get("flag"), info["note"]) for info in infos] == [(None, "all"), (7, "all")]


def test_attributes_are_those_of_one_env():
    env, single = recorded(), gym.make("MonoSwitched-v0")
    for name in ("observation_space", "action_space"):
        assert env.get_attr(name) == [getattr(single, name)] * 2
        assert env.env_method("get_wrapper_attr", name, indices=1) == [getattr(single, name)]
    assert env.env_is_wrapped(VectorShield) == [True, True]
    assert env.env_is_wrapped(gym.wrappers.TimeLimit) == [False, False]


@pytest.mark.parametrize("wrap", [lambda batch: batch, VectorShield])
def test_the_seed_of_a_sumo_configuration_holds_until_another_is_given(wrap):
    pytest.importorskip("libsumo")
    config = Path(__file__).parents[2] / "samples" / "live" / "base.sumocfg"

    def seeds(given=None):
        batch = gym.make_vec("MonoSumo-v0", 2, config=config, sumo_args=["--seed", "7"], end=60)
        with closing(SB3VecEnv(wrap(batch))) as env:
            if given is not None:
                env.seed(given)
            found = []
            for _ in range(2):
                env.reset()
                running = (episode.session.sumo for episode in batch.simulator.episodes)
                found.append([int(sumo.simulation.getOption("seed")) for sumo in running])
            return found

    first, second = seeds()
    assert first == [7, 8] != second == seeds()[1]
    assert seeds(3)[0] == [3, 4]
