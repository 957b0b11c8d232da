import json
import subprocess
import sys
from pathlib import Path

import gymnasium as gym
import pytest
import torch
from stable_baselines3 import A2C, PPO
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from agents import evaluate, train, tuned
from agents.seeds import episode_seeds

SAMPLES = Path(__file__).parents[2] / "samples"
SHORT = tuned("ppo", steps=2048, envs=16)


def weights(folder):
    return torch.nn.utils.parameters_to_vector(PPO.load(folder / "model.zip").policy.parameters())


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    path = tmp_path_factory.mktemp("run")
    train("traffic-rush", path, SHORT)
    return path


def test_one_seed_gives_one_set_of_weights(folder, tmp_path):
    for seed in (0, 1):
        train("traffic-rush", tmp_path / str(seed), SHORT, seed=seed)
        assert torch.equal(weights(tmp_path / str(seed)), weights(folder)) == (seed == 0)


@pytest.mark.parametrize("algorithm", ["ppo", "sac"])
def test_training_violates_only_without_the_shield(algorithm, tmp_path):
    on, off = (
        train("traffic-rush", tmp_path / str(s), tuned(algorithm, steps=4000, shield=s))
        for s in (True, False)
    )
    assert on.violations == 0 < on.interventions
    assert off.violations > 0 == off.interventions


def test_training_lowers_the_delay(tmp_path):
    train("merge", tmp_path, tuned("ppo", steps=30_000))
    learned, blind = (evaluate(p, "merge", range(5)).means() for p in (tmp_path, "random"))
    assert learned["delay"] < 0.7 * blind["delay"]


def test_a_run_acts_alike_in_a_new_process(folder):
    words = ["-m", "monoenv", "eval", folder, "--no-shield", "--episodes", "2", "--json"]
    there = json.loads(subprocess.check_output([sys.executable, *words]))
    here = evaluate(folder, "traffic-rush", episode_seeds("test", 2)).means()
    assert there["delay"] == here["delay"]


def test_a_run_keeps_its_normalisation(folder, tmp_path):
    (tmp_path / "bare.zip").write_bytes((folder / "model.zip").read_bytes())
    whole, bare = (
        evaluate(p, "traffic-rush", [0]).means() for p in (folder, tmp_path / "bare.zip")
    )
    assert whole["delay"] != bare["delay"]


def test_tensorboard_has_interventions_and_violations(folder):
    log = EventAccumulator(str(folder / "tensorboard")).Reload()
    assert log.Scalars("total/interventions")[-1].value > 0
    assert log.Scalars("total/violations")[-1].value == 0


def test_a_users_saved_model_acts_as_it_did(tmp_path):
    model = A2C("MlpPolicy", gym.make("MonoSwitched-v0"), seed=0)
    model.save(tmp_path / "mine.zip")

    def live():
        return lambda observation: model.predict(observation, deterministic=True)[0]

    saved = evaluate(tmp_path / "mine.zip", "switched", [0])
    assert (saved.trace["applied"] == evaluate(live, "switched", [0]).trace["applied"]).all()


def test_a_version_1_run_folder_opens(cli):
    code, out, _ = cli("eval", SAMPLES / "run-v1", "--episodes", 2, "--json")
    assert code == 0
    assert json.loads(out)["delay"] == pytest.approx(2.1133, abs=1e-4)


def test_the_commands_refuse_to_lose_a_run_or_to_mix_scenarios(cli, folder):
    before = (folder / "model.zip").read_bytes()
    assert cli("train", "switched", "-o", folder)[0] == 2
    assert (folder / "model.zip").read_bytes() == before
    code, _, err = cli("eval", folder, "--scenario", "switched")
    assert code == 2
    assert str(folder) in err
