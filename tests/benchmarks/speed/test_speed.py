"""That `monoenv speed` runs and reports. Its times are never judged here."""

import json

import pytest
from shielded_networks import crossings
from small_city import small_city

from benchmarks.dev.speed import cities, live


@pytest.mark.slow
def test_figures_come_with_their_baselines(cli):
    code, out, _ = cli("speed", "steps", "shield", "--json")
    figures = json.loads(out)["figures"]
    assert code == 0
    assert len(figures) == 6
    assert all(figure["baseline"] and figure["score"] >= 0 for figure in figures)
    overridden = [figure["score"] for figure in figures if figure["score_unit"] == "%"]
    assert len(overridden) == 2
    assert max(overridden) <= 1  # a count of steps, so the same on every machine


@pytest.mark.slow
def test_the_shield_meets_its_targets_past_the_bound(cli):
    """These figures count vehicles and steps, so they are the same on every machine."""
    code, out, _ = cli("speed", "overload", "--json")
    assert code == 0
    assert [figure["met"] for figure in json.loads(out)["figures"]] == [True] * 6


@pytest.mark.slow
def test_a_city_is_measured_in_each_setting_and_a_missing_one_is_named(cli, monkeypatch):
    def junction(limited):
        return crossings([(3, 2)], lost_time=0.2, max_red=4 if limited else None)

    monkeypatch.delenv("MONOENV_NETWORKS", raising=False)
    monkeypatch.setattr(cities, "_STEPS", 50)
    monkeypatch.setattr(cities, "_CITIES", {"one": junction, "real": cities._CITIES["cologne8"]})
    code, out, _ = cli("speed", "cities", "--json")
    *figures, missing = json.loads(out)["figures"]
    assert code == 0
    assert [figure["score_unit"] for figure in figures] == ["×", "×", "%", "%", "×", "%"]
    assert figures[-1]["met"]
    assert missing["met"] is None
    assert "MONOENV_NETWORKS" in missing["baseline"]


def test_a_step_in_sumo_stands_beside_libsumo_with_the_same_traffic(cli, tmp_path, monkeypatch):
    pytest.importorskip("libsumo")
    monkeypatch.delenv("MONOENV_NETWORKS", raising=False)
    (missing,) = json.loads(cli("speed", "sumo", "--json")[1])["figures"]
    assert missing["met"] is None
    assert "MONOENV_NETWORKS" in missing["baseline"]
    small_city(tmp_path / "small")
    monkeypatch.setenv("MONOENV_NETWORKS", str(tmp_path))
    monkeypatch.setattr(live, "_CITY", "small")
    (figure,) = json.loads(cli("speed", "sumo", "--json")[1])["figures"]
    assert figure["baseline"].startswith("bare libsumo")
    assert figure["score"] > 0


def test_the_table_is_printed(cli):
    code, out, _ = cli("speed", "stl")
    assert code == 0
    assert "Offline" in out


def test_an_unknown_group_is_refused(cli):
    code, _, error = cli("speed", "sheild")
    assert code == 2
    assert "'sheild'" in error


@pytest.mark.slow
def test_eval_stands_beside_plain_sumo_and_a_missing_city_is_named(cli, tmp_path, monkeypatch):
    pytest.importorskip("libsumo")
    config = small_city(tmp_path / "small")
    monkeypatch.setenv("MONOENV_NETWORKS", str(tmp_path))
    monkeypatch.setattr(live, "_EVALUATED", {"small": config.name, "lost": "lost.sumocfg"})
    monkeypatch.setattr(live, "_SHORT", 0)
    figures = json.loads(cli("speed", "eval", "--json")[1])["figures"]
    assert [figure["baseline"].startswith("plain SUMO") for figure in figures] == [1, 1, 0, 0]
    assert [figure["target"] for figure in figures] == [5, 2.5] * 2
    assert "lost.sumocfg" in figures[-1]["baseline"]
