import json
import math
import shutil
from fractions import Fraction
from itertools import pairwise, product
from pathlib import Path

import pytest

from monoenv import InputError
from monoenv.importers import cityflow
from monoenv.scenario.streets import Trips

PLACES = {"w": (-100, 0), "a": (0, 0), "n": (100, 100), "s": (100, -50), "b": (200, 0)}
PLACES |= {"e": (300, 0)}
NORTH, SOUTH = ("wa", "an", "nb", "be"), ("wa", "as", "sb", "be")


def roadnet(places=PLACES, roads=("wa", "an", "nb", "as", "sb", "be")):
    """A road is named by its two ends. Every turn but a U-turn is there, and always green."""
    nodes = []
    for node in places:
        links = [
            {"startRoad": a, "endRoad": b, "laneLinks": [{"startLaneIndex": 0, "endLaneIndex": 0}]}
            for a, b in product(roads, roads)
            if a[1] == node == b[0] and a[0] != b[1]
        ]
        phase = {"time": 30, "availableRoadLinks": list(range(len(links)))}
        nodes.append(
            {"id": node, "virtual": not links, "width": 0, "roadLinks": links}
            | {"roads": [r for r in roads if node in r], "trafficLight": {"lightphases": [phase]}}
        )
    return {
        "intersections": nodes,
        "roads": [
            {"id": road, "startIntersection": road[0], "endIntersection": road[1]}
            | {"points": [dict(zip("xy", places[end], strict=True)) for end in road]}
            | {"lanes": [{"width": 4, "maxSpeed": 10}]}
            for road in roads
        ],
    }


def part(net, name):
    return next(item for item in net["intersections"] + net["roads"] if item["id"] == name)


def flow(*route, **keys):
    vehicle = {"length": 5, "minGap": 2.5, "headwayTime": 2, "maxSpeed": 10}
    return {"vehicle": vehicle, "route": route, "interval": 1, "startTime": 0, "endTime": 0} | keys


@pytest.fixture
def read(tmp_path):
    def read(net, *flows, end=None, **options):
        (tmp_path / "roadnet.json").write_text(json.dumps(net))
        (tmp_path / "flow.json").write_text(json.dumps(flows))
        trips, city = Trips(end=end), cityflow.read_roadnet(tmp_path / "roadnet.json")
        cityflow.read_flows(tmp_path / "flow.json", city, trips, **options)
        return trips

    return read


def times(trips):
    return [t for batches in trips.departures.values() for batch in batches for t in batch]


def test_a_gap_takes_the_shortest_way_however_slow(read):
    net = roadnet()
    part(net, "as")["lanes"][0]["maxSpeed"] = 1
    trips = read(net, flow("wa", "be"))
    assert list(trips.departures) == [SOUTH]
    assert "shortest way" in trips.notes[0]


def test_the_width_of_an_intersection_is_not_part_of_a_way(read):
    net = roadnet()
    part(net, "an")["lanes"][0]["maxSpeed"] = 1
    part(net, "n")["width"] = 29  # the north is 59.2 m longer, and loses the width twice
    assert list(read(net, flow("wa", "be")).departures) == [SOUTH]
    part(net, "n")["width"] = 30
    assert list(read(net, flow("wa", "be")).departures) == [NORTH]


@pytest.mark.parametrize(("side", "shorter"), [(1, NORTH), (-1, SOUTH)])
def test_lanes_are_shorter_on_the_inside_of_a_bend(read, side, shorter):
    net = roadnet(PLACES | {"n": (100, 50 * side), "s": (100, -50 * side)})
    part(net, "an")["points"].insert(1, {"x": 0, "y": 50 * side})
    part(net, "as")["points"].insert(1, {"x": 0, "y": -50 * side})
    assert list(read(net, flow("wa", "be")).departures) == [shorter]


@pytest.mark.parametrize(("order", "taken"), [(["an", "as"], NORTH), (["as", "an"], SOUTH)])
def test_the_order_of_an_intersections_roads_breaks_a_tie(read, order, taken):
    net = roadnet(PLACES | {"n": (100, 75), "s": (100, -75)})
    for road in net["roads"]:
        road["lanes"][0]["width"] = 0
    part(net, "a")["roads"] = ["wa", *order]
    assert list(read(net, flow("wa", "be")).departures) == [taken]


def test_ties_on_a_grid_fall_as_in_the_priority_queue_of_gcc(read):
    """The ways come from Dijkstra's algorithm on a `std::priority_queue`, built with GCC 12."""
    places = {name: (k % 4 * 100, k // 4 * 100) for k, name in enumerate("abcdefghijklmnop")}
    roads = [a + b for a, b in product(places, places) if math.dist(places[a], places[b]) == 100]
    ways = ["abfjkop", "aefghlp", "pokgcba", "dcgkonm", "mijklhd"]
    trips = read(roadnet(places, roads), *(flow(way[:2], way[-2:]) for way in ways))
    assert list(trips.departures) == [tuple(map("".join, pairwise(way))) for way in ways]


def test_a_road_listed_twice_in_a_row_is_driven_once_and_is_no_gap(read):
    trips = read(roadnet(), flow("wa", "wa", "an", "nb", "nb", "be"))
    assert list(trips.departures) == [NORTH]
    assert not trips.notes


def test_a_way_is_not_chosen_to_avoid_a_light_that_stays_red(read):
    net = roadnet()
    part(net, "a")["trafficLight"]["lightphases"][0]["availableRoadLinks"] = [0]
    trips = read(net, flow(*NORTH), flow("wa", "be"))
    assert trips.count == 1
    assert "never green" in trips.losses[0]


@pytest.mark.parametrize(
    ("route", "cause"),
    [(["wa"], "single road"), (["wa", "wa"], "single road"), (["wa", "an", "sb"], "no way")],
)
def test_a_flow_that_cityflow_omits_is_left_out_and_counted(read, route, cause):
    trips = read(roadnet(), flow(*NORTH), flow(*route, endTime=2))
    assert trips.count == 1
    (loss,) = trips.losses
    assert all(text in loss for text in ("3 vehicles", cause, "flow.json: flow 2"))


def test_no_vehicle_crosses_a_virtual_intersection(read):
    net = roadnet()
    part(net, "s")["virtual"] = True
    trips = read(net, flow("wa", "be"), flow(*SOUTH), flow("wa", "as"), flow("sb", "be"))
    assert list(trips.departures) == [NORTH, ("wa", "as"), ("sb", "be")]
    assert "flow 2" in trips.losses[0]
    assert "1 virtual intersection; the first is 's'" in trips.notes[0]


def test_no_vehicle_turns_into_a_road_that_its_intersection_does_not_list(read):
    net = roadnet()
    part(net, "a")["roads"].remove("as")
    trips = read(net, flow("wa", "be"), flow(*SOUTH))
    assert (list(trips.departures), trips.dropped.total()) == ([NORTH], 1)
    assert "from 'wa' into 'as'" in trips.notes[0]


def test_a_turn_must_land_on_a_lane_that_leads_on(read):
    net = roadnet()
    part(net, "an")["lanes"] *= 2
    lane_links = part(net, "a")["roadLinks"][0]["laneLinks"]
    lane_links[0]["endLaneIndex"] = 1
    trips = read(net, flow(*NORTH), flow("wa", "an"))
    assert list(trips.departures) == [("wa", "an")]
    assert "no lane that leads on" in trips.losses[0]
    lane_links.append({"startLaneIndex": 0, "endLaneIndex": 0})
    assert list(read(net, flow(*NORTH)).departures) == [NORTH]


def test_a_road_link_without_lane_links_lends_no_green_to_its_twin(read):
    net = roadnet()
    node = part(net, "a")
    node["roadLinks"].append(node["roadLinks"][0] | {"laneLinks": []})
    node["trafficLight"]["lightphases"][0]["availableRoadLinks"] = [1, 2]
    assert list(read(net, flow(*NORTH), flow(*SOUTH)).departures) == [SOUTH]


def test_a_lane_link_into_a_lane_that_is_not_there_is_refused(read):
    net = roadnet()
    part(net, "a")["roadLinks"][1]["laneLinks"][0]["endLaneIndex"] = 1
    with pytest.raises(InputError, match="intersection 'a': road link 1: 'as' has no lane 1"):
        read(net, flow(*NORTH))


def test_a_vehicle_leaves_at_the_next_step(read):
    assert times(read(roadnet(), flow(*NORTH, interval=7.25, endTime=22))) == [0, 8, 15, 22]


@pytest.mark.parametrize("tick", ["1", "0.5", "0.3", "2", "7"])
def test_departures_match_a_clock_that_ticks(read, tick):
    step, net = Fraction(tick), roadnet()
    for start, end, gap in product([0, 3, 9], [9, 20, -1], ["1", "2.5", "1.1", "0.5", "30"]):
        clock = [k * step for k in range(200) if start <= k * step < 40]
        expected = []
        for now in (now for now in clock if end == -1 or now <= end):
            expected += [float(now)] * ((now - clock[0]) // Fraction(gap) + 1 - len(expected))
        entry = flow(*NORTH, startTime=start, endTime=end, interval=float(gap))
        assert times(read(net, entry, end=40, interval=float(tick))) == expected


def test_a_vehicle_between_two_steps_is_left_out_and_counted(read):
    trips = read(roadnet(), *(flow(*NORTH, startTime=t, endTime=t) for t in (3, 4)), interval=2)
    assert times(trips) == [4]
    assert "1 vehicle whose flow ends before CityFlow's next step" in trips.losses[0]


@pytest.mark.parametrize("second", [5.0, 5.5])
def test_times_with_a_decimal_point_are_kept_with_a_warning(read, second):
    trips = read(roadnet(), flow(*NORTH, startTime=second, endTime=second))
    assert times(trips) == [second]
    assert "CityFlow itself ignores" in trips.notes[0]


def test_vehicles_slower_than_their_roads_are_pointed_out(read):
    slow = flow(*NORTH)
    slow["vehicle"]["maxSpeed"] = 4
    assert "--saturation-flow" in read(roadnet(), slow).notes[0]


@pytest.fixture
def project(tmp_path, monkeypatch):
    """Write `city/config.json` and files that each hold their own name, and work in `run`."""

    def write(*files, **keys):
        for name in ("city/config.json", "run/other", *files):
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(name)
        config = {"interval": 0.5, "seed": 0, "roadnetFile": "r.json", "flowFile": "f.json"}
        (tmp_path / "city/config.json").write_text(json.dumps(config | keys))
        monkeypatch.chdir(tmp_path / "run")
        return Path("../city/config.json")

    return write


@pytest.mark.parametrize(
    ("folder", "prefix"),
    [
        ("data/", "run/data/"),
        ("data/", "city/data/"),
        ("data", "city/data/"),
        ("data/big_", "run/data/big_"),
        ("", "city/"),
        ("./city/", "city/"),
        ("{}/far/", "far/"),
    ],
)
def test_a_config_finds_its_files(project, tmp_path, folder, prefix):
    names = [f"{prefix}r.json", f"{prefix}f.json"]
    config = project(*names, dir=folder.format(tmp_path))
    net, flows = cityflow.read_config(config)
    assert [file.read_text() for file in (net, *flows)] == names
    assert net.is_absolute()
    assert cityflow.read_interval(config) == 0.5


def test_a_config_never_mixes_two_folders(project):
    with pytest.raises(InputError) as error:
        cityflow.read_config(project("run/r.json", "city/f.json"))
    first, second = str(error.value).split(";")
    assert "working directory, there is no flowFile" in first
    assert "config's folder, there is no roadnetFile" in second
    net, _ = cityflow.read_config(project("city/r.json"))
    assert net.read_text() == "city/r.json"


def test_a_config_that_could_mean_two_cities_is_refused(project, tmp_path):
    config = project("run/r.json", "run/f.json", "city/r.json", "city/f.json")
    (tmp_path / "city/r.json").write_text("run/r.json")
    with pytest.raises(InputError, match=r"flowFile is .* working directory, .* config's folder"):
        cityflow.read_config(config)
    (tmp_path / "city/f.json").write_text("run/f.json")
    assert cityflow.read_config(config)[0].samefile("r.json")


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (roadnet(), "flow files are needed"),
        ([flow("wa")], "like a flow file"),
        ({"roadnetFile": "r.json"}, "flowFile: missing"),
        ({"roadnetFile": "r.json", "flowFile": ""}, "flowFile is empty"),
        ({"roadnetFile": "r", "flowFile": "f", "interval": 0}, "interval must be above 0"),
        ({"roadnetFile": "r" * 5000, "flowFile": "\0"}, "cannot find its files"),
        (7, "expected a table"),
    ],
)
def test_what_is_no_config_is_refused_with_its_cause(tmp_path, content, cause):
    (tmp_path / "given.json").write_text(json.dumps(content))
    with pytest.raises(InputError, match=rf"given\.json: .*{cause}"):
        cityflow.read_config(tmp_path / "given.json")


def test_a_config_in_place_of_a_roadnet_is_named(project):
    with pytest.raises(InputError, match="this is a config"):
        cityflow.read_roadnet(project())


def test_the_command_takes_a_config_and_spares_the_files_that_it_names(cli, tmp_path):
    shutil.copytree(Path(__file__).parents[2] / "samples" / "cityflow", tmp_path / "data")
    roadnet, flows = (tmp_path / "data" / name for name in ("roadnet.json", "flow.json"))
    keys = {"dir": "data/", "roadnetFile": roadnet.name, "flowFile": flows.name, "interval": 1.0}
    (config := tmp_path / "config.json").write_text(json.dumps(keys))
    texts = []
    for given in ([config], [roadnet, flows], [f"{roadnet},{flows}"]):
        assert cli("import", "cityflow", *given, "-o", tmp_path / "city.toml")[0] == 0
        texts.append((tmp_path / "city.toml").read_text())
    assert len(set(texts)) == 1
    assert cli("import", "cityflow", config, "-o", flows)[0] == 2
    code, _, errors = cli("import", "cityflow", roadnet, "-o", tmp_path / "other.toml")
    assert code == 2 and "flow" in errors
