"""A user's own reward and measures in an experiment."""

import csv
import json
import pickle
import sys
import tomllib
from pathlib import Path

import pytest
import quick_bench

from agents import evaluate, train
from agents.runs.settings import tuned
from agents.seeds import episode_seeds
from benchmarks import Experiment, read_experiment, run_experiment
from benchmarks.experiment.jobs import run_pickled
from benchmarks.results.markdown import markdown_text
from benchmarks.results.results import read_results

CODE = """
from functools import partial

def scaled(factor, info):
    return factor * info["delay"]

reward = partial(scaled, {})

def steady(info, previous):
    return 7
"""
FILE = """
format = 3
scenario = "switched"
episodes = 1
demands = ["own"]
policies = ["timetable"]
reward = "scoring:reward"
measures = { energy = "scoring:steady", guaranteed = "scoring:reward" }
learners = [{ algorithm = "ppo", steps = 64, envs = 2, hyperparameters.batch_size = 32 }]
"""


@pytest.fixture(autouse=True)
def own_folder(tmp_path, monkeypatch):
    quick_bench.with_own_modules(monkeypatch, tmp_path)
    Path("scoring.py").write_text(CODE.format(-2))
    Path("x.toml").write_text(FILE)
    yield
    sys.modules.pop("scoring", None)


def test_they_reach_a_worker_that_has_no_files_and_become_columns(monkeypatch):
    def elsewhere(jobs, workers):
        sent = [(job, pickle.dumps(job)) for job in jobs]
        Path("scoring.py").rename("hidden")
        del sys.modules["scoring"]
        yield from ((job, run_pickled(data)) for job, data in sent)

    monkeypatch.setattr("benchmarks.experiment.pools.run_locally", elsewhere)
    assert not run_experiment(read_experiment("x.toml"), "out", report=False)["failures"]
    with Path("out/results.csv").open(encoding="utf-8") as file:
        first, second = csv.DictReader(file)
    for row in (first, second):
        assert float(row["return"]) == pytest.approx(-2 * 200 * float(row["delay"]))
        assert float(row["own_guaranteed"]) == pytest.approx(-2 * float(row["delay"]))
        assert (float(row["energy"]), row["guaranteed"]) == (7, "True")
    (config,) = Path("out/runs").glob("*/config.toml")
    assert tomllib.loads(config.read_text())["reward"] == "scoring:reward"

    Path("hidden").rename("scoring.py")
    read_experiment("x.toml")
    assert "| Return | Mean energy, a step |" in markdown_text(read_results("out/results.json"))
    assert "scoring" not in sys.modules


def test_jobs_run_again_after_an_edit_and_flags_give_the_same(cli):
    Path("x.toml").write_text(FILE.partition("reward")[0])

    def run():
        flags = "--reward", "scoring:reward", "--measure", "scoring:steady", "--no-report"
        (row,) = json.loads(cli("bench", "x.toml", *flags, "--json")[1])["rows"]
        assert row["measures"]["steady"]["mean"] == 7
        del sys.modules["scoring"]
        return row["return"]

    before = run()
    Path("scoring.py").write_text(CODE.format(-6))
    assert run() == pytest.approx(3 * before)


def test_a_function_that_raises_is_blamed_with_its_line(cli):
    Path("scoring.py").write_text(CODE.format(-2).replace('"delay"', '"deley"'))
    code, out, _ = cli("bench", "x.toml", "--no-report")
    assert code == 4
    assert "the reward scoring:reward failed in" in out
    assert "line 5: KeyError: 'deley'" in out


def test_a_run_folder_keeps_its_kind_of_shield():
    small = {"steps": 64, "envs": 2, "hyperparameters": {"batch_size": 32}}
    train("cruise", "run", tuned(repair="nearest", **small))
    experiment = Experiment("x", "cruise", {"run+shield": "run"}, episodes=1, demands=("own",))
    (row,) = run_experiment(experiment, "out", report=False)["rows"]
    nearest, replaced = (
        evaluate("run", "cruise", episode_seeds("test", 1), repair=repair).means()["delay"]
        for repair in ("nearest", "replace")
    )
    assert row["delay"] == pytest.approx(nearest) != replaced
