import json
import shutil
from pathlib import Path

import pytest

from monoenv import InputError
from monoenv.importers import ImportOptions, import_sumo
from monoenv.sumo.files.config import read_config

SAMPLES = Path(__file__).parents[2] / "samples"
FILES = '<net-file value="town.net.xml"/><route-files value="town.rou.xml"/>'


@pytest.fixture
def town(tmp_path):
    return Path(shutil.copytree(SAMPLES / "sumo", tmp_path / "a town"))


def configured(town, body):
    (path := town / "run.sumocfg").write_text(f"<configuration>\n{body}\n</configuration>")
    return path


def test_a_configuration_gives_its_files_and_times_and_flags_replace_the_times(town):
    files = town / "town.net.xml", town / "town.rou.xml"
    for given, meant in [
        (ImportOptions(), ImportOptions(begin=600, end=1200)),
        (ImportOptions(begin=900), ImportOptions(begin=900, end=1200)),
        (ImportOptions(end=1500), ImportOptions(begin=600, end=1500)),
    ]:
        scenario = import_sumo(town / "town.sumocfg", options=given)
        asked = {"options": None}
        assert scenario.source | asked == import_sumo(*files, meant).source | asked
    assert import_sumo(town / "town.sumocfg").source["vehicles"] == 60 + 14 + 20 + 27 + 7 + 2
    with pytest.raises(InputError, match="give both --begin and --end"):
        import_sumo(town / "town.sumocfg", options=ImportOptions(begin=1300))


def test_every_spelling_of_an_option_is_read(town, monkeypatch):
    monkeypatch.setenv("DEMAND", "town")
    for name in ("my types.xml", "a,b.xml"):
        (town / name).write_text("<additional/>")
    body = """<input><n v="town.net.xml"/><routes>${DEMAND}.rou.xml</routes>
        <a value="my%20types.xml, a,b.xml"/></input><b value="0:10:00"/><e value="-1"/>
        <scale value="0.5"/><srand value="7"/><device.routing.period value="60"/>
        <tripinfo value="x.xml"/><fcd-output value="y.xml"/><l value="z"/>
        <remote-port value="9"/>"""
    config = read_config(configured(town, body))
    assert config.net == town / "town.net.xml"
    assert [path.name for path in config.files] == ["my types.xml", "a,b.xml", "town.rou.xml"]
    assert (config.begin, config.end, config.scale) == (600, None, 0.5)
    assert config.options == {"seed": "7", "device.rerouting.period": "60"}


def test_files_may_be_listed_with_commas_and_hold_commas(cli, town):
    extra = town / "one, more.xml"
    extra.write_text('<routes><trip id="x" depart="700" from="SB" to="BE"/></routes>')
    net, routes = town / "town.net.xml", town / "town.rou.xml"
    for given in ([net, f"{routes},{extra}"], [f"{net},{extra},{routes}"], [net, routes, extra]):
        _, out, _ = cli("import", "sumo", *given, "-o", town / "town.toml", "--json")
        assert json.loads(out)["vehicles"] == 193


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        ('<route-files value="town.rou.xml"/>', "must name one network"),
        ('<net-file value="town.net.xml"/>', "no route file"),
        (FILES + '\n<a value="lost.xml"/>', "line 3: additional-files: there is no file"),
        (FILES + '\n<r value="town.rou.xml"/>', "line 3: route-files: it is already set in line 2"),
        (FILES + '\n<begin value="7 am"/>', "line 3: begin"),
        (FILES + '<begin value="9"/>\n<end value="9"/>', "line 3: end"),
        (FILES + '\n<scale value="1,5"/>', "line 3: scale"),
    ],
)
def test_a_mistake_in_a_configuration_is_named(cli, town, body, cause):
    code, _, err = cli("import", "sumo", configured(town, body), "-o", town / "town.toml")
    assert code == 2
    assert cause in " ".join(err.split())


def test_a_file_that_the_configuration_names_is_not_overwritten(cli, town):
    code, _, err = cli("import", "sumo", town / "town.sumocfg", "-o", town / "town.rou.xml")
    assert code == 2
    assert "one of the input files" in " ".join(err.split())
