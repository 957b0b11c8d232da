import gymnasium as gym
import numpy as np
import pytest
from plain_models import IDS, MODES

from monoenv import Control, InputError
from monoenv.envs.vector import MonoVectorEnv


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("env_id", IDS)
def test_the_batch_equals_single_envs_across_autoreset(env_id, mode):
    keywords = {"action_mode": mode, "max_episode_steps": 15, "reward": "mixed"}
    batch = gym.make_vec(env_id, 3, **keywords)
    singles = gym.make_vec(env_id, 3, vectorization_mode="sync", **keywords)
    assert isinstance(batch, MonoVectorEnv)
    assert (batch.action_space, batch.observation_space) == (
        singles.action_space,
        singles.observation_space,
    )
    np.testing.assert_equal(batch.reset(seed=4), singles.reset(seed=4))
    batch.action_space.seed(0)
    for _ in range(50):
        actions = batch.action_space.sample()
        np.testing.assert_equal(batch.step(actions), singles.step(actions))


def test_a_partial_reset_is_refused():
    with pytest.raises(InputError, match="reset together"):
        gym.make_vec("MonoTraffic-v0", 2).reset(options={"reset_mask": np.array([True, False])})


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("shape", [(18, 3), (54,), (3, 2, 9), (18,)])
def test_a_batch_of_another_shape_is_refused(mode, shape):
    batch = gym.make_vec("MonoTraffic-v0", 3, action_mode=mode)
    batch.reset(seed=0)
    with pytest.raises(InputError, match="each of 3 envs"):
        batch.step(np.zeros(shape, int))
    with pytest.raises(InputError):
        batch.step(Control(np.zeros((18, 3))))
