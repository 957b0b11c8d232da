"""`MonoSystem-v0` on systems of equations."""

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from plain_equations import PLAIN

import monoenv
from monoenv.systems import Choice, EquationSystem


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("mode", ["discrete", "continuous"])
@pytest.mark.parametrize("name", PLAIN)
def test_a_built_in_passes_the_checker_and_a_batch_runs_as_single_envs(name, mode):
    env = gym.make("MonoSystem-v0", scenario=name, action_mode=mode)
    check_env(env.unwrapped, skip_render_check=True)
    batch = gym.make_vec("MonoSystem-v0", 2, scenario=name, action_mode=mode)
    env.reset(seed=4), batch.reset(seed=3), batch.action_space.seed(0)
    for _ in range(100):
        actions = batch.action_space.sample()
        (observations, rewards, *_), (observation, reward, *_, info) = (
            batch.step(actions),
            env.step(actions[1]),
        )
        assert observation in env.observation_space
        assert (observations[1] == observation).all()
        assert rewards[1] == reward == -info["running_cost"]


@pytest.mark.parametrize("name", [*PLAIN, "rooms:20"])
def test_a_built_in_has_a_card_and_a_picture(name):
    env = gym.make("MonoSystem-v0", scenario=name, render_mode="rgb_array")
    observation, info = env.reset(seed=0)
    card, before = monoenv.describe(env), env.render()
    for entry, x in zip(card.observation, info["state"], strict=False):
        assert observation[entry.index] * entry.scale + entry.offset == pytest.approx(x, abs=1e-5)
    assert "running_cost" in card.to_markdown()
    env.step(0 * env.action_space.sample())
    assert (env.render()[50:] != before[50:]).any()


def costs(spec, actions, text="x + u"):
    system = EquationSystem({"x": (-3, 3)}, {"x": text}, choices=[Choice("u", (-1, 0, 1))])
    env = gym.make("MonoSystem-v0", scenario=monoenv.Scenario("walk", system, spec))
    env.reset(seed=0)
    return [env.step(u + 1)[4]["cost"] for u in actions]


@pytest.mark.parametrize(
    ("spec", "actions", "expected"),
    [
        ("G (-1 <= x <= 1)", [1, 1, -1, -1, -1, -1], [0, 1, 0, 0, 0, 1]),
        ("true", [1, 1, 1, 1, -1], [0, 0, 0, 1, 0]),  # nothing is clipped, and a range counts
        ("G (x >= 0.5 implies u <= 0)", [1, 0, 1, -1], [0, 0, 1, 0]),
        ("G (u >= 1 implies F[1,1] (u <= -1))", [1, -1, 1, 0], [0, 0, 0, 1]),
        ("G (u < 1)", [0, 1, -1], [0, 1, 0]),
        ("G F[0,2] (u >= 1)", [0, 0, 0, 1, -1, -1], [0, 0, 1, 0, 0, 0]),
    ],
)
def test_formulas_take_bands_and_inputs(spec, actions, expected):
    assert costs(spec, actions) == expected


def test_a_run_that_blows_up_stays_finite():
    assert costs("true", [1] * 12, "exp(x) * x^2 + u")[-1] == 1


@pytest.mark.parametrize(
    ("demand", "seen"), [("min", {10}), ("max", {25}), ("corners", {10, 25}), ([[-4]], {-4})]
)
def test_disturbances_are_drawn_from_both_ends(demand, seen):
    system = EquationSystem({"x": (-9, 99)}, {"x": "w"}, {"w": (10, 25)}, [Choice("u", (0,))])
    scenario = monoenv.Scenario("echo", system, "true")
    env = gym.make_vec("MonoSystem-v0", 8, scenario=scenario, demand=demand)
    env.reset(seed=0)
    assert set(np.ravel([env.step([0] * 8)[4]["state"] for _ in range(50)])) == seen
