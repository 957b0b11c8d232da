"""Experiments on a small city in real SUMO."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from small_city import small_city

from agents import evaluate
from agents.seeds import episode_seeds
from benchmarks.experiment.experiment import read_experiment
from benchmarks.experiment.quick import quick_experiment
from benchmarks.results.results import read_results
from benchmarks.results.tables import csv_text, markdown_text
from benchmarks.runner import run_experiment
from monoenv import InputError

ROOT = Path(__file__).parents[2]
SAMPLE = ROOT / "tests" / "samples" / "experiment-v2.toml"


@pytest.fixture
def config(tmp_path, monkeypatch):
    monkeypatch.setenv("CITIES", str(tmp_path / "city"))
    return small_city(tmp_path / "city")


@pytest.mark.slow
def test_an_experiment_runs_in_sumo_and_resumes(cli, config, tmp_path):
    words = "bench", SAMPLE, "-o", tmp_path / "out", "--workers", 1, "--episodes", 3, "--json"
    code, out, errors = cli(*words)
    assert code == 0, errors
    rows = {row["policy"]: row for row in json.loads(out)["rows"]}
    own = evaluate("own", config, episode_seeds("test", 3), sumo_args=["--time-to-teleport", "-1"])
    assert rows["own"]["delay"] == np.median(own.episodes["time_loss"])
    assert rows["own"]["delay_mean"] == pytest.approx(own.episodes["time_loss"].mean())
    assert rows["stuck+shield"]["longest_red"] <= 80 < rows["stuck"]["longest_red"]
    assert rows["stuck+shield"]["signal_faults"] == 0 < rows["stuck"]["signal_faults"]
    assert rows["shared+shield"]["training_cpu_seconds"] > 0
    assert not any(row["guaranteed"] for row in rows.values())
    page = (tmp_path / "out" / "report.html").read_text()
    assert "&lt;b&gt;Someone" in page
    assert "Published by others" in page
    assert len(json.loads(cli(*words)[1])["reused"]) == 6


@pytest.mark.slow
def test_a_change_that_only_sumo_sees_is_run_again(config, tmp_path):
    def delay():
        quick = replace(quick_experiment(config), policies={"own": "own"}, learners=(), episodes=1)
        results = run_experiment(quick, tmp_path / "out", workers=1, report=False)
        return results["rows"][0]["delay"], results["experiment"]["fingerprint"]

    before, routes = delay(), config.with_name("small.rou.xml")
    routes.write_text(routes.read_text().replace('departSpeed="max"', 'departSpeed="0"'))
    after = delay()
    assert (after[0] != before[0], after[1] == before[1]) == (True, True)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("$CITIES", "$NO_CITIES", "set the environment variable"),
        ('"own"', '"own+shield"', "no shield can act"),
        ("max_red", "max_rde", "max_red"),
        ("max_red = 80", "gui = true", "sets gui itself"),
        ("episodes = 2", 'demands = ["bound"]', "there is no bound"),
        ("12.5", "-1", "published"),
        ("$CITIES/small.sumocfg", "traffic", "model_steps are for"),
    ],
)
def test_a_bad_file_is_named(config, tmp_path, old, new, message):
    (path := tmp_path / "bad.toml").write_text(SAMPLE.read_text().replace(old, new))
    with pytest.raises(InputError, match=f"bad.toml.*{message}"):
        read_experiment(path)


def test_stored_results_open():
    results = read_results(SAMPLE.with_name("results-v2.json"))
    assert "| stuck+shield |" in markdown_text(results)
    assert "longest_red" in csv_text(results)


@pytest.mark.parametrize(
    "path", sorted(ROOT.glob("experiments/resco/*.toml")), ids=lambda p: p.stem
)
def test_the_published_experiments_are_valid(path, config, tmp_path):
    lines = (
        f'scenario = "{config}"' if line.startswith("scenario") else line
        for line in path.read_text().splitlines()
    )
    (copy := tmp_path / path.name).write_text("\n".join(lines))
    experiment = read_experiment(copy)
    assert (experiment.episodes, experiment.split, experiment.city.step) == (20, "test", 10)
