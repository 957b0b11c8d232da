"""Tables and reports say what their figures are."""

import re
from dataclasses import replace
from pathlib import Path

import pytest

from benchmarks.experiment.quick import quick_experiment
from benchmarks.results.markdown import markdown_text
from benchmarks.results.results import gather, read_results
from benchmarks.results.tables import summaries
from benchmarks.runner import run_experiment
from monoenv.envs.sumo.city import open_city

SAMPLES = Path(__file__).parents[2] / "samples"


def run(scenario, folder, *policies, **keywords):
    names = {name: name.removesuffix("+shield") for name in policies}
    quick = replace(quick_experiment(scenario), policies=names, learners=(), episodes=1)
    results = run_experiment(quick, folder, workers=1, **keywords)
    assert not results["failures"]
    return results


@pytest.mark.slow
def test_dropping_vehicles_never_wins_a_rank(tmp_path, monkeypatch):
    calls = []
    monkeypatch.setattr("benchmarks.runner.gather", lambda *a: calls.append(a) or gather(*a))
    results = run(SAMPLES / "live" / "discard.sumocfg", tmp_path, "stuck", "own")
    assert [(r["policy"], r["dropped"]) for r in results["rows"]] == [("own", 262), ("stuck", 308)]
    assert all(row["delay"] > 5 * row["time_loss"] for row in results["rows"])
    assert "Dropped" in summaries(results)[0][1].headings
    for name in ("report.html", "results.md"):
        text = (tmp_path / name).read_text(encoding="utf-8")
        assert all(word in text for word in ("Dropped (vehicles an", "Collisions", "Emergency"))
    for record in calls[0][2]:  # let SUMO's own figure favour the policy that drops more
        for trial in record["trials"]:
            trial["episodes"]["time_loss"] = [1 / trial["episodes"]["dropped"][0]]
    assert [row["policy"] for row in gather(*calls[0])["rows"]] == ["own", "stuck"]


@pytest.mark.slow
def test_a_signal_that_is_not_controlled_is_named(tmp_path):
    city = open_city(SAMPLES / "live" / "ramp.sumocfg", meters=False, end=100)
    results = run(city, tmp_path, "own", report=False)
    assert list(results["experiment"]["sumo"]["uncontrolled"]) == ["meter"]
    assert "Signal meter is not controlled" in markdown_text(results)


@pytest.mark.slow
def test_the_report_of_another_system_has_no_traffic_words(tmp_path):
    results = run("switched", tmp_path, "random", "random+shield")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    seen = re.sub(r"<(script|style|pre)\b.*?</\1>|src=\"[^\"]*\"", "", page, flags=re.S)
    for text in (seen, markdown_text(results)):
        assert "State sum" in text
        assert not re.findall(r"delay|throughput|light|vehicle|junction|queue", text, re.I)
    assert '"load":"state sum"' in page


def test_results_that_did_not_count_dropped_vehicles_claim_none():
    text = markdown_text(read_results(SAMPLES / "results-v2.json"))
    lines = [line.split(" | ") for line in text.splitlines() if line.startswith("| ")]
    start = next(k for k, line in enumerate(lines) if "Dropped" in line)
    assert {line[lines[start].index("Dropped")] for line in lines[start + 1 :][:6]} == {"–"}
