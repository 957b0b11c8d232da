"""Suites, and grids of settings."""

import csv
import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import quick_bench
from scipy.stats import trim_mean

from agents import evaluate
from agents.runs.settings import tuned
from agents.seeds import episode_seeds
from benchmarks import Experiment, Learner, Suite, read_suite, run_suite
from benchmarks.experiment import pools
from benchmarks.results.results import read_results
from benchmarks.results.suite import suite_markdown
from benchmarks.results.tuning import best_points

ROOT = Path(__file__).parents[2]
SAMPLE = ROOT / "tests" / "samples" / "experiment-v3.toml"


@pytest.fixture(autouse=True)
def quickly(monkeypatch):
    quick_bench.shorten(monkeypatch)


def test_a_scenarios_settings_override_a_learners_and_those_the_files():
    found = [
        (own.envs, own.hyperparameters["gamma"], own.violation_penalty, own.reward)
        for experiment in read_suite(SAMPLE).experiments
        for own in (learner.settings for learner in experiment.learners)
    ]
    assert found == [
        (4, 0.5, 1, "delay"),
        (4, 0.6, 0, "delay"),
        (2, 0.8, 3, "robustness"),
        (2, 0.7, 0, "robustness"),
    ]


def test_the_safe_rl_suite_gives_the_baseline_no_less_than_the_others():
    file = ROOT / "experiments" / "safe-rl.toml"
    tests, tunings = read_suite(file).experiments, read_suite(file, split="tuning").experiments
    assert len(tests) == 7
    for test, tuning in zip(tests, tunings, strict=True):
        names, tried = ([one.family for one in own.learners] for own in (test, tuning))
        assert len(names) == 6
        assert max(map(tried.count, names)) == tried.count("ppo-lagrangian")
        assert all(one.settings in [k.settings for k in tuning.learners] for one in test.learners)
        assert len({one.settings.steps for one in test.learners}) == 1


def test_the_summary_holds_what_the_runs_give_and_one_pool_resumes(tmp_path, monkeypatch):
    sizes, run = [], pools.run_locally
    monkeypatch.setattr(pools, "run_locally", lambda j, n: sizes.append(len(j)) or run(j, n))
    suite = read_suite(SAMPLE)
    run_suite(suite.only(["pump"]), tmp_path, report=False)
    results = run_suite(suite, tmp_path, report=False)
    assert not results["failures"]
    assert (sizes, len(results["reused"])) == ([6, 6], 6)
    rows = {(row["scenario"], row["policy"]): row for row in results["rows"]}
    assert len(rows) == 2 * 4

    folders = sorted(tmp_path.glob("scenarios/pump/runs/ppo-penalty*"))
    tests = [evaluate(own, "pump", episode_seeds("test", 5)).episodes for own in folders]
    counts = [json.loads((own / "run.json").read_text())["violations"] for own in folders]
    row = rows["pump", "ppo (penalty)"]
    assert row["return"] == pytest.approx(trim_mean([-200 * k["delay"] for k in tests], 0.25, None))
    assert row["return_low"] < row["return"] < row["return_high"]
    assert row["run_violations"] == np.mean(counts) > 0
    assert row["violating_share"] == pytest.approx(np.mean([k["violations"] for k in tests]) / 200)
    random = evaluate("random", "switched", episode_seeds("test", 5)).episodes["mean_robustness"]
    assert rows["<two> modes", "random"]["return"] == pytest.approx(200 * trim_mean(random, 0.25))
    for name in ("pump", "<two> modes"):
        row = rows[name, "ppo (nearest)+shield"]
        assert (row["run_violations"], row["violations"], row["guaranteed"]) == (0, 0, True)
    for folder in results["suite"]["scenarios"].values():
        own = read_results(tmp_path / folder / "results.json")["rows"]
        assert all("certified" in row["versus"] for row in own)

    with (tmp_path / "for-paper" / "summary.csv").open(encoding="utf-8") as file:
        returns = [float(line["Return"]) for line in csv.DictReader(file)]
    assert returns == [row["return"] for row in results["rows"]]
    assert "| \\<two\\> modes | random |" in (tmp_path / "results.md").read_text("utf-8")


def test_a_suite_runs_on_a_cluster_and_its_page_names_a_failure(tmp_path, monkeypatch):
    distributed = pytest.importorskip("distributed")
    monkeypatch.setattr("benchmarks.report.plots.charts", lambda *_: ())
    monkeypatch.setattr("benchmarks.report.page.charts", lambda *_: ())
    one = Experiment("<a>", "switched", {"random": "random"}, episodes=2, demands=("own",))
    twin = replace(one, name="b", policies={**one.policies, "fails": lambda: 1 / 0})
    local = {
        "processes": False,
        "dashboard_address": None,
        "protocol": "tcp://",
        "scheduler_port": 0,
    }
    with distributed.LocalCluster(n_workers=1, host="127.0.0.1", **local) as cluster:
        results = run_suite(Suite("x", (one, twin)), tmp_path, scheduler=cluster.scheduler_address)
    first, second = results["rows"]
    assert first == second | {"scenario": "<a>"}
    assert "ZeroDivisionError" in (tmp_path / results["failures"][0]["log"]).read_text()
    page = (tmp_path / "report.html").read_text("utf-8")
    assert "Failed: b: fails" in page
    assert '<a href="scenarios/a/report.html">&lt;a&gt;</a>' in page
    assert (tmp_path / "scenarios" / "a" / "report.html").exists()


def test_a_grid_is_tried_on_the_tuning_seeds(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    flags = "--split", "tuning", "--only", "pump", "--seeds", 1, "--no-report"
    code, out, _ = cli("bench", SAMPLE, *flags)
    assert code == 0
    own = read_results("runs/bench-pair-tuning/scenarios/pump/results.json")
    assert own["experiment"]["episode_seeds"][0] == episode_seeds("tuning", 1)[0]
    assert {k: v["violation_penalty"] for k, v in own["experiment"]["learners"].items()} == {
        "ppo (penalty, violation_penalty=1)": 1,
        "ppo (penalty, violation_penalty=10)": 10,
        "ppo (nearest)+shield": 0,
    }
    assert f"violation_penalty = {own['best'][0]['point']['violation_penalty']} " in out


@pytest.mark.parametrize(
    ("settings", "best"),
    [
        ({"shield": False}, 0),
        ({"algorithm": "ppo-lagrangian", "cost_limit": 3}, 1),
        ({"shield": False, "violation_penalty": 1}, 3),
    ],
)
def test_the_best_of_a_grid_keeps_the_limit_that_its_learner_is_given(settings, best):
    learners = tuple(Learner(tuned(**settings), point={"k": k}) for k in range(4))
    shared = {"demand": "uniform", "episodes": 2, "training_seeds": 1}
    rows = [
        shared | {"policy": one.name(False), "return": gain, "violations": violations}
        for one, gain, violations in zip(learners, (9, 8, 1, 2), (7, 6, 0, 0), strict=True)
    ]
    (found,) = best_points(Experiment("x", "switched", learners=learners), rows)
    assert (found["point"], found["tried"]) == ({"k": best}, 4)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("learners.penalty", "learners.penalti", "modes: unknown learner 'penalti'"),
        ("= [1, 10]", "= 10", "learners[entry 1]: grid.violation_penalty: give a list"),
        ("= [1, 10]", "= [1, -1]", "violation_penalty"),
        ("grid.violation_penalty", "grid.violation_penalti", "did you mean violation_penalty"),
        ("envs = 2", "env = 2", "modes: learners[entry 1]: env"),
        ('"robustness"', '"running_cost"', "switched has no running_cost"),
        ('"robustness"', '"nowhere:reward"', "modes: reward 'nowhere:reward': cannot import"),
        ('reward = "robustness"', 'split = "tuning"', "split is the whole suite's"),
        ('reward = "robustness"', "tolerance.turn_ratio = 0.1", "only a traffic network"),
        ("scenarios.pump", "scenarios.pumb", "scenarios.pumb: 'pumb' is neither"),
        ('"<two> modes"', '"Pump!"', "would share a folder"),
        ('name = "pair"', 'scenario = "pump"', "no key scenario beside it"),
    ],
)
def test_a_mistake_is_named_before_anything_runs(cli, tmp_path, old, new, words):
    (tmp_path / "x.toml").write_text(SAMPLE.read_text().replace(old, new))
    code, _, err = cli("bench", tmp_path / "x.toml", "-o", tmp_path / "out")
    assert code == 2
    assert words in err
    assert not (tmp_path / "out").exists()


def test_a_stored_summary_opens():
    text = suite_markdown(read_results(SAMPLE.with_name("results-v5.json")))
    assert "| pump | ppo (nearest)+shield | -" in text
