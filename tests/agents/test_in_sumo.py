"""`eval`, `train` and `calibrate` on a small city in real SUMO."""

import json
import shutil
from contextlib import closing
from pathlib import Path
from xml.etree import ElementTree

import gymnasium as gym
import numpy as np
import pytest
from small_city import small_city
from sumo_lights import longest_wait, seconds_of

from agents import evaluate, make_policy, train, tuned
from agents.runs.settings import read_settings
from agents.seeds import episode_seeds
from agents.shared.weights import PRETRAINED, read_weights
from agents.training import checkpoints
from monoenv import InputError, load_scenario
from monoenv.envs.sumo.city import open_city
from monoenv.envs.sumo.losses import Losses

SAMPLES = Path(__file__).parents[1] / "samples"
SHORT = {"sumo": True, "model_steps": 512, "steps": 160}
SHORT["hyperparameters"] = {"n_steps": 20, "batch_size": 20}


@pytest.fixture
def config(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return small_city(tmp_path / "city")


def measured(cli, *words):
    code, out, errors = cli("eval", *words, "--episodes", 1, "--json")
    assert code == 0, errors
    return json.loads(out)


def infos_of(config, name, seed, **keywords):
    with closing(gym.make("MonoSumo-v0", config=config, **keywords)) as env:
        policy = make_policy(name, env.unwrapped.scenario)
        observation, info = env.reset(seed=seed)
        for _ in range(30):
            observation, *_, info = env.step(policy.act(observation[None], info["state"][None]))
            yield info


def test_the_flag_actuated_gives_sumo_its_settings(cli, config):
    words, seeds = ("actuated", "--scenario", config), episode_seeds("test", 1)
    flags = "--actuated", "minDur=25", "--actuated", "max-gap=5"
    wanted = evaluate("actuated", config, seeds, actuated={"minDur": 25, "max-gap": 5}).means()
    found = measured(cli, *words, *flags)["time_loss"]
    assert wanted["time_loss"] == found != measured(cli, *words)["time_loss"]
    for wrong, cause in (("minDur", "NAME=NUMBER"), ("gap=1", "unknown setting")):
        code, _, errors = cli("eval", *words, "--actuated", wrong)
        assert (code, cause in errors) == (2, True)


def test_eval_reports_what_the_env_does(cli, config):
    infos = list(infos_of(config, "max-pressure", episode_seeds("test", 1)[0], yellow=4))
    found = measured(cli, "max-pressure", "--scenario", config, "--yellow", 4)
    assert found["time_loss"] == infos[-1]["time_loss"] > 0
    assert found["exceeded"] == pytest.approx(np.mean([info["excess"] > 1 for info in infos]))
    assert found["uncertified"] == 1


@pytest.mark.parametrize("name", ["timetable", "pretrained+shield", "max-pressure-tuned", "mpc"])
def test_our_controllers_keep_the_traffic_moving(cli, config, name):
    found, stuck = (measured(cli, config, "--policy", one) for one in (name, "stuck"))
    assert found["time_loss"] < stuck["time_loss"]
    assert stuck["longest_red"] == 300


def test_the_own_program_runs_as_it_is_written(cli, config):
    own, actuated = (measured(cli, config, "--policy", name) for name in ("own", "actuated"))
    logic = ElementTree.parse(config.with_name("small.net.xml")).find("tlLogic")
    shown = seconds_of(logic, 300)
    assert own["longest_red"] == max(longest_wait(shown, i) for i in range(len(shown[0])))
    assert actuated["time_loss"] != own["time_loss"]


def test_a_vehicle_that_stands_for_five_minutes_is_gridlock(tmp_path):
    config, never = small_city(tmp_path, seconds=500), ["--time-to-teleport", "-1"]
    runs = (evaluate("stuck", config, [0], shield=on, sumo_args=never) for on in (False, True))
    assert [run.means()["gridlocked"] for run in runs] == [1, 0]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["own"], "runs only in SUMO"),
        (["max-pressure", "--yellow", 3], "--yellow is for a .sumocfg"),
        (["own+shield", "--scenario", "CITY"], "no shield can act"),
        (["random", "--scenario", "CITY", "--demand", "max"], "leave out --demand"),
        (["random", "--scenario", "CITY", "--sumo-args", "--no-such 1"], "no-such"),
        (["random", "--scenario", "CITY", "--sumo-args", "'"], "--sumo-args"),
        (["random", "--scenario", "missing.sumocfg"], "missing.sumocfg"),
        (["CITY"], "name a policy"),
    ],
)
def test_bad_input_is_named(cli, config, words, message):
    code, _, errors = cli("eval", *(config if word == "CITY" else word for word in words))
    assert (code, message in errors, "Traceback" in errors) == (2, True, False), errors


def test_the_links_losses_add_up_to_sumos_own(tmp_path):
    with closing(gym.make("MonoSumo-v0", config=small_city(tmp_path, demand=5, metres=90))) as env:
        env.reset(seed=0)
        episode = env.unwrapped.simulator.episodes[0]
        losses, total = Losses(episode, env.unwrapped.simulator.city.detectors), 0.0
        for _ in range(30):
            info = env.step([0, 0])[4]
            total += losses.since().sum()
        sumo = episode.session.sumo
        vehicles = episode.totals.arrived + sumo.vehicle.getIDCount() + episode.totals.held_out
        assert episode.totals.held_out > 10
    assert total == pytest.approx(info["time_loss"] * vehicles, rel=0.02)


@pytest.mark.slow
@pytest.mark.parametrize("algorithm", ["shared", "ppo", "sb3_contrib:MaskablePPO", "sac"])
def test_a_run_trains_in_sumo_and_is_measured_there(cli, config, algorithm):
    first = ["--model-steps", 512] * (algorithm == "shared")
    words = "train", config, "--algo", algorithm, "--steps", 30, *first, "--step", 5, "-o", "run"
    code, out, errors = cli(*words)
    assert (code, "steps of SUMO" in out) == (0, True), errors
    found = measured(cli, "run")
    assert (found["policy"], found["demand"], found["signal_faults"]) == ("run+shield", "sumo", 0)
    assert "another SUMO city" in cli(*words, "--sumo-args", "--time-to-teleport 9")[2]
    moved = Path(shutil.move(config.parent, "moved"), config.name)
    assert "--scenario" in cli("eval", "run")[2]
    assert measured(cli, "run", "--scenario", moved)["time_loss"] == found["time_loss"]


@pytest.mark.slow
@pytest.mark.parametrize(("sees", "prefix"), [("links", ""), ("lanes", "lanes.")])
def test_training_in_sumo_goes_on_from_its_start_and_resumes(config, monkeypatch, sees, prefix):
    short = SHORT | {"sees": sees}
    settings = tuned("shared", **short)
    train(config, "whole", settings)
    monkeypatch.setattr(checkpoints, "INTERVAL", 0.0)

    def stop(done):
        if done > 90:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        train(config, "cut", settings, progress=stop)
    with pytest.warns(UserWarning, match="Resuming cut from step 80"):
        train(config, "cut", settings)
    train(
        config,
        "still",
        tuned("shared", **short | {"hyperparameters": {"n_steps": 20, "learning_rate": 0.0}}),
    )
    whole, cut, first, still = (
        read_weights(Path(name, "weights.npz") if name else PRETRAINED)[f"{prefix}option.weight"]
        for name in ("whole", "cut", "whole/in-model" * (sees == "links"), "still")
    )
    np.testing.assert_array_equal(whole, cut)
    np.testing.assert_array_equal(still, first)
    assert not np.array_equal(whole, first)


def test_steps_in_sumo_need_a_city(tmp_path):
    with pytest.raises(InputError, match=r"needs a \.sumocfg"):
        train("traffic", tmp_path, tuned("shared", sumo=True))


def test_a_stored_run_opens(cli, config):
    folder = shutil.copytree(SAMPLES / "run-v2-sumo", "run")
    shutil.copytree(config.parent, ".", dirs_exist_ok=True)
    assert measured(cli, folder)["longest_red"] <= 80


def test_calibration_finds_the_tolerance_of_a_wrong_saturation_flow(cli, tmp_path):
    slow = '<vType id="DEFAULT_VEHTYPE" accel="0.4"/>'
    quick, sluggish = (small_city(tmp_path / name, demand=3) for name in "ab")
    routes = sluggish.with_name("small.rou.xml")
    routes.write_text(routes.read_text().replace("<routes>", f"<routes>{slow}"))

    def calibrated(config, *words):
        code, out, _ = cli("calibrate", config, "--episodes", 1, "--json", *words)
        return code, json.loads(out)

    first = calibrated(quick, "--exceed", 1)[1]["fits"][0]
    out = tmp_path / "fitted.toml"
    code, found = calibrated(sluggish, "--exceed", first["without_bursts"], "-o", out)
    shares = {key: found["least"][key] for key in ("turn_ratio", "max_outflow")}
    assert (code, shares["max_outflow"] > 0) == (0, True)
    assert vars(load_scenario(out).system.tolerance) == shares
    infos = infos_of(sluggish, "pretrained", episode_seeds("tuning", 1)[0], tolerance=shares)
    assert found["least"]["exceeded"] == np.mean([info["excess"] > 1 for info in infos])
    assert calibrated(sluggish, "--exceed", 0)[0] == 3


def test_the_command_that_made_a_stored_run_still_knows_it_as_its_own(config):
    folder = shutil.copytree(SAMPLES / "run-v2-sumo", "run")
    shutil.copytree(config.parent, ".", dirs_exist_ok=True)
    own = Path(folder, "sumo.toml")
    own.write_text(own.read_text().replace("small.sumocfg", str(Path("small.sumocfg").absolute())))
    Path(folder, "in-model", "sumo.toml").write_text(own.read_text())
    weights = Path(folder, "weights.npz").read_bytes()
    train(open_city("small.sumocfg", max_red=80.0), folder, read_settings(f"{folder}/config.toml"))
    assert Path(folder, "weights.npz").read_bytes() == weights


def test_training_ends_with_a_comparison_and_warns_if_it_loses(cli, config):
    """Weights from `pretrained` win. Untrained PPO, with no shield, starves a road."""
    for out, more, wins in (
        ("good", ["--start", "pretrained"], True),
        ("bad", ["--no-shield", "--algo", "ppo"], False),
    ):
        words = "train", config, "--no-sumo", "--steps", 8, "--validate", 2, "-o", out, *more
        code, text, errors = cli(*words)
        assert (code, "It beats the own programs" in text) == (0, wins), errors
        assert ("better off with its own programs" in errors) == (not wins)
        (found,) = json.loads(cli(*words, "--json")[1])["validation"]
        seeds = episode_seeds("validation", 2)
        assert not set(seeds) & {*episode_seeds("test", 1000), *episode_seeds("tuning", 1000)}
        ours = evaluate(out, config, seeds, shield=wins).episodes["time_loss"].tolist()
        assert (found["trained"], found["wins"]) == (ours, wins)
        assert found["own"] == evaluate("own", config, seeds).episodes["time_loss"].tolist()
    assert "own programs" not in cli(*words, "--validate", 0)[1]
