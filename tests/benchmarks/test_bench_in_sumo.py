"""Experiments on a small city in real SUMO."""

import json
import pickle
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from small_city import small_city

from agents import evaluate
from agents.evaluation.measures import RANKED
from agents.policies.lookup import built_in
from agents.seeds import episode_seeds
from benchmarks.experiment.experiment import Experiment, by_name, read_experiment
from benchmarks.experiment.jobs import run_pickled
from benchmarks.experiment.plan import plan
from benchmarks.experiment.portable import pack
from benchmarks.experiment.proofs import Proofs
from benchmarks.experiment.quick import quick_experiment
from benchmarks.report.page import page
from benchmarks.results.cells import split_columns
from benchmarks.results.markdown import markdown_text
from benchmarks.results.results import gather, read_results
from benchmarks.results.spreadsheet import csv_text
from benchmarks.results.tables import summaries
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


@pytest.mark.parametrize(("version", "first"), [(2, "Median time loss"), (3, "Mean time loss")])
def test_stored_results_open(version, first):
    results = read_results(SAMPLE.with_name(f"results-v{version}.json"))
    assert "| stuck+shield |" in markdown_text(results)
    assert "longest_red" in csv_text(results)
    assert summaries(results)[0][1].headings[1] == first
    assert ("vs_own" in csv_text(results)) == (version == 3)


@pytest.mark.parametrize("path", sorted(ROOT.glob("experiments/*/*.toml")), ids=lambda p: p.stem)
def test_the_published_experiments_are_valid(path, config, tmp_path):
    lines = (
        f'scenario = "{config}"' if line.startswith("scenario") else line
        for line in path.read_text().splitlines()
    )
    (copy := tmp_path / path.name).write_text("\n".join(lines))
    experiment = read_experiment(copy)
    assert (experiment.split, experiment.city.step) == ("test", 10)
    assert experiment.episodes == (10 if path.stem == "acosta" else 20)
    assert all(map(built_in, experiment.policies.values()))


def test_a_city_is_run_in_short_jobs_with_only_the_certificates_it_needs(
    config, tmp_path, monkeypatch
):
    def run(*names):
        experiment = Experiment("x", config, by_name(names), episodes=3, sumo={"end": 60})
        return run_experiment(experiment, tmp_path / "out", report=False)

    def run_here(jobs, workers):
        return ((job, run_pickled(pickle.dumps(job))) for job in jobs)

    monkeypatch.setattr("benchmarks.experiment.pools.run_locally", run_here)
    monkeypatch.setattr("benchmarks.experiment.plan._JOB_EPISODES", 2)
    first = run("webster")
    whole = evaluate("webster", config, episode_seeds("test", 3), end=60).episodes[RANKED]
    assert first["rows"][0]["delay_mean"] == pytest.approx(whole.mean())
    assert first["periods"] == {"shield": None, "timetable": None}
    second = run("webster", "stuck+shield")
    assert second["reused"] == ["webster, episodes 1 to 2", "webster, episode 3"]
    assert second["periods"]["shield"] and not second["failures"]
    assert {p.stem for p in (tmp_path / "out").glob("*.json")} == {"results", "certificate"}


def test_a_city_is_ranked_and_compared_by_the_mean(config):
    losses = {"own": [40, 42, 44, 46, 48], "pretrained": [20, 21, 22, 23, 354]}
    experiment = Experiment("x", config, by_name(losses), episodes=5, sumo={"end": 30})
    job = plan(experiment, {"own": pack("own", in_sumo=True)}, Proofs(None, None))[0]
    record = run_pickled(pickle.dumps(job)).record
    (trial,) = record["trials"]
    record["trials"] = [
        trial | {"policy": name, "episodes": trial["episodes"] | {RANKED: values}}
        for name, values in losses.items()
    ]
    results = gather(experiment, Proofs(None, None), [record], [])
    assert [row["policy"] for row in results["rows"]] == ["own", "pretrained"]
    table = summaries(results, intervals=False)[0][1]
    assert table.headings[:5] == ["Policy", "Mean time loss", "vs own", "Median", "Worst run"]
    assert table.cells[1][1].startswith("88.0 [")
    assert table.cells[1][2:5] == ["+100.0%", "22.0", "354.0"]
    narrow = [part.headings for part in split_columns(table, 75)]
    assert narrow[0][-1] == "Gridlocked"
    assert [heading for part in narrow for heading in part[1:]] == table.headings[1:]
    assert 'alt="Time loss"' in page(results, [record], experiment.scenario)
