import json
from functools import partial

import pytest
import quick_bench

from agents import tuned
from benchmarks.experiment.quick import quick_experiment
from monoenv import load_scenario


def test_a_citys_row_holds_its_results(cli, tmp_path, monkeypatch):
    quick_bench.shorten(monkeypatch)
    monkeypatch.setattr("benchmarks.dev.cities.tuned", partial(tuned, steps=1, envs=4))
    code, out, _ = cli("cities", "merge", "--seeds", 1, "-o", tmp_path)
    headings, _, cells = (line.strip("| ").split(" | ") for line in out.splitlines())
    shown = dict(zip(headings, cells, strict=True))
    rows = json.loads((tmp_path / "merge" / "results.json").read_text())["rows"]
    assert (code, len(rows), shown["City"]) == (0, 6, "merge")
    for row in rows:
        assert float(shown[row["policy"]].split()[0]) == pytest.approx(row["delay"], abs=0.06)
        assert ("%" in shown[row["policy"]]) == bool(row["violations"])
    assert "%" in shown["max-pressure"]


@pytest.mark.parametrize("second", ["switched", "merge", "missing.toml"])
def test_a_bad_city_is_refused_before_any_runs(second, cli, tmp_path):
    assert cli("cities", "merge", second, "-o", tmp_path / "out")[:2] == (2, "")
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("scenario", "learners"),
    [
        ("switched", ["ppo+shield", "ppo"]),
        ("traffic-rush", ["ppo+shield", "ppo", "shared+shield"]),
        ("grid:6x6", ["shared+shield"]),
    ],
)
def test_the_quick_form_says_when_it_leaves_flat_ppo_out(scenario, learners):
    experiment = quick_experiment(load_scenario(scenario))
    assert [one.name(one.settings.shield) for one in experiment.learners] == learners
    assert ("PPO" in " ".join(experiment.notes)) == ("ppo" not in learners)
