import itertools
import warnings

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence
from stable_baselines3.common.env_checker import check_env

from agents import Shield, VectorShield, discrete_env, safety_env
from monoenv import Control, InputError


def make(scenario="merge", **keywords):
    return gym.make("MonoTraffic-v0", scenario=scenario, demand="max", **keywords)


def batch(**keywords):
    return gym.make_vec("MonoTraffic-v0", 3, scenario="merge", demand="max", **keywords)


def test_each_number_is_one_joint_action():
    view, twin = discrete_env(Shield(make())), Shield(make())
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        check_env(view)
    assert gym.make(view.spec).action_space == gym.spaces.Discrete(12)
    view.reset(seed=0), twin.reset(seed=0)
    for number, action in enumerate(itertools.product(range(2), range(6))):
        assert data_equivalence(view.step(number), twin.step(action), exact=True)
    assert data_equivalence(view.step(Control([1, 2.5])), twin.step(Control([1, 2.5])))


def test_a_batch_takes_a_number_for_each_env():
    view, twin = discrete_env(batch()), batch()
    view.reset(seed=0), twin.reset(seed=0)
    assert view.action_space == gym.spaces.MultiDiscrete([12] * 3)
    assert data_equivalence(view.step([0, 7, 11]), twin.step([[0, 0], [1, 1], [1, 5]]))
    with pytest.raises(InputError, match="below 12 for each of 3 envs"):
        view.step([0, 7])


@pytest.mark.parametrize("action", [-1, 12, 0.5, np.nan, [0, 1], "1", None])
def test_a_number_out_of_the_view_is_refused(action):
    view = discrete_env(make())
    view.reset(seed=0)
    with pytest.raises(InputError, match="expected a whole number below 12"):
        view.step(action)


def test_a_view_is_given_only_where_one_fits():
    switched = make("switched")
    assert discrete_env(switched) is switched
    assert discrete_env(make("grid:4x4"), most=2**16).action_space.n == 2**16
    for env, message in [
        (make("traffic"), "18 inputs make 21,233,664 joint actions.* at most 4,096"),
        (make("grid:9x9"), r"81 inputs make about 10\^24 joint actions"),
        (make(action_mode="continuous"), "action_mode='discrete'"),
        ("merge", "needs an env"),
    ]:
        with pytest.raises(InputError, match=message):
            discrete_env(env)


@pytest.mark.parametrize(
    ("build", "cost", "key"),
    [
        (make, "violation", "cost"),
        (batch, "violation", "cost"),
        (lambda **k: Shield(make(**k)), "intervention", "intervened"),
        (lambda **k: VectorShield(batch(**k)), "intervention", "intervened"),
    ],
)
def test_the_cost_is_the_third_of_six_values(build, cost, key):
    env, twin = safety_env(build(max_episode_steps=20), cost), build(max_episode_steps=20)
    env.reset(seed=0), twin.reset(seed=0)
    closed, total = env.action_space.sample() * 0, 0
    for _ in range(25):  # a batch resets on the way
        observation, reward, price, *rest = env.step(closed)
        assert data_equivalence((observation, reward, *rest), twin.step(closed), exact=True)
        assert np.shape(price) == np.shape(reward) and np.asarray(price).dtype == float
        assert np.all(price == rest[-1].get(key, 0))
        total += np.sum(price)
    assert total > 0


def test_a_cost_that_cannot_be_given_is_refused():
    with pytest.raises(InputError, match="needs an env behind a shield"):
        safety_env(make(), "intervention")
    with pytest.raises(InputError, match="unknown cost 'delay'"):
        safety_env(make(), "delay")
    with pytest.raises(InputError, match="needs a monoenv env"):
        safety_env(gym.make("CartPole-v1"))
