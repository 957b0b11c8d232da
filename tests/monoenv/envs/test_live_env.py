"""`MonoSumo-v0` as a Gymnasium env."""

import os
import pickle
import warnings
from copy import deepcopy
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env, data_equivalence
from live_runs import make, played
from small_city import small_city
from stable_baselines3.common.env_checker import check_env as check_for_sb3

from agents import Shield
from monoenv import InputError, describe
from monoenv.importers import ImportOptions, import_sumo

OF_SUMO = {"time_loss", "waiting", "teleports", "excess", "dropped", "collisions"}
OF_SUMO |= {"emergency_braking", "time_loss_with_dropped"}


def same(first, second):
    return data_equivalence(first, second, exact=True)


@pytest.mark.parametrize("mode", ["discrete", "continuous"])
def test_the_checkers_have_no_complaint(city, mode):
    with warnings.catch_warnings(), make(city, action_mode=mode) as env:
        warnings.simplefilter("error")
        check_env(env.unwrapped, skip_render_check=True)
        check_for_sb3(env)


@pytest.mark.parametrize("options", [{"step": 10}, {"step": 3, "min_green": 8}])
def test_spaces_and_info_are_those_of_the_import(city, options):
    model = gym.make("MonoTraffic-v0", scenario=import_sumo(city, options=ImportOptions(**options)))
    with make(city, **options) as env:
        assert env.observation_space == model.observation_space
        assert env.action_space == model.action_space
        assert env.unwrapped.scenario.system == model.unwrapped.scenario.system
        assert same(env.reset(seed=0), model.reset(seed=0))
        for action in ([0, 1], [2, 1], [3, 0], [3, 0], [1, 2], [1, 2]):
            ours, theirs = env.step(action)[4], model.step(action)[4]
            assert ours.keys() == theirs.keys() | OF_SUMO
            assert same(ours["applied"], theirs["applied"])
            assert all(type(ours[key]) is type(theirs[key]) for key in theirs)


@pytest.mark.parametrize("shielded", [False, True])
def test_the_card_has_each_key_of_info_and_the_episodes_length(city, shielded):
    with Shield(make(city)) if shielded else make(city) as env:
        card, steps = describe(env), played(env)
    assert card.info.keys() == steps[-1][2].keys()
    assert card.episode_steps == len(steps) - 1 == 30
    with pytest.raises(InputError, match="config="):
        describe("MonoSumo-v0")


def test_observations_stay_in_their_space_under_gridlock(city):
    with make(city, demand_factor=10) as env:
        steps = played(env, action=[1, 1])
    assert all(observation in env.observation_space for observation, _, _ in steps)
    assert steps[-1][2]["cost"] == 1


def test_the_episode_is_truncated_at_the_end_though_that_cuts_a_step_short(tmp_path):
    with make(small_city(tmp_path, begin=1000, seconds=45)) as env:
        assert len(played(env)) == 1 + 5
        assert env.unwrapped.simulator.episodes[0].session.sumo.simulation.getTime() == 1045
        with pytest.raises(InputError, match="ended at 1045 s: call reset"):
            env.step([0, 0])


def test_one_seed_gives_one_episode_in_libsumo_and_in_traci(city):
    with make(city) as first, make(city) as second:
        episode = played(first, 3)
        assert same(played(second, 3), episode)
        kinds = [env.unwrapped.simulator.episodes[0].session.sumo for env in (first, second)]
        assert [type(kind).__name__ for kind in kinds] == ["module", "Connection"]
        assert not same(played(first, 4), episode)
        assert same(played(first, 3), episode)


@pytest.mark.skipif("MONOENV_NETWORKS" not in os.environ, reason="needs the real networks")
def test_traci_repeats_an_episode_that_libsumo_does_not():
    config = Path(os.environ["MONOENV_NETWORKS"], "cologne1", "cologne1.sumocfg")
    with make(config, traci=True, end=26700, outputs=False) as env:
        assert len({played(env, 1)[-1][2]["time_loss"] for _ in range(8)}) == 1


def test_a_saved_state_is_the_first_that_is_counted(tmp_path):
    saving = ["--save-state.times=100", f"--save-state.files={tmp_path / 'state.xml'}"]
    with make(small_city(tmp_path), sumo_args=saving) as env:
        counted = played(env)[10][2]["state"]
        assert played(env)[0][2]["state"].sum() == 0 < counted.sum()
    words = ["--load-state", tmp_path / "state.xml"]
    config = small_city(tmp_path, begin=100)
    with make(config, sumo_args=words) as env, make(config, sumo_args=words) as other:
        episode = played(env)
        assert episode[0][2]["state"].sum() == pytest.approx(counted.sum())
        assert same(played(other), episode)


def test_plain_resets_differ_from_each_other_and_repeat_across_runs(city):
    def losses(first):
        with make(city) as env:
            return [played(env, seed)[-1][2]["time_loss"] for seed in (first, None, None)]

    assert losses(1) == losses(1)
    assert len({*losses(1), *losses(2**40)}) == 6


def test_the_configurations_seed_is_that_of_a_first_plain_reset(city, tmp_path):
    config = small_city(tmp_path, options={"seed": 7})
    with make(city) as env:
        episode = played(env, 7)
    with make(config) as env:
        assert same(played(env, None), episode)
        assert not same(played(env, None), episode)
    batch = gym.make_vec("MonoSumo-v0", 1, config=config)
    batch.reset()
    losses = [batch.step([info["applied"]])[4]["time_loss"][0] for _, _, info in episode[1:]]
    batch.close()
    assert losses == [info["time_loss"] for _, _, info in episode[1:]]


def test_a_mesoscopic_configuration_is_refused_with_its_remedy(city, tmp_path):
    config = small_city(tmp_path, options={"mesosim": "true"})
    with pytest.raises(InputError, match="--mesosim"):
        make(config)
    with make(config, sumo_args=["--mesosim", "false"]) as env, make(city) as plain:
        assert played(env)[-1][2]["time_loss"] == played(plain)[-1][2]["time_loss"]


def test_a_configuration_that_asks_for_chance_still_repeats(tmp_path):
    with make(small_city(tmp_path, options={"random": "true"})) as env:
        assert same(played(env), played(env))


@pytest.mark.parametrize("seed", [5, [5, 6]], ids=str)
def test_a_batch_equals_single_envs_across_its_reset(city, seed):
    batch, singles = (
        gym.make_vec("MonoSumo-v0", 2, mode, config=city, end=60, reward="delay")
        for mode in ("vector_entry_point", "sync")
    )
    batch.action_space.seed(0)
    actions = [batch.action_space.sample() for _ in range(12)]
    ours = [batch.reset(seed=seed), *map(batch.step, actions)]
    batch.close()
    theirs = [singles.reset(seed=5), *map(singles.step, actions)]
    singles.close()
    assert ours[6][3].all()
    for mine, other in zip(ours, theirs, strict=True):
        np.testing.assert_equal(mine, other)


@pytest.mark.parametrize("copied", [deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_a_copy_needs_a_reset_and_leaves_the_original_running(city, copied):
    with make(city) as env:
        episode = played(env)
        env.reset(seed=0)
        with copied(env) as copy:
            with pytest.raises(InputError, match=r"running SUMO cannot be copied.*call reset"):
                copy.step([0, 0])
            assert same(played(copy), episode)
        assert same(env.step(episode[1][2]["applied"])[4], episode[1][2])


def test_frames_show_the_traffic(city):
    with make(city, render_mode="rgb_array") as env:
        env.reset(seed=0)
        empty = env.render()
        for _ in range(10):
            env.step([0, 0])
        frame = env.render()
    assert frame.dtype == np.uint8 and frame.shape == empty.shape and frame.shape[2] == 3
    assert (frame != empty).any()


def test_the_ways_to_scale_the_traffic_agree(city, tmp_path):
    def last(config, **keywords):
        with make(config, **keywords) as env:
            return played(env)[-1][2]["time_loss"]

    scaled = last(small_city(tmp_path, options={"scale": 2}))
    assert scaled == last(city, sumo_args=["--scale", 2]) == last(city, demand_factor=2)
    assert scaled != last(city)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"config": None}, "config="),
        ({"config": 3}, "config="),
        ({"config": []}, "config="),
        ({"config": "nowhere.sumocfg"}, "nowhere.sumocfg"),
        ({"yelow": 3}, "did you mean yellow"),
        ({"demand": "max"}, "'demand'"),
        ({"yellow": 0}, "yellow"),
        ({"yellow": "long"}, "yellow"),
        ({"step": -1}, "step"),
        ({"step": 2.5}, "multiple of SUMO's own"),
        ({"begin": 400}, "must come after"),
        ({"programs": "fixed"}, "agent, own, actuated"),
        ({"reward": "speed"}, "reward"),
        ({"render_mode": "ansi"}, "render_mode"),
        ({"demand_factor": -1}, "demand_factor"),
        ({"tolerance": 0.1}, "tolerance"),
        ({"tolerance": {"speed": 0.1}}, "tolerance"),
        ({"sumo_args": "--scale 2"}, "list of words"),
        ({"sumo_args": ["2"]}, "neither an option"),
        ({"sumo_args": ["--scale", "much"]}, "scale"),
        ({"sumo_args": ["--end"]}, "end"),
        ({"sumo_args": ["--step-length", "0"]}, "step-length"),
        ({"sumo_args": ["--random"]}, "one seed"),
        ({"sumo_args": ["--mesosim"]}, "vehicles on lanes"),
        ({"sumo_args": ["--threads=2"]}, "one seed"),
        ({"sumo_args": ["-n", "other.net.xml"]}, "in the configuration"),
        ({"sumo_args": ["--remote-port", "1"]}, "own connection"),
        ({"sumo_args": ["-a", "nowhere.add.xml"]}, "nowhere.add.xml"),
    ],
    ids=str,
)
@pytest.mark.filterwarnings("ignore:.*render_mode")
def test_a_bad_argument_is_named(city, keywords, message):
    with pytest.raises(InputError, match=message):
        gym.make("MonoSumo-v0", **{"config": city} | keywords)


def test_a_bad_call_is_refused_and_the_episode_goes_on(city):
    with make(city) as env:
        episode = played(env)
        env.reset(seed=0)
        with pytest.raises(InputError, match="cannot start from a state"):
            env.reset(options={"state": np.zeros(16)})
        with pytest.raises(InputError, match="whole number below 4"):
            env.step([4, 0])
        assert same(env.step(episode[1][2]["applied"])[4], episode[1][2])
