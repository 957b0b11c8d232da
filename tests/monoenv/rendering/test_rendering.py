import gc
import json

import gymnasium as gym
import numpy as np
import pytest
from matplotlib.artist import Artist
from PIL import Image

from agents import Shield
from monoenv import NetworkBuilder


def frames(env, steps):
    env.reset(seed=0)
    env.action_space.seed(0)
    for _ in range(steps):
        env.step(env.action_space.sample())
        yield env.render()


@pytest.mark.parametrize("scenario", ["traffic", "switched", "merge", "dosing", "grid:2x2"])
def test_frames_follow_the_episode_with_no_display_and_keep_nothing(scenario, monkeypatch):
    def artists():
        gc.collect()
        return sum(issubclass(type(thing), Artist) for thing in gc.get_objects())

    monkeypatch.delenv("DISPLAY", raising=False)
    env = Shield(gym.make("MonoTraffic-v0", scenario=scenario, render_mode="rgb_array"))
    first, second = frames(env, 2)
    assert (first.dtype, first.ndim, first.shape[2]) == (np.uint8, 3, 3)
    assert not np.array_equal(first, second)
    before = artists()
    assert all(frame.shape == first.shape for frame in frames(env, 15))
    assert artists() <= before


def test_names_are_drawn_as_text():
    builder = NetworkBuilder().link(r"$\broken{$", 5, 20, demand=1).link("<b>", 5, 20, demand=1)
    scenario = builder.junction("$^$", {"A": [r"$\broken{$"], "B": ["<b>"]}).scenario("$_$")
    (frame,) = frames(gym.make("MonoTraffic-v0", scenario=scenario, render_mode="rgb_array"), 1)
    assert frame.std() > 0


def test_the_command_writes_both_episodes_into_one_gif(cli, tmp_path):
    gif = tmp_path / "a.gif"
    _, out, _ = cli(
        "render", "switched", "--compare", "--demand", "max", "--steps", 20, "-o", gif, "--json"
    )
    bare, shielded = json.loads(out)["episodes"]
    assert bare["violations"] > 0 == shielded["violations"]
    with Image.open(gif) as picture:
        assert picture.n_frames == 21
