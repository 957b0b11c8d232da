"""Imports and certificates that an earlier process has left in the cache."""

import shutil
from dataclasses import replace

import pytest

from monoenv import load_scenario
from monoenv.envs.sumo import city as cities
from monoenv.files import cache
from monoenv.importers import import_sumo
from monoenv.scenario.schema import scenario_to_data
from monoenv.sumo.demand import produced
from synthesis import auto, purpose, verify

pytest.importorskip("libsumo")


@pytest.fixture
def counted(tmp_path, monkeypatch):
    """Turn the cache on, and return a function that lists the later calls of another."""
    monkeypatch.setenv("MONOENV_CACHE", str(tmp_path))
    monkeypatch.setattr(cities, "_cities", {})
    monkeypatch.setattr(purpose, "_kept", {})

    def watch(module, name):
        calls, real = [], getattr(module, name)
        monkeypatch.setattr(module, name, lambda *a, **k: calls.append(a) or real(*a, **k))
        return calls

    return watch


def opened(path, **keywords):
    cities._cities.clear()
    return cities.open_city(path, **keywords)


def found(scenario, use="shield"):
    purpose._kept.clear()
    return purpose.certificate_for(scenario, use, partly=True)


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))


def test_a_city_is_imported_again_only_if_something_changes(cases, counted, monkeypatch):
    config, built = cases / "base.sumocfg", counted(cities, "_built")
    first, again = opened(config), opened(config)
    assert len(built) == 1
    assert again.digest == first.digest
    assert scenario_to_data(again.scenario) == scenario_to_data(first.scenario)
    assert opened(config, step=5).step == 5
    assert opened(config, yellow=7).digest != first.digest
    edit(config, "600", "300")
    assert opened(config).end == 300
    edit(cases / "base.rou.xml", '"400"', '"900"')
    assert opened(config).scenario.demand_bound.max() > first.scenario.demand_bound.max()
    monkeypatch.setattr(cities, "sumo_version", lambda: "9.9")
    opened(config)
    assert len(built) == 6


@pytest.mark.parametrize("open_city", [opened, cities.open_city])
def test_a_change_in_an_included_file_is_seen(cases, counted, open_city):
    routes = (cases / "base.rou.xml").rename(cases / "inner.xml")
    (cases / "base.rou.xml").write_text('<routes><include href="inner.xml"/></routes>')
    before = open_city(cases / "base.sumocfg").scenario.source["vehicles"]
    edit(routes, '"60"', '"120"')
    assert open_city(cases / "base.sumocfg").scenario.source["vehicles"] == before + 10


def test_sumo_produces_the_same_traffic_once_wherever_the_files_are(cases, counted):
    edit(cases / "base.rou.xml", 'vehsPerHour="60"', 'probability="0.02"')
    runs = counted(produced, "call_sumo")
    first = import_sumo(cases / "base.sumocfg")
    moved = shutil.move(cases, cases.with_name("moved"))
    assert import_sumo(moved / "base.sumocfg").fingerprint == first.fingerprint
    assert "moved" in " ".join(opened(moved / "base.sumocfg").scenario.source["notes"])
    assert len(runs) == 1
    edit(moved / "base.rou.xml", "0.02", "0.1")
    assert import_sumo(moved / "base.sumocfg").source["vehicles"] > first.source["vehicles"]


@pytest.mark.parametrize(("scale", "use"), [(1, "shield"), (1, "mpc"), (3, "shield")])
def test_a_certificate_is_searched_for_once(counted, scale, use):
    scenario = load_scenario("merge").with_demand(scale)
    first, searches = found(scenario, use), counted(auto, "synthesize")
    again = found(scenario, use)
    assert not searches
    assert again.certificate.to_data() == first.certificate.to_data()
    assert (again.share, again.reason) == (first.share, first.reason)
    assert (first.share < 1) == (scale > 1)


@pytest.mark.parametrize("flaw", ["its bounds", "its scenario"])
def test_a_stored_certificate_that_proves_nothing_is_not_used(counted, tmp_path, flaw):
    scenario = load_scenario("traffic")
    proof = found(scenario).certificate
    (entry,) = (tmp_path / "results").iterdir()
    other = found(scenario.with_demand(0.5)).certificate
    wrong = replace(proof, bounds=proof.bounds / 2) if flaw == "its bounds" else other
    cache._save(entry, (purpose.Certified(wrong), []))
    again = found(scenario).certificate
    verify(again)
    assert again.to_data() == proof.to_data()
