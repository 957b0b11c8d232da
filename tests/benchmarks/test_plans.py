import json
from pathlib import Path

import pytest

pytest.importorskip("sumo")

TOWN = Path(__file__).parents[1] / "samples" / "sumo" / "town.sumocfg"


def test_a_citys_row_holds_what_sumo_measured(cli):
    (city,) = json.loads(cli("plans", TOWN, "--seeds", 1, "--json")[1])["cities"]
    found = city["comparison"]
    assert found["demand_scale"] == 1 < city["capacity"]
    assert found["certified"]["time_loss"] < found["own"]["time_loss"]


def test_finished_cities_are_shown_when_a_later_one_fails(cli, tmp_path):
    (tmp_path / "none.rou.xml").write_text("<routes/>")
    files = f'<net-file value="{TOWN.parent}/town.net.xml"/><route-files value="none.rou.xml"/>'
    (empty := tmp_path / "empty.sumocfg").write_text(f"<configuration>{files}</configuration>")
    code, out, errors = cli("plans", TOWN, empty, "--seeds", 1)
    assert code == 2 and "no vehicle" in errors
    assert out.splitlines()[2].startswith("| sumo/town.sumocfg | 2 |")
    assert cli("plans", TOWN, tmp_path / "missing.sumocfg")[:2] == (2, "")
