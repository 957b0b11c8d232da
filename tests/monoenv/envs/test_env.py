import pickle
import subprocess
import sys
import warnings
from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from plain_models import IDS, MODES, obeys_timing, paper_margin, rho, traffic_step
from small_scenarios import PROOFS
from stable_baselines3.common.env_checker import check_env as sb3_check_env

from monoenv import Control, InputError, Scenario, load_scenario, stl
from monoenv.systems import Mode, SwitchedSystem

OPEN = [5] * 4


def rollout(env, steps, seed=0, policy=None):
    env.action_space.seed(seed)
    env.reset(seed=seed)
    return [env.step(policy(k) if policy else env.action_space.sample()) for k in range(steps)]


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("env_id", IDS)
class TestEveryEnv:
    def test_passes_both_checkers_with_no_warning(self, env_id, mode):
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            check_env(gym.make(env_id, action_mode=mode).unwrapped, skip_render_check=True)
            sb3_check_env(gym.make(env_id, action_mode=mode))

    def test_a_seed_fixes_this_episode_and_the_next(self, env_id, mode):
        def ends():
            env = gym.make(env_id, action_mode=mode)
            env.action_space.seed(0)
            action, found = env.action_space.sample(), []
            for seed in (1, None, None):
                env.reset(seed=seed)
                found.append(tuple([env.step(action) for _ in range(3)][-1][4]["state"]))
            return found

        assert ends() == ends()
        assert len(set(ends())) == 3

    def test_only_truncates_and_stays_in_its_space_under_gridlock(self, env_id, mode):
        env = gym.make(env_id, action_mode=mode, demand="max")
        stuck = np.zeros_like(env.action_space.sample()) - (mode == "continuous")
        steps = rollout(env, 200, policy=lambda _: stuck)
        assert [step[3] for step in steps] == [False] * 199 + [True]
        assert not any(step[2] for step in steps)
        assert all(step[0] in env.observation_space for step in steps)
        assert steps[-1][4]["cost"] == 1

    def test_pickles_mid_episode(self, env_id, mode):
        env = gym.make(env_id, action_mode=mode, max_episode_steps=500)
        rollout(env, 150)
        twin = pickle.loads(pickle.dumps(env))
        for _ in range(100):
            action = env.action_space.sample()
            np.testing.assert_equal(twin.step(action), env.step(action))

    def test_robustness_is_that_of_the_papers_formula(self, env_id, mode):
        env = gym.make(env_id, action_mode=mode)
        states = [env.unwrapped.scenario.initial_state]
        for _, reward, _, _, info in rollout(env, 60):
            states.append(info["state"])
            assert reward == info["robustness"]
            assert reward == pytest.approx(paper_margin(env.unwrapped.scenario, states))
            assert info["cost"] == (reward < -1e-9)


def test_info_follows_the_plain_model():
    demand = np.random.default_rng(0).uniform(0, 2, (50, 53))
    env = gym.make("MonoTraffic-v0", demand=demand, reward="delay")
    network, x = env.unwrapped.scenario.system, np.zeros(53)
    for w, (_, reward, _, _, info) in zip(demand, rollout(env, 50), strict=True):
        after, flow = traffic_step(network, x, info["applied"], w)
        assert info["state"] == pytest.approx(after)
        assert -reward == info["delay"] == pytest.approx((x - flow).sum())
        assert info["throughput"] == pytest.approx(x.sum() + w.sum() - after.sum())
        x = info["state"]


def test_table_three_has_its_margin_and_delay(table3):
    env = gym.make("MonoTraffic-v0", demand="max")
    infos = [step[4] for step in rollout(env, 200, policy=lambda k: Control(table3.control(k)))]
    assert min(info["robustness"] for info in infos) == pytest.approx(1.0)
    assert sum(info["delay"] for info in infos[:41]) == pytest.approx(4290.0935, abs=1e-4)


def test_actions_decode_to_phases_and_rates():
    def applied(mode, action):
        env = gym.make("MonoTraffic-v0", action_mode=mode)
        return rollout(env, 1, policy=lambda _: action)[0][4]["applied"].tolist()

    assert applied("discrete", [0, 1] * 7 + [0, 1, 4, 5]) == [0, 1] * 7 + [0, 3, 12, 15]
    assert applied("continuous", [-0.1, 1] * 7 + [-1, 0, 1, 7]) == [0, 1] * 7 + [0, 7.5, 15, 15]


@pytest.mark.parametrize(
    ("mode", "action", "message"),
    [
        ("discrete", [2] + [0] * 17, "'a' must be a whole number below 2"),
        ("discrete", [0] * 17 + [-1], "'r' must be a whole number below 6"),
        ("discrete", [0.5] + [0] * 17, "'a' must be a whole number"),
        ("discrete", 1, "expected an action"),
        ("continuous", [0] * 17 + [np.nan], "'r' must be a number"),
        ("discrete", Control([0] * 17 + [16]), "'r' cannot be set to 16"),
        ("discrete", Control([-1] + [0] * 17), "'a' cannot be set to -1"),
    ],
)
def test_a_bad_action_is_refused_and_changes_nothing(mode, action, message):
    env, twin = (gym.make("MonoTraffic-v0", action_mode=mode) for _ in range(2))
    rollout(env, 2), rollout(twin, 2)
    with pytest.raises(InputError, match=message):
        env.step(action)
    np.testing.assert_equal(env.step([0] * 18), twin.step([0] * 18))


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"reward": "speed"}, "unknown reward 'speed'"),
        ({"action_mode": "box"}, "unknown action_mode"),
        ({"demand": "heavy"}, "unknown demand 'heavy'"),
        ({"demand": [1, 2]}, r"shape \(2,\)"),
        ({"demand": [-1] * 53}, "not negative"),
        ({"demand": "recorded"}, "no recorded demand"),
        ({"spec": "x54 <= 1"}, "unknown variable 'x54'"),
        ({"spec": "G F x1 <= 1"}, "unbounded inside G"),
        ({"scenario": "trafic"}, "neither a file nor one of"),
        ({"scenario": "grid:0x3"}, "a grid has from 1"),
    ],
)
def test_a_bad_keyword_is_named(keywords, message):
    with pytest.raises(InputError, match=message):
        gym.make("MonoTraffic-v0", **keywords)


@pytest.mark.parametrize("reward", ["robustness", "delay", "mixed"])
def test_neither_closed_meters_nor_blocked_entries_win(reward):
    def total(policy):
        return sum(
            step[1] for step in rollout(gym.make("MonoTraffic-v0", reward=reward), 200, 0, policy)
        )

    sensible = total(lambda k: [k % 2] * 14 + OPEN)
    assert sensible > total(lambda k: [k % 2] * 14 + [0] * 4)
    assert sensible > total(lambda k: [0] * 14 + OPEN)
    assert sensible > total(lambda k: [1] * 14 + OPEN)


def test_the_mixed_reward_is_the_papers_cost():
    for _, reward, _, _, info in rollout(gym.make("MonoTraffic-v0", reward="mixed"), 10):
        assert reward == pytest.approx(1000 * info["robustness"] - info["delay"])


def test_each_conjunct_is_judged_on_its_own_newest_window():
    parts = ["x1 <= 2", "G[1,2] x2 <= 1", "x1 <= 0.5 U[1,4] x1 + x2 <= 1.5"]
    env = gym.make("MonoSwitched-v0", spec=" and ".join(parts))
    steps = rollout(env, 30)
    states = np.array([np.zeros(2)] + [step[4]["state"] for step in steps])
    signals, formulas = {"x1": states[:, 0], "x2": states[:, 1]}, list(map(stl.parse, parts))
    expected = [
        min(rho(f, signals, t - f.horizon) for f in formulas if t >= f.horizon)
        for t in range(1, 31)
    ]
    assert [step[1] for step in steps] == pytest.approx(expected)


def test_no_window_that_starts_before_step_0_is_a_violation():
    def costs(action):
        env = gym.make("MonoSwitched-v0", scenario=PROOFS / "past.toml", demand="max")
        return [step[4]["cost"] for step in rollout(env, 6, policy=lambda _: action)]

    assert costs(0) == [0] * 6  # 8, 4.1, 2.15, 1.175, 0.6875: in time for F[2,4] x1 <= 1
    assert costs(1) == [0, 0, 0, 1, 1, 1]


@pytest.mark.parametrize("unit", [1e-9, 1e-6, 1, 1e9])
def test_a_violation_is_the_same_share_in_any_unit(unit):
    def cost(share):
        system = SwitchedSystem([Mode("m", [[0]])], [10 * unit])
        scenario = Scenario("s", system, f"G x1 <= {unit}", [share * unit])
        return rollout(gym.make("MonoSwitched-v0", scenario=scenario, demand="max"), 1)[0][4][
            "cost"
        ]

    assert (cost(1 + 4e-16), cost(1 + 1e-6)) == (0, 1)


def test_an_unknown_reset_option_is_named():
    env = gym.make("MonoSwitched-v0")
    with pytest.warns(UserWarning, match="stat"):
        env.reset(options={"stat": [1, 1]})


def test_a_bounded_global_formula_falls_due_on_time():
    env = gym.make("MonoSwitched-v0", spec="F[1,2] x1 <= -1 and G[4,inf] x2 <= -2")
    steps = rollout(env, 6)
    assert [step[4]["cost"] for step in steps] == [0, 1, 0, 1, 1, 1]
    assert [step[0][-1] for step in steps] == [0.25, 0.5, 0.75, 1, 1, 1]


def test_the_observation_shows_what_the_formula_remembers():
    def last_step(start):
        env = gym.make("MonoTraffic-v0", demand=np.zeros(53), spec="F[0,3] x18 <= 5")
        env.reset(options={"state": {"x18": start}})
        return env.step([0] * 18)

    first, second = last_step(3), last_step(9)
    assert np.array_equal(first[4]["state"], second[4]["state"])
    assert not np.array_equal(first[0], second[0])


@pytest.mark.parametrize(("min_green", "clearance"), [(3, 0), (1, 2), (2, 1)])
def test_requests_are_put_off_until_the_timing_rules_allow_them(min_green, clearance):
    scenario = load_scenario("grid:1x1")
    light = replace(scenario.system.junctions[0], min_green=min_green, clearance=clearance)
    env = gym.make(
        "MonoTraffic-v0",
        scenario=replace(scenario, system=replace(scenario.system, junctions=[light])),
    )
    steps = rollout(env, 200)
    applied = [step[4]["applied"][0] for step in steps]
    assert obeys_timing(applied, min_green, clearance)
    assert all(step[0] in env.observation_space for step in steps)
    eager = [step[4]["applied"][0] for step in rollout(env, 9, policy=lambda k: [k > 0])]
    assert eager == ([0] * min_green + [-1] * clearance + [1] * 9)[:9]
    assert not obeys_timing([0, 1, 0, 1], min_green, clearance)


def test_imports_stay_light():
    code = """
import sys, gymnasium, monoenv
env = gymnasium.make("MonoTraffic-v0"); env.reset(); env.step(env.action_space.sample())
from agents import Shield
print(sorted({"torch", "pyomo", "matplotlib", "highspy", "swiglpk"} & set(sys.modules)))
"""
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"
