"""The shield around envs that are not ours."""

import os

import gymnasium as gym
import numpy as np
import pytest
from gymnasium import spaces
from plain_equations import PLAIN, certified, sample

from agents import Shield
from monoenv import InputError, UncertifiedWarning

SAC_STEPS = int(os.environ.get("MONOENV_SAC_STEPS", 140))

pytestmark = pytest.mark.filterwarnings("error::monoenv.UncertifiedWarning")


def state(env):
    return env.unwrapped.state


class NearUpright(gym.Wrapper):
    """Keeps the largest angle that the env has had."""

    widest = 0.0

    def reset(self, *, seed=None, options=None):
        return self.env.reset(seed=seed, options={"x_init": 0.15, "y_init": 0.3})

    def step(self, action):
        result = self.env.step(action)
        self.widest = max(self.widest, abs(self.unwrapped.state[0]))
        return result


def pendulum(**keywords):
    inner = NearUpright(gym.make("Pendulum-v1", **keywords))
    return Shield(inner, certified("pendulum"), model=sample("pendulum"), state=state)


def run(env, act, episodes):
    infos = []
    for seed in range(episodes):
        env.reset(seed=seed)
        infos += (env.step(act(state(env)))[4] for _ in range(200))
    return infos


@pytest.mark.parametrize("torque", [None, 2, -7])
def test_gymnasiums_pendulum_never_falls_but_without_the_shield_it_does(torque):
    env, rng = pendulum(), np.random.default_rng(0)

    def act(x):
        return np.float32([torque or rng.uniform(-2, 2)])

    assert all(info["certified"] for info in run(env, act, 2))
    assert 0.3 < env.env.widest <= 0.35
    run(env.env, act, 1)
    assert env.env.widest > 0.35


def test_a_good_pd_controller_is_never_overridden():
    infos = run(pendulum(), lambda x: np.float32([-10 * x[0] - 2 * x[1]]), SAC_STEPS // 200 + 4)
    print(f"PD: {sum(info['intervened'] for info in infos)} of {len(infos):,} steps overridden")
    assert not any(info["intervened"] for info in infos)


@pytest.mark.slow
def test_sac_trains_behind_it():
    from stable_baselines3 import SAC

    # Near upright the rewards are small, and the default bonus for entropy would drown them.
    settings = {
        "ent_coef": "auto_0.01",
        "learning_rate": 1e-3,
        "policy_kwargs": {"net_arch": [64] * 2},
    }
    model = SAC("MlpPolicy", env := pendulum(), seed=0, **settings)
    returns = [round(own["r"], 2) for own in model.learn(SAC_STEPS).ep_info_buffer]
    print(f"SAC: returns {returns[:3]} to {returns[-3:]}, largest angle {env.env.widest:.4f}")
    assert 0 < env.env.widest <= 0.35
    assert SAC_STEPS < 10_000 or min(returns[-3:]) > max(returns[:3]) / 2


def test_a_wrong_model_is_noticed_and_stays_so_until_a_reset():
    env = pendulum(g=10.5)
    assert env.reset(seed=0)[1]["certified"]
    env.unwrapped.state = np.array([0.1, 0.0])
    with pytest.warns(UncertifiedWarning, match="step 1: the model is wrong: angle went to"):
        assert not env.step([0.0])[4]["certified"]
    env.unwrapped.g = 10.0
    assert not env.step([0.0])[4]["certified"]
    env.reset(seed=0)
    assert env.step([0.0])[4]["certified"]


def test_a_start_outside_the_set_is_not_certified():
    env = Shield(
        gym.make("Pendulum-v1"), certified("pendulum"), model=sample("pendulum"), state=state
    )
    with pytest.warns(UncertifiedWarning, match="outside the certified set"):
        assert not env.reset(seed=0)[1]["certified"]


class Plant(gym.Env):
    """A sample system in float32, which knows of no dwell time."""

    observation_space = spaces.Discrete(1)

    def __init__(self, name, action_space):
        self.plain, self.action_space = PLAIN[name], action_space
        self.start = sample(name).initial_state

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.state, self.past, self.wrong = np.float32(self.start), [], 0
        return 0, {}

    def step(self, action):
        assert action in self.action_space
        u = np.ravel(action).tolist()
        if not isinstance(self.action_space, spaces.Box):
            picks = np.ravel(action) - getattr(self.action_space, "start", 0)
            u = [own[k] for own, k in zip(self.plain.values, picks, strict=True)]
        w = [self.np_random.choice(ends) for ends in self.plain.disturbances]
        self.state = np.float32(self.plain.step(self.state, np.float32(u), np.float32(w)))
        self.past.append(u)
        self.wrong += self.plain.margin(self.state) < 0 or not self.plain.inputs_fine(self.past)
        return 0, 0.0, False, False, {}


@pytest.mark.parametrize(
    ("name", "method", "space"),
    [
        ("pump", "auto", spaces.Discrete(2)),
        ("pump", "auto", spaces.Box(0, 1, (1,))),
        ("cruise", "auto", spaces.Discrete(11, start=-6)),
        ("cruise", "auto", spaces.Box(-1.0, 9.0, (1,))),
        ("epidemic", "cycle", spaces.Discrete(2)),
        ("rooms", "auto", spaces.MultiDiscrete([2] * 4)),
        ("rooms", "cycle", spaces.MultiBinary(4)),
        ("rooms", "auto", spaces.Box(0, 0.6, (2, 2))),
    ],
    ids=str,
)
def test_each_kind_of_action_is_kept_safe_in_float32(name, method, space):
    plant, keywords = Plant(name, space), {"model": sample(name), "state": state}
    if name == "cruise" and isinstance(space, spaces.Box):
        with pytest.raises(InputError, match="'push' from -3 to 2"):
            Shield(plant, certified(name), **keywords)
        return
    env = Shield(plant, certified(name, method), **keywords)
    space.seed(0)
    infos = run(env, lambda x: np.maximum(space.sample(), space.sample()), 1)
    assert all(info["certified"] for info in infos)
    assert any(info["intervened"] for info in infos)
    assert plant.wrong == 0


def test_its_masks_rule_out_what_breaks_a_dwell_time():
    env = Shield(Plant("pump", spaces.Discrete(2)), model=sample("pump"), state=state)
    env.reset(seed=0)
    env.step(1)
    assert env.action_masks().tolist() == [False, True]
    assert env.step(0)[4]["intervened"]


@pytest.mark.parametrize(
    ("space", "keywords", "cause"),
    [
        (spaces.Discrete(2), {"model": None, "state": None}, "give it a model"),
        (spaces.Discrete(2), {"state": None}, "model and state go together"),
        (spaces.Discrete(2), {"model": "switched"}, 'needs type = "equations"'),
        (spaces.Discrete(3), {}, r"numbers of options \[2\]"),
        (spaces.Box(0, 1, (2,)), {}, "a Box of 1 floats"),
        (spaces.Discrete(2), {"state": lambda env: [1, 2]}, "must give the 1 variables oil"),
        (spaces.Discrete(2), {}, r"expected an action in Discrete\(2\), not 5"),
    ],
)
def test_a_misfit_is_named(space, keywords, cause):
    with pytest.raises(InputError, match=cause):
        env = Shield(Plant("pump", space), **{"model": sample("pump"), "state": state} | keywords)
        env.reset(seed=0)
        env.step(5)
