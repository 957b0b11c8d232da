"""Generated towns, judged from their files and by SUMO."""

import re
from itertools import combinations, pairwise
from xml.etree import ElementTree

import pytest

from monoenv.__main__ import main
from monoenv.envs.sumo.city import open_city
from monoenv.sumo.run.process import call_sumo
from monoenv.sumo.towns import write_town

pytest.importorskip("sumo")
sumolib = pytest.importorskip("sumolib")


@pytest.fixture(scope="module")
def towns(tmp_path_factory):
    folder = tmp_path_factory.mktemp("towns")
    return [write_town(folder / str(number), number, minutes=4) for number in range(8)]


def net_of(town):
    return sumolib.net.readNet(str(town.with_name("town.net.xml")), withPrograms=True)


def trips(town, tag="tripinfo"):
    output = {"tripinfo-output": "trips.xml", "tripinfo-output.write-unfinished": "true"}
    call_sumo({"configuration-file": town.name, **output}, town.parent)
    return list(ElementTree.parse(town.with_name("trips.xml")).iter(tag))


def test_a_number_gives_one_town(towns, tmp_path):
    again = write_town(tmp_path, 2, minutes=4)
    for name in ("town.net.xml", "town.rou.xml", "town.sumocfg"):
        assert again.with_name(name).read_bytes() == towns[2].with_name(name).read_bytes()
    assert len({town.with_name("town.rou.xml").read_bytes() for town in towns}) == len(towns)


def test_every_signal_is_imported_and_controlled(towns):
    for town in towns:
        city = open_city(town)
        assert not city.uncontrolled
        assert len(city.rules) == len(net_of(town).getTrafficLights())
        assert all(2 <= len(junction.phases) <= 6 for junction in city.scenario.system.junctions)


def test_programs_serve_every_link_and_end_each_green_with_a_yellow(towns):
    for light in (light for town in towns for light in net_of(town).getTrafficLights()):
        phases = light.getPrograms()["0"].getPhases()
        assert 60 <= sum(phase.duration for phase in phases) <= 120
        for _, _, index in light.getConnections():
            shown = "".join(phase.state[index] for phase in [*phases, phases[0]])
            assert re.search("[Gg]", shown)
            assert not re.search("[Gg][rs]", shown)


def test_no_two_approaches_have_the_right_of_way_over_each_other(towns):
    compared = 0
    for net in map(net_of, towns):
        for node in (node for node in net.getNodes() if node.getType() == "traffic_light"):
            links = [link for link in node.getConnections() if link.getTLSID()]
            phases = net.getTLS(links[0].getTLSID()).getPrograms()["0"].getPhases()
            for a, b in combinations(links, 2):
                lights = {p.state[a.getTLLinkIndex()] + p.state[b.getTLLinkIndex()] for p in phases}
                if "GG" in lights and a.getFrom() != b.getFrom():
                    compared += 1
                    assert not node.areFoes(node.getLinkIndex(a), node.getLinkIndex(b))
    assert compared > 100


def test_routes_follow_the_roads_in_order_of_departure(towns):
    for town in towns:
        net, routes = net_of(town), ElementTree.parse(town.with_name("town.rou.xml"))
        times = [float(element.get("depart")) for element in routes.iterfind("*[@depart]")]
        assert times == sorted(times)
        assert 0 <= times[0] < times[-1] <= 240
        for route in routes.iter("route"):
            edges = map(net.getEdge, route.get("edges").split())
            assert all(after in before.getOutgoing() for before, after in pairwise(edges))


def test_walkers_cross_the_road(towns):
    walks = [walk for walk in trips(towns[2], "walk") if float(walk.get("arrival")) > 0]
    assert walks
    assert all(5 < float(walk.get("routeLength")) < 60 for walk in walks)


def test_a_load_above_one_jams_a_town_that_a_light_one_does_not(tmp_path):
    def finished(load):
        town = write_town(tmp_path / str(load), 14, signals=1, load=load)
        due = town.with_name("town.rou.xml").read_text().count("<vehicle ")
        return sum(float(trip.get("arrival")) > 0 for trip in trips(town)) / due

    assert finished(0.5) > 0.85
    assert finished(1.5) < 0.75


def test_the_command_writes_a_folder_for_each_town(tmp_path, capsys):
    words = ["--count", "2", "--first", "7", "--signals", "9", "--minutes", "1"]
    assert main(["towns", str(tmp_path), *words]) == 0
    paths = [tmp_path / name / "town.sumocfg" for name in ("t7", "t8")]
    assert capsys.readouterr().out.splitlines() == list(map(str, paths))
    assert [len(net_of(path).getTrafficLights()) for path in paths] == [9, 9]


@pytest.mark.parametrize(
    "word", ["--count=0", "--first=-1", "--signals=0", "--load=0", "--load=nan", "--minutes=0"]
)
def test_a_bad_option_is_named_and_nothing_is_written(tmp_path, capsys, word):
    assert main(["towns", str(tmp_path), word]) == 2
    assert word[2:].partition("=")[0] in capsys.readouterr().err
    assert not list(tmp_path.iterdir())
