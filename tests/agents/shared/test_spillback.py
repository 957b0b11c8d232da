"""A queue that reaches back past a fork stops traffic that never meets its signal."""

import subprocess
from pathlib import Path

import pytest
from live_runs import make

from agents import evaluate
from monoenv.envs.sumo.city import open_city

pytest.importorskip("libsumo")

PLACES = {"W": (-1500, 0), "F": (-250, 0), "X": (-250, -200), "N": (0, 1500)}
PLACES |= {"E": (200, 0), "S": (0, -200), "Y": (-250, -900)}
HOURLY = {("WF", "CE"): 1100, ("NC", "CS"): 1100, ("WF", "FX"): 770}


@pytest.fixture
def city(tmp_path):
    """Two equal streams overload the signal C. A third leaves one of them at F."""
    nodes = "".join(f'<node id="{k}" x="{x}" y="{y}"/>' for k, (x, y) in PLACES.items())
    nodes += '<node id="C" x="0" y="0" type="traffic_light"/>'
    roads = "WF", "FC", "FX", "XY", "NC", "CE", "CS"
    edges = "".join(f'<edge id="{k}" from="{k[0]}" to="{k[1]}"/>' for k in roads)
    flows = "".join(
        f'<flow id="{b}" from="{a}" to="{b}" end="1200" vehsPerHour="{n}" departSpeed="max"/>'
        for (a, b), n in HOURLY.items()
    )
    for kind, text in (("nodes", nodes), ("edges", edges), ("routes", flows)):
        (tmp_path / f"{kind}.xml").write_text(f"<{kind}>{text}</{kind}>")
    program = Path(pytest.importorskip("sumo").SUMO_HOME, "bin", "netconvert")
    words = program, "-n", "nodes.xml", "-e", "edges.xml", "-o", "fork.net.xml"
    subprocess.run(words, cwd=tmp_path, check=True, stdout=subprocess.DEVNULL)
    return open_city([tmp_path / "fork.net.xml", tmp_path / "routes.xml"], end=1200)


def test_pretrained_loses_less_time_for_knowing_which_queue_that_is(city):
    hinders = city.approaches.tables.lines.hinders
    found = dict(zip(city.approaches.names, hinders, strict=True))
    assert found == pytest.approx({"FC_0": 0.7, "NC_0": 0}, abs=0.02)
    aware = evaluate("pretrained", city, [0]).means()["time_loss"]
    hinders[:] = 0
    blind = evaluate("pretrained", city, [0]).means()["time_loss"]
    assert aware < blind


def test_a_junction_is_charged_for_a_road_that_no_detector_sees(city):
    assert "XY_0" not in city.detectors.lanes
    with make(city.given["config"], end=1200) as env:
        lost = env.unwrapped.simulator.count_losses()
        env.reset(seed=0)
        sumo = env.unwrapped.simulator.episodes[0].session.sumo
        sumo.route.add("side", ["XY"])
        for k in range(10):
            sumo.vehicle.add(str(k), "side", departPos=str(10 + 10 * k))
            sumo.vehicle.setSpeed(str(k), 0)
        for _ in range(2):
            env.step([0])
    assert 10 <= lost.sum() < 12  # the others have met no signal yet
