"""A run for a SUMO city never passes for a run in the model."""

import json
import shutil
from pathlib import Path

import pytest

from agents import make_policy, train, tuned
from agents.runs.folder import read_run
from monoenv import InputError

SAMPLES = Path(__file__).parents[2] / "samples"
LOST = "has lost sumo.toml"


@pytest.mark.parametrize("part", ["", "in-model"])
def test_a_stored_run_without_its_city_is_refused_wherever_it_is_opened(part, cli, tmp_path):
    run = shutil.copytree(SAMPLES / "run-v2-sumo" / part, tmp_path / "run")
    (run / "sumo.toml").unlink()
    experiment = tmp_path / "x.toml"
    experiment.write_text('format = 1\nscenario = "merge"\npolicies = ["run"]\n')
    for words in (
        ("eval", run),
        ("eval", run, "--scenario", "merge"),
        ("render", "merge", "--policy", run, "-o", tmp_path / "x.gif"),
        ("train", "merge", "--start", run, "-o", tmp_path / "next"),
        ("bench", experiment, "--out", tmp_path / "out"),
    ):
        code, _, errors = cli(*words)
        assert (code, LOST in errors) == (2, True), errors


@pytest.mark.parametrize("algorithm", ["shared", "ppo"])
def test_so_is_one_that_was_trained_in_the_citys_model(algorithm, tmp_path):
    pytest.importorskip("sumo")
    settings = tuned(
        algorithm, steps=16, envs=2, shield=False, hyperparameters={"n_steps": 8, "batch_size": 8}
    )
    train(city := SAMPLES / "live" / "base.sumocfg", tmp_path, settings)
    (tmp_path / "sumo.toml").unlink()
    with pytest.raises(InputError, match=LOST):
        make_policy(tmp_path, city)
    with pytest.raises(InputError, match=LOST):
        train(city, tmp_path, settings)
    if algorithm == "ppo":  # as it was stored before records gave SUMO's version
        record = json.loads((tmp_path / "run.json").read_text())
        del record["versions"]["sumo"]
        (tmp_path / "run.json").write_text(json.dumps(record))
        with pytest.raises(InputError, match=LOST):
            read_run(tmp_path)


@pytest.mark.parametrize("name", ["run-v1", "run-v2-dqn", "run-v2-shared"])
def test_a_run_in_the_model_needs_no_city(name):
    assert read_run(SAMPLES / name).steps > 0
