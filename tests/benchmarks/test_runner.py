import csv
import json
import os
import shutil
import signal
import subprocess
import sys
import time
from dataclasses import replace
from html.parser import HTMLParser
from pathlib import Path

import pytest

from agents import evaluate
from agents.seeds import episode_seeds
from benchmarks import Experiment, read_experiment, run_experiment
from benchmarks.results.markdown import markdown_text
from benchmarks.results.results import read_results
from benchmarks.results.spreadsheet import csv_text
from monoenv import InputError, NetworkBuilder

ROOT = Path(__file__).parents[2]
SAMPLES = ROOT / "tests" / "samples"
SMALL = read_experiment(SAMPLES / "experiment-v1.toml")


def timeless(results):
    rows = [row | {"decision_seconds": None} for row in results["rows"]]
    return rows, [run | {"cpu_seconds": None} for run in results["training"]]


def records(folder):
    return {path.name: path.stat().st_mtime_ns for path in folder.glob("jobs/*.json")}


def wait_for(condition):
    deadline = time.monotonic() + 300
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    path = tmp_path_factory.mktemp("bench")
    run_experiment(SMALL, path, workers=1)
    return path


def test_rows_hold_what_evaluating_each_policy_gives(folder):
    results = read_results(folder / "results.json")
    rows = {(row["policy"], row["demand"]): row for row in results["rows"]}
    assert len(rows) == 6 * 3
    alone = evaluate("max-pressure", SMALL.scenario, episode_seeds("test", 5))
    assert rows["max-pressure", "uniform"]["delay_mean"] == pytest.approx(alone.means()["delay"])
    for (policy, demand), row in rows.items():
        proved = policy == "timetable" or policy.endswith("+shield")
        assert row["guaranteed"] == (proved and demand != "uniform x2")
        assert not (row["guaranteed"] and row["violations"])
    assert rows["random", "max"]["violations"] > 0
    assert rows["ppo+shield", "uniform"]["training_violations"] == 0
    assert "no guarantee applies" in (folder / "report.html").read_text(encoding="utf-8")
    assert len(list(folder.glob("for-paper/*.pdf"))) == 3 + 1 + 3  # two plots have each demand
    for run in folder.glob("runs/*"):
        kept = {"config.toml", "run.json", "certificate.json", "model.zip", "scenario.toml"}
        assert kept <= {path.name for path in run.iterdir()}


def test_a_killed_run_resumes_to_the_same_results(folder, tmp_path):
    words = ["bench", SAMPLES / "experiment-v1.toml", "-o", tmp_path, "--workers", "1"]
    with subprocess.Popen([sys.executable, "-m", "monoenv", *words]) as process:
        wait_for(lambda: len(records(tmp_path)) >= 2)  # the certificates, and one job
        process.kill()
    before = records(tmp_path)
    results = run_experiment(SMALL, tmp_path, workers=2, report=False)
    assert before.items() <= records(tmp_path).items()
    assert timeless(results) == timeless(read_results(folder / "results.json"))


def test_a_job_that_fails_or_crashes_does_not_sink_the_rest(tmp_path):
    policies = {"raises": lambda: 1 / 0, "dies": lambda: os._exit(9), "timetable": "timetable"}
    results = run_experiment(Experiment("x", "switched", policies), tmp_path, workers=1)
    assert [f["job"] for f in results["failures"]] == ["raises", "dies"]
    assert "ZeroDivisionError" in (tmp_path / results["failures"][0]["log"]).read_text()
    assert {row["policy"] for row in results["rows"]} == {"timetable"}


def test_users_add_a_factory_and_a_saved_model_on_the_command_line(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("my_rule.py").write_text("def make():\n    return lambda observation: 0\n")
    Path("x.toml").write_text('format = 1\nscenario = "switched"\npolicies = ["timetable"]\n')
    shutil.copytree(SAMPLES / "run-v1", "agent")
    added = "--policy", "my_rule:make", "--policy", "agent"
    code, out, _ = cli("bench", "x.toml", *added, "--no-report", "--workers", 1, "--json")
    violations = {r["policy"]: r["violations"] for r in json.loads(out)["rows"]}
    assert code == 0
    assert violations["my_rule:make"] > 0
    assert violations["my_rule:make+shield"] == violations["agent+shield"] == 0


def test_users_text_stays_text_in_a_page_that_stands_alone(tmp_path):
    name = "=</script><img src=x>$^$"
    builder = NetworkBuilder().link(name, 5, 20, demand=1).link("b", 5, 20, demand=1)
    scenario = builder.junction(name, {"A": [name], "B": ["b"]}).scenario(name)
    run_experiment(Experiment(name, scenario, {name: "timetable"}), tmp_path, workers=1)
    page, tags, text = HTMLParser(), [], []
    page.handle_starttag = lambda tag, attributes: tags.append(dict(attributes))
    page.handle_data = text.append
    page.feed((tmp_path / "report.html").read_text(encoding="utf-8"))
    links = [value for tag in tags for key, value in tag.items() if key in ("src", "href")]
    assert links
    assert all(link.startswith(("data:", "#")) for link in links)
    assert name in text
    with (tmp_path / "results.csv").open(encoding="utf-8") as file:
        assert {row["policy"] for row in csv.DictReader(file)} == {"'" + name}


def test_a_strangers_files_are_not_overwritten(tmp_path):
    (tmp_path / "results.csv").write_text("mine")
    with pytest.raises(InputError, match="overwritten"):
        run_experiment(SMALL, tmp_path)
    assert (tmp_path / "results.csv").read_text() == "mine"


@pytest.mark.slow
def test_a_cluster_that_loses_a_worker_gives_the_same_results(folder, tmp_path):
    distributed = pytest.importorskip("distributed")
    lost = tmp_path / "lost"

    def fatal():
        """Kill the first worker that runs this, in the middle of the job."""
        if not lost.exists():
            lost.touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return lambda observation: [0, 0]

    experiment = replace(SMALL, policies={"fatal": fatal, **SMALL.policies})
    local = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_port": 0}
    with distributed.LocalCluster(n_workers=2, threads_per_worker=1, **local) as cluster:
        address = cluster.scheduler_address
        results = run_experiment(experiment, tmp_path / "out", scheduler=address, report=False)
    assert lost.exists()
    assert not results["failures"]
    results["rows"] = [row for row in results["rows"] if row["policy"] != "fatal"]
    assert timeless(results) == timeless(read_results(folder / "results.json"))
    assert len(list(tmp_path.glob("out/runs/*/model.zip"))) == 2


def test_version_1_results_open():
    results = read_results(SAMPLES / "results-v1.json")
    assert len(csv_text(results).splitlines()) == 1 + 6 * 3
    assert "ppo+shield" in markdown_text(results)


@pytest.mark.parametrize(
    ("old", "new", "place"),
    [
        ("episodes = 5", "episode = 5", "episodes"),
        ("[0, 1]", "[0, 0]", "twice"),
        ('"ppo"', '"dqn"', "learners.entry 1"),
        ('"max-pressure"', '"max-presure"', "max-presure"),
        ("horizon", "horizont", "horizont"),
    ],
)
def test_a_mistake_in_an_experiment_is_named_before_anything_runs(cli, tmp_path, old, new, place):
    shutil.copy(SAMPLES / "scenario-v1-traffic.toml", tmp_path)
    text = (SAMPLES / "experiment-v1.toml").read_text().replace(old, new)
    (tmp_path / "x.toml").write_text(text)
    code, _, err = cli("bench", tmp_path / "x.toml", "-o", tmp_path / "out")
    assert code == 2
    assert place in err.replace("[", ".")
    assert not (tmp_path / "out").exists()
