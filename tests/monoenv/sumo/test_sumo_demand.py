import os
import tempfile
from pathlib import Path

import pytest

from monoenv import InputError
from monoenv.importers import ImportOptions, import_sumo
from monoenv.sumo.demand.trips import read_demand
from monoenv.sumo.files.config import read_config
from monoenv.sumo.files.inputs import read_inputs
from monoenv.sumo.files.net import read_net
from monoenv.sumo.run import process

SAMPLES = Path(__file__).parents[2] / "samples"
CASES = SAMPLES / "sumo-cases"
CROSS, TOWN = CASES / "cross.net.xml", SAMPLES / "sumo" / "town.net.xml"
FLOW = '<flow id="f" from="WC" to="CE" begin="0" end="100" period="10"/>'


@pytest.fixture
def sumo():
    pytest.importorskip("sumo")


@pytest.fixture
def no_sumo(monkeypatch):
    monkeypatch.setattr(process, "find_spec", lambda name: None)
    monkeypatch.setenv("PATH", "")


def files_of(case):
    return [CASES / case / "inc.rou.xml"] if case == "include" else sorted((CASES / case).iterdir())


def written(folder, body, name="a.rou.xml", root="routes"):
    (path := folder / name).write_text(f"<{root}>\n{body}\n</{root}>")
    return path


def configured(folder, body, options):
    files = f'<n value="{CROSS}"/><r value="{written(folder, body).name}"/>'
    return written(folder, files + options, "a.sumocfg", "configuration")


def departures(*files):
    config = read_config(files)
    trips = read_demand(config, read_inputs(config.files), read_net(config.net))
    return {" ".join(r): sorted(t for ts in v for t in ts) for r, v in trips.departures.items()}


def counts(*files):
    return {route: len(times) for route, times in departures(*files).items()}


def entries(scenario):
    return {link: sum(steps) for link, steps in scenario.recorded.items()}


def notes(scenario):
    return " ".join(scenario.source["notes"])


def test_a_rerouter_turns_its_vehicles(sumo):
    assert counts(CROSS, *files_of("rerouter")) == {"WC CN": 600, "NC CS": 600}


@pytest.mark.parametrize("case", ["taz-two-sources", "root-element"])
def test_a_district_splits_its_vehicles_between_its_sources(sumo, case):
    scenario = import_sumo(CROSS, files_of(case))
    assert scenario.source["vehicles"] == 600
    assert entries(scenario) == pytest.approx({"WC": 357, "NC": 243}, abs=40)


@pytest.mark.parametrize("case", ["vtype-scale", "include", "endless-flow"])
def test_scaled_included_and_endless_flows_are_complete(sumo, case):
    options = ImportOptions(end=3600 if case == "endless-flow" else None)
    assert entries(import_sumo(CROSS, files_of(case), options)) == {"WC": 600, "NC": 600}


def test_a_nested_headway_slows_the_queue(sumo):
    said = notes(import_sumo(CROSS, files_of("nested-tau")))
    assert "releases 1,017 vehicles an hour" in said
    assert "SUMO produced the vehicles" in said


@pytest.mark.parametrize("rate", ['period="1"', 'probability="0.5"'])
def test_an_endless_flow_asks_for_an_end(sumo, tmp_path, rate):
    path = written(tmp_path, f'<flow id="f" from="WC" to="CE" begin="0" end="1e9" {rate}/>')
    with pytest.raises(InputError, match=r"line 2: flow 'f'.*--end"):
        import_sumo(CROSS, path)


def test_flows_without_times_take_those_of_the_run(sumo, tmp_path):
    config = configured(
        tmp_path, '<flow id="f" from="WC" to="CE" number="4"/>', '<b value="100"/><e value="300"/>'
    )
    assert departures(config) == {"WC CE": [100, 150, 200, 250]}
    assert departures(CROSS, tmp_path / "a.rou.xml") == {"WC CE": [0, 21600, 43200, 64800]}


def test_the_scale_of_a_configuration_counts(sumo, tmp_path):
    assert import_sumo(configured(tmp_path, FLOW, '<scale value="3"/>')).source["vehicles"] == 30


def test_vehicles_held_up_by_a_jam_keep_the_time_at_which_they_were_due(sumo, tmp_path):
    body = """<vType id="slow"><carFollowing-Krauss tau="9"/></vType>
        <flow id="f" type="slow" from="WC" to="CE" begin="0" period="0.25"/>"""
    config = configured(tmp_path, body, '<end value="100"/><max-depart-delay value="5"/>')
    assert departures(config) == {"WC CE": [k / 4 for k in range(400)]}


@pytest.mark.parametrize(("end", "kept"), [(100, True), (201, False)])
def test_traffic_after_the_end_keeps_no_vehicle_out(sumo, tmp_path, monkeypatch, end, kept):
    monkeypatch.setattr("monoenv.sumo.demand.produced._DRAIN_HOURS", (0.5,))
    body = '<flow id="f" from="WC" to="CE" begin="0" end="100" period="0.4"/>'
    body += "".join(
        f'<trip id="{k}" from="CE" to="CE" depart="200" departLane="{k}" departPos="free">'
        f'<stop lane="CE_{k}" duration="9999"/></trip>'
        for k in range(2)
    )
    options = f'<end value="{end}"/><time-to-teleport value="-1"/>'
    assert (counts(configured(tmp_path, body, options))["WC CE"] == 250) == kept


def test_a_route_is_the_part_that_was_driven(sumo, tmp_path):
    body = """<route id="main" edges="WA AM MB BE"/>
        <vehicle id="part" route="main" depart="0" departEdge="1" arrivalEdge="2"/>
        <vehicle id="removed" route="main" depart="300"/>
        <trip id="barred" from="YN" to="NA" depart="301"/>
        <calibrator id="c" edge="AM" pos="10" file="flows.xml"/>"""
    flows = """<flow begin="100" end="120" vehsPerHour="360" route="main"/>
        <flow begin="300" end="500" vehsPerHour="0" route="main"/>"""
    written(tmp_path, flows, "flows.xml", "additional")
    assert counts(TOWN, written(tmp_path, body)) == {"AM MB": 1, "AM MB BE": 2, "WA AM": 1}
    assert "1 vehicle that SUMO skips" in notes(import_sumo(TOWN, tmp_path / "a.rou.xml"))


def test_a_run_repeats_and_leaves_no_file(sumo, tmp_path, monkeypatch):
    (scratch := tmp_path / "scratch").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(scratch))
    monkeypatch.chdir(tmp_path)
    out = tmp_path / "out"
    body = f"""<vType id="car"><param key="has.ssm.device" value="true"/>
        <param key="device.ssm.file" value="{out}1"/></vType>
        <flow id="f" type="car" from="WC" to="CE" begin="0" end="100" probability="0.3"/>
        <e1Detector id="d" lane="WC_0" pos="9" period="60" file="{out}2"/>
        <e2Detector id="e" lane="WC_0" pos="9" length="9" period="60" file="out3"/>
        <edgeData id="m" file="{out}4"/><calibrator id="c" edge="NC" pos="9" output="{out}5"/>
        <timedEvent type="SaveTLSStates" source="C" dest="{out}6"/>
        <tlLogic id="C" type="actuated" programID="a"><param key="file" value="{out}7"/>
        <phase duration="30" minDur="5" maxDur="50" state="GGGgrrrrGGGgrrrr"/>
        <phase duration="30" minDur="5" maxDur="50" state="rrrrGGGgrrrrGGGg"/></tlLogic>"""
    config = configured(
        tmp_path, body, f'<random value="true"/><summary value="{out}8"/><log value="{out}9"/>'
    )
    before = set(tmp_path.rglob("*"))
    assert departures(config) == departures(config)
    assert set(tmp_path.rglob("*")) == before


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        ('<include href="a.rou.xml"/>', "line 2: include: .* includes itself"),
        ('<include href="lost.xml"/>', "line 2: include: there is no file"),
        ('<include href="entity.xml"/>', "entity.xml, line 1: XML entities"),
        ('<vehicel id="v" depart="0"/>', "line 2: vehicel 'v': unknown element"),
        (FLOW + '<rerouter id="k" edges="XX"/>', r"SUMO stopped: .*'XX'.*a\.rou\.xml"),
    ],
)
def test_a_mistake_is_named(sumo, tmp_path, body, cause):
    (tmp_path / "entity.xml").write_text('<!DOCTYPE r [<!ENTITY a "b">]><routes/>')
    with pytest.raises(InputError, match=cause):
        import_sumo(CROSS, written(tmp_path, body))


@pytest.mark.parametrize(
    ("body", "name"),
    [
        ('<rerouter id="k" edges="WC"/>', "rerouter 'k'"),
        ('<somethingNew id="n"/>', "somethingNew 'n'"),
        ('<vTypeDistribution id="d"/>', "vTypeDistribution 'd'"),
        ('<vType id="t" scale="2"/>', "'scale'"),
        ('<vType id="t"><param key="has.rerouting.device" value="1"/></vType>', "has.rerouting"),
        ('<trip id="t" depart="0" fromJunction="W" toJunction="E"/>', "'fromJunction'"),
        ('<trip id="t" depart="0" from="WC" to="CE"><stop edge="CE"/></trip>', "stop"),
        ('<trip id="t" depart="triggered" from="WC" to="CE"/>', "triggered"),
        ('<flow id="g" from="WC" to="CE" period="9"/>', "no end"),
        ('<flow id="g" from="WC" to="CE" end="9" period="exp(1)"/>', "exp"),
        ('<person id="p" depart="0"><personTrip from="WC" to="CE"/></person>', "personTrip"),
    ],
)
def test_without_sumo_the_rest_is_refused(no_sumo, tmp_path, body, name):
    with pytest.raises(InputError, match=rf"a\.rou\.xml, line 3: .*{name}.*pip install eclipse"):
        import_sumo(CROSS, written(tmp_path, f"{FLOW}\n{body}"))


def test_plain_files_need_no_sumo(no_sumo, tmp_path):
    body = f"""<busStop id="s" lane="WC_0"/><e1Detector id="d" lane="WC_0" pos="9" file="d.xml"/>
        <person id="p" depart="0"><walk from="WC" to="CE"/></person>
        <trip id="late" depart="50" from="NC" to="CS" departLane="best"/>{FLOW}"""
    scenario = import_sumo(CROSS, written(tmp_path, body))
    assert entries(scenario) == {"NC": 1, "WC": 10}
    assert "flow 'f' departs before the one above it" in notes(scenario)


def test_without_sumo_a_choice_of_routes_is_made_and_reported(no_sumo, tmp_path):
    body = """<vType id="bus" vClass="bus"/><trip id="car" depart="0" from="ZY" to="BE"/>
        <trip id="bus" type="bus" depart="0" from="ZY" to="BE"/>"""
    assert counts(TOWN, written(tmp_path, body)) == {"ZY YM MB BE": 2}
    assert "line 3: trip 'bus'. SUMO" in notes(import_sumo(TOWN, tmp_path / "a.rou.xml"))


@pytest.mark.slow
@pytest.mark.skipif("MONOENV_NETWORKS" not in os.environ, reason="needs the real networks")
@pytest.mark.parametrize(
    ("city", "total"),
    {
        "cologne1": 2015,
        "cologne3": 2856,
        "cologne8": 2046,
        "ingolstadt1": 1716,
        "acosta": 8779,
    }.items(),
)
def test_a_real_city_is_imported_from_its_configuration(sumo, city, total):
    (config,) = Path(os.environ["MONOENV_NETWORKS"], city).glob("*.sumocfg")
    assert import_sumo(config).source["vehicles"] == total
