"""The shield among other wrappers."""

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.vector import VectorWrapper
from gymnasium.wrappers import Autoreset, RecordEpisodeStatistics

from agents import Shield, VectorShield
from monoenv import InputError, load_scenario

pytestmark = pytest.mark.filterwarnings("ignore::monoenv.UncertifiedWarning")
SKIP = 4


class Repeating:
    def step(self, action):
        steps = [self.env.step(action) for _ in range(SKIP)]
        return steps[-1][0], sum(step[1] for step in steps), *steps[-1][2:]


class Skip(Repeating, gym.Wrapper):
    pass


class VectorSkip(Repeating, VectorWrapper):
    pass


class WarmUp(gym.Wrapper):
    def reset(self, **keywords):
        self.env.reset(**keywords)
        *_, last = (self.env.step([0] * 18) for _ in range(30))
        return last[0], last[4]


def test_a_shield_refuses_to_sit_on_another(table3):
    inner = Shield(gym.make("MonoTraffic-v0"), table3)
    for env in (inner, RecordEpisodeStatistics(inner)):
        with pytest.raises(InputError, match="already behind a shield"):
            Shield(env, table3)
    with pytest.raises(InputError, match="already behind a shield"):
        VectorShield(VectorShield(gym.make_vec("MonoTraffic-v0", 2), table3), table3)


def test_a_shield_that_is_slipped_under_another_is_refused_at_the_first_step(table3):
    outer = Shield(gym.make("MonoTraffic-v0"), table3)
    outer.reset(seed=0)
    outer.env = Shield(outer.env, table3)
    with pytest.raises(InputError, match="already behind a shield"):
        outer.step([0] * 18)


@pytest.mark.parametrize("batched", [False, True])
def test_over_a_frame_skip_the_report_covers_every_inner_step(batched):
    bound = load_scenario("grid:1x1").demand_bound
    demand = [bound * (1.01 if t == 41 else 1) for t in range(120)]
    keywords = {"scenario": "grid:1x1", "demand": demand}

    def make():
        if batched:
            return gym.make_vec("MonoTraffic-v0", 2, **keywords)
        return gym.make("MonoTraffic-v0", **keywords)

    shield, skip = (VectorShield, VectorSkip) if batched else (Shield, Skip)
    over, single = shield(skip(make()), penalty=7), shield(make(), penalty=7)
    over.reset(seed=0), single.reset(seed=0)
    hidden = {"certified": 0, "intervened": 0}
    action = np.zeros(over.action_space.shape, int)
    for _ in range(30):
        _, reward, _, _, info = over.step(action)
        steps = [single.step(action) for _ in range(SKIP)]
        assert reward == pytest.approx(sum(step[1] for step in steps))
        for key, combine in (("certified", np.all), ("intervened", np.any), ("overridden", np.any)):
            assert np.array_equal(info[key], combine([step[4][key] for step in steps], axis=0))
        for key in hidden:
            hidden[key] += np.any(info[key] != steps[-1][4][key])
    assert all(hidden.values())  # the last inner step alone would have said otherwise


def test_steps_that_a_wrapper_takes_in_reset_are_guarded(table3):
    def make():
        return WarmUp(gym.make("MonoTraffic-v0", demand="max"))

    assert make().reset(seed=0)[1]["cost"]
    info = Shield(make(), table3).reset(seed=0)[1]
    assert info["certified"] and not info["cost"]


def test_an_automatic_reset_is_not_an_intervention(table3):
    env = gym.make("MonoTraffic-v0", demand="max", max_episode_steps=20)
    env = Shield(Autoreset(env), table3, penalty=1.0)
    env.reset(seed=0)
    *_, last, fresh = (env.step([0] * 18) for _ in range(21))
    assert last[3] and last[4]["intervened"]
    assert (fresh[1], fresh[4]["intervened"], fresh[4]["certified"]) == (0, False, True)
