import operator
import pickle

import gymnasium as gym
import numpy as np
import pytest

from monoenv import InputError, describe


def growth(info, previous):
    return info["state"].sum() - previous["state"].sum() + info["applied"][0]


def test_a_function_gets_each_step_and_the_one_before_it():
    env = gym.make("MonoTraffic-v0", scenario="merge", reward=growth)
    env.action_space.seed(0)
    for seed in (0, 1):
        vehicles = env.reset(seed=seed, options={"state": [seed] * 6})[1]["state"].sum()
        for _ in range(5):
            env, action = pickle.loads(pickle.dumps(env)), env.action_space.sample()
            _, reward, _, _, info = env.step(action)
            assert reward == pytest.approx(info["state"].sum() - vehicles + action[0])
            vehicles, info["state"][:] = info["state"].sum(), -1  # the caller's own copy
    assert type(reward) is float
    assert describe(env).reward == "growth(info, previous)"


@pytest.mark.parametrize(
    "reward", [growth, operator.itemgetter("delay"), lambda info, k=2: k * max(info["delay"], 1)]
)
def test_a_batch_gives_the_rewards_of_single_envs_across_resets(reward):
    native, looped = (
        gym.make_vec("MonoTraffic-v0", 3, mode, reward=reward, max_episode_steps=4)
        for mode in ("vector_entry_point", "sync")
    )
    native.reset(seed=0), looped.reset(seed=0), native.action_space.seed(0)
    for _ in range(12):
        actions = native.action_space.sample()
        rewards = native.step(actions)[1]
        assert rewards.tolist() == looped.step(actions)[1].tolist()
    assert len(set(rewards)) == 3


def first_step(make, reward):
    env = make("MonoSwitched-v0", reward=reward)
    env.reset(seed=0)
    env.step(env.action_space.sample())


@pytest.mark.parametrize("make", [gym.make, gym.make_vec])
@pytest.mark.parametrize(
    ("reward", "message"),
    [
        (lambda a, b, c: 0, r"takes \(info\) or \(info, previous\), but <lambda> takes \(a, b, c"),
        (lambda info: None, "must be one finite number, but at step 1 is None"),
        (lambda info: np.nan, "at step 1 is nan"),
        (lambda info: info["state"], "at step 1 is array"),
        (3, "unknown reward 3.* or give a function"),
    ],
)
def test_a_bad_reward_is_named(make, reward, message):
    with pytest.raises(InputError, match=message):
        first_step(make, reward)


def test_an_error_in_the_function_says_what_it_was_given():
    with pytest.raises(KeyError, match=r"at step 1\. info holds state, applied, robustness"):
        first_step(gym.make, lambda info: info["speed"])
