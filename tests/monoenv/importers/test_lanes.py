"""What a road releases, given the lanes that its turns may use and the traffic that they meet."""

import re
import subprocess
from pathlib import Path

import pytest
from sumo_lights import CASES

from monoenv.importers import ImportOptions, import_sumo
from synthesis import synthesize
from synthesis.sumo import compare_in_sumo


def with_flows(path, *flows):
    rows = (
        f'<flow id="{k}" end="900" vehsPerHour="{rate}" departLane="best" departSpeed="max">'
        f'<route edges="{edges}"/></flow>'
        for k, (edges, rate) in enumerate(flows)
    )
    path.write_text(f"<routes>{''.join(rows)}</routes>")
    return path


@pytest.mark.parametrize(("right", "lanes"), [(0, 2), (400, 2), (800, 1.25), (1000, 1)])
def test_a_turn_that_crowds_into_one_lane_holds_its_road_back(tmp_path, right, lanes):
    flows = [flow for flow in (("WC CS", right), ("WC CE", 1000 - right)) if flow[1]]
    network = import_sumo(CASES / "cross.net.xml", with_flows(tmp_path / "f.xml", *flows)).system
    assert network.links[network.index["WC"]].max_outflow == pytest.approx(7.5 * lanes, rel=0.02)


def test_a_left_turn_gets_its_arrow_when_oncoming_traffic_leaves_too_few_gaps(tmp_path):
    program = Path(pytest.importorskip("sumo").SUMO_HOME, "bin", "netgenerate")
    options = """--grid --grid.number 1 --grid.attach-length 300 --tls.set A0 --no-turnarounds
        --turn-lanes 1 --turn-lanes.length 400 -L 2 --no-warnings"""
    subprocess.run([program, *options.split(), "-o", net := tmp_path / "net.xml"], check=True)

    def imported(oncoming):
        flows = [("left0A0 A0top0", 400), ("right0A0 A0left0", oncoming), ("top0A0 A0bottom0", 300)]
        scenario = import_sumo(net, with_flows(tmp_path / "f.xml", *flows))
        ((phase, shares),) = scenario.system.junctions[0].giving_way.items()
        return scenario, phase, shares["left0A0"]

    assert imported(50)[2] == 0.5
    scenario, permitted, share = imported(1400)
    assert share < 0.25
    certificate = synthesize(scenario, objective="delay").require()
    (junction,) = scenario.system.junctions
    used = {list(junction.phases)[int(value)] for value in certificate.cycle[:, 0]}
    assert any("left0A0" in junction.phases[phase] for phase in used - {permitted})
    found = compare_in_sumo(certificate, net, [tmp_path / "f.xml"], seeds=1)
    assert found.certified.time_loss < found.own.time_loss / 2


@pytest.mark.parametrize(("metres", "lanes"), [(100, 1), (600, 2)])
def test_drivers_keep_out_of_a_lane_that_ends_soon_after_the_light(tmp_path, metres, lanes):
    program = Path(pytest.importorskip("sumo").SUMO_HOME, "bin", "netconvert")
    (nodes := tmp_path / "n.xml").write_text(
        '<nodes><node id="a" x="-400" y="0"/><node id="b" x="0" y="0" type="traffic_light"/>'
        f'<node id="c" x="{metres}" y="0"/><node id="d" x="1000" y="0"/>'
        '<node id="s" x="0" y="-400"/></nodes>'
    )
    roads = (
        f'<edge id="{ends}" from="{ends[0]}" to="{ends[1]}" numLanes="{count}" speed="14"/>'
        for ends, count in {"ab": 2, "bc": 2, "cd": 1, "sb": 1}.items()
    )
    (edges := tmp_path / "e.xml").write_text(f"<edges>{''.join(roads)}</edges>")
    subprocess.run([program, "-n", nodes, "-e", edges, "-o", tmp_path / "net.xml"], check=True)
    flows = with_flows(tmp_path / "f.xml", ("ab bc cd", 600), ("sb bc cd", 100))
    network = import_sumo(tmp_path / "net.xml", flows).system
    assert network.links[network.index["ab"]].max_outflow == pytest.approx(7.5 * lanes, rel=0.02)


@pytest.mark.parametrize(
    ("metres", "step", "seconds"), [(14, 15, 3), (18, 15, 5), (30, 15, 8), (30, 10, 5)]
)
def test_a_long_queue_inside_a_junction_gets_the_time_that_a_step_can_spare(
    tmp_path, metres, step, seconds
):
    program = Path(pytest.importorskip("sumo").SUMO_HOME, "bin", "netgenerate")
    options = """--grid --grid.number 1 --grid.attach-length 300 --tls.set A0 --no-turnarounds
        --turn-lanes 1 --turn-lanes.length 400 --no-warnings"""
    subprocess.run([program, *options.split(), "-o", net := tmp_path / "net.xml"], check=True)
    net.write_text(re.sub(r'(<lane id=":A0.* length=)"[^"]*"', rf'\1"{metres}"', net.read_text()))
    flows = with_flows(tmp_path / "f.xml", ("left0A0 A0top0", 100))
    (junction,) = import_sumo(net, flows, ImportOptions(step)).system.junctions
    assert (junction.min_green, junction.lost_time * step) == (1, pytest.approx(seconds, abs=1e-3))


@pytest.mark.parametrize(
    ("own_lane", "links"), [(True, {"ab/left", "ab/straight"}), (False, {"ab"})]
)
def test_a_turn_with_its_own_lane_and_arrow_has_its_own_queue(tmp_path, own_lane, links):
    program = Path(pytest.importorskip("sumo").SUMO_HOME, "bin", "netconvert")
    places = {"a": (-400, 0), "c": (400, 0), "n": (0, 400)}
    nodes = "".join(f'<node id="{k}" x="{x}" y="{y}"/>' for k, (x, y) in places.items())
    roads = (
        f'<edge id="{e}" from="{e[0]}" to="{e[1]}" numLanes="2"/>'
        for e in ("ab", "bc", "cb", "ba", "bn")
    )
    turns = [("ab", "bc", 0), ("ab", "bn", int(own_lane)), ("cb", "ba", 0)]
    ways = [f'from="{a}" to="{b}" fromLane="{lane}" toLane="0"' for a, b, lane in turns]
    lights = "".join(f'<connection {way} tl="b" linkIndex="{k}"/>' for k, way in enumerate(ways))
    phases = (
        f'<phase state="{s}" duration="{t}"/>'
        for s, t in {"GgG": 30, "Ggy": 3, "GGr": 9, "yyr": 3}.items()
    )
    logic = f'<tlLogic id="b" programID="0">{"".join(phases)}</tlLogic>'
    connections = "".join(f"<connection {way}/>" for way in ways)
    files = {
        "node": f'<nodes>{nodes}<node id="b" x="0" y="0" type="traffic_light"/></nodes>',
        "edge": f"<edges>{''.join(roads)}</edges>",
        "connection": f"<connections>{connections}</connections>",
        "tllogic": f"<tlLogics>{logic}{lights}</tlLogics>",
    }
    for kind, text in files.items():
        (tmp_path / kind).write_text(text)
    words = [f"--{kind}-files={kind}" for kind in files]
    subprocess.run([program, *words, "--no-turnarounds", "-o", "net.xml"], cwd=tmp_path, check=True)
    flows = with_flows(tmp_path / "f.xml", ("ab bc", 400), ("ab bn", 200), ("cb ba", 600))
    network = import_sumo(tmp_path / "net.xml", flows).system
    assert {name for name in network.index if name.startswith("ab")} == links
    assert bool(network.junctions[0].giving_way) == own_lane
