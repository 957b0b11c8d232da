"""What a road releases, given the lanes that its turns may use and the traffic that they meet."""

import subprocess
from pathlib import Path

import pytest
from sumo_lights import CASES

from monoenv.importers import import_sumo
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


@pytest.mark.parametrize(("radius", "longer"), [(4, False), (30, True)])
def test_a_wide_junction_needs_longer_to_empty(tmp_path, radius, longer):
    program = Path(pytest.importorskip("sumo").SUMO_HOME, "bin", "netgenerate")
    options = f"""--grid --grid.number 1 --grid.attach-length 300 --tls.set A0 --no-turnarounds
        --turn-lanes 1 --turn-lanes.length 400 --default.junctions.radius {radius} --no-warnings"""
    subprocess.run([program, *options.split(), "-o", net := tmp_path / "net.xml"], check=True)
    flows = with_flows(tmp_path / "f.xml", ("left0A0 A0top0", 100))
    assert (import_sumo(net, flows).system.junctions[0].lost_time > 3.5 / 15) == longer
