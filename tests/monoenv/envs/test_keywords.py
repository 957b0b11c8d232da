import re

import gymnasium as gym
import pytest
from plain_models import IDS

from monoenv import InputError
from monoenv.envs.env import MonoEnv
from monoenv.envs.sumo.city import OPTIONS


def listed(make, name, keyword):
    with pytest.raises(InputError, match=f"unknown argument.* '{keyword}'") as refusal:
        make(name, **{keyword: 1})
    return set(re.split("[Cc]hoose from ", str(refusal.value))[1].split(", "))


@pytest.mark.parametrize("make", [gym.make, gym.make_vec])
@pytest.mark.parametrize("keyword", ["zzz", "rewards"])
def test_an_unknown_keyword_lists_every_known_one(make, keyword):
    documented = set(re.findall(r"`([a-z_]+)`", MonoEnv.__doc__.partition("## Arguments")[2]))
    for name in IDS:
        assert listed(make, name, keyword) == documented | {"max_episode_steps"}
    assert listed(make, "MonoSumo-v0", keyword) >= {*OPTIONS, "reward", "programs", "traci"}
