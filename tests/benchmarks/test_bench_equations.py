"""`train`, `eval` and `bench` on a system of equations."""

import json
from pathlib import Path

import numpy as np
import pytest

from agents.evaluation.statistics import paired_change
from benchmarks.experiment.quick import quick_experiment
from benchmarks.results.markdown import markdown_text
from benchmarks.results.results import read_results

SAMPLE = Path(__file__).parents[1] / "samples" / "results-v4.json"


@pytest.mark.slow
def test_a_learner_trains_behind_the_shield_and_its_folder_is_evaluated(cli, tmp_path):
    assert (
        cli("train", "pump", "--steps", 2048, "--reward", "running_cost", "-o", tmp_path / "run")[0]
        == 0
    )
    run = json.loads((tmp_path / "run" / "run.json").read_text(encoding="utf-8"))
    assert run["violations"] == 0 < run["interventions"]
    found = json.loads(cli("eval", tmp_path / "run", "--episodes", 2, "--json")[1])
    assert (found["violations"], found["uncertified"]) == (0, 0)
    assert 4.9 < found["delay"] < 25.1


@pytest.mark.slow
def test_an_experiment_ranks_by_running_cost_against_the_certified_policy(cli, tmp_path):
    text = 'format = 1\nscenario = "pump"\nepisodes = 3\npolicies = ["certified", "random+shield"]'
    (file := tmp_path / "pump.toml").write_text(text, encoding="utf-8")
    assert cli("bench", file, "--workers", 1, "-o", tmp_path / "out")[0] == 0
    results = read_results(tmp_path / "out" / "results.json")
    assert results["format"] == 4
    assert all(row["guaranteed"] and not row["violations"] for row in results["rows"])
    assert "certificate is feedback" in (tmp_path / "out" / "report.html").read_text("utf-8")


def test_stored_results_open():
    assert "| Running cost | vs certified |" in markdown_text(read_results(SAMPLE))


def test_tables_speak_of_disturbances_and_keep_small_costs_and_large_changes_readable():
    results = read_results(SAMPLE)
    change = {"change": 569.0, "interval": [535.0, 606.0]}
    results["rows"] = [
        row | {"delay": 0.000169, "versus": {"certified": change}} for row in results["rows"]
    ]
    text = markdown_text(results)
    assert "| 0.000169 " in text
    assert "| ×570 [536, 607] |" in text
    assert "demand" not in text.lower()


def test_the_quick_experiment_has_no_mpc():
    assert list(quick_experiment("cruise").policies) == ["certified", "random", "random+shield"]


def test_a_lower_cost_is_a_fall_even_below_zero():
    assert paired_change(np.full((1, 8), -3.0), np.full((1, 8), -2.0)).value == -0.5
