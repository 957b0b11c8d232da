"""Vehicles that SUMO gives up, and signals that no agent controls, against SUMO's own outputs."""

import subprocess
from pathlib import Path
from xml.etree import ElementTree

import pytest
from live_runs import AS_SAMPLED, SAMPLES, as_sampled, make, played
from small_city import small_city

from monoenv.envs.sumo.city import open_city

pytest.importorskip("libsumo")

LEFT = 'from="left0A0" to="B0right0"'
TRIPS = "".join(f'<trip id="t{k}" depart="{k * 1.5}" {LEFT}/>' for k in range(200))
RECKLESS = (
    '<vType id="reckless" jmDriveAfterRedTime="999" jmIgnoreFoeProb="1" jmIgnoreFoeSpeed="99" '
    'jmIgnoreJunctionFoeProb="1" tau="0.3" decel="2" sigma="1"/>'
    f'<flow id="r" type="reckless" {LEFT} begin="0" end="300" period="5" departSpeed="max"/>'
)
HURRIED = (
    '<vType id="hurried" actionStepLength="3" decel="3" emergencyDecel="4"/>'
    f'<flow id="h" type="hurried" {LEFT} begin="0" end="300" period="5" departSpeed="max"/>'
)
BLOCKED = (
    '<trip id="wall" depart="0" from="A0bottom0" to="A0bottom0">'
    '<stop lane="A0bottom0_0" endPos="30" duration="999"/></trip>'
)
THINNING = (
    '<additional><route id="thin" edges="A0B0"/><calibrator id="c" edge="A0B0" pos="20">'
    '<flow begin="0" end="300" route="thin" vehsPerHour="30"/></calibrator></additional>'
)
JAMS, CRASHES = {"time-to-teleport": 20}, {"collision.check-junctions": "true"}
# The city, and the figures that must not be zero.
RUNS = {
    "none": ({"demand": 8}, ""),
    "flows too late": ({"demand": 8, "options": {"max-depart-delay": 15}}, "dropped"),
    "flows at once": ({"demand": 8, "options": {"max-depart-delay": 0}}, "dropped"),
    "trips too late": ({"more": TRIPS, "options": {"max-depart-delay": 3}}, "dropped"),
    "scaled down": ({"more": TRIPS, "options": {"scale": 0.5}}, ""),
    "teleported": ({"options": JAMS}, "teleports"),
    "teleported past the end": ({"more": BLOCKED, "options": JAMS}, "teleports dropped"),
    "removed from jams": (
        {"more": BLOCKED, "options": JAMS | {"time-to-teleport.remove": "true"}},
        "teleports dropped",
    ),
    "crashes": ({"more": RECKLESS, "options": CRASHES}, "collisions"),
    "hard stops": ({"more": HURRIED, "demand": 3}, "emergency_braking"),
    "removed from crashes": (
        {"more": RECKLESS, "options": CRASHES | {"collision.action": "remove"}},
        "collisions dropped",
    ),
    "calibrator": ({"options": {"additional-files": "thin.add.xml"}}, "dropped"),
}


def run(config, folder, traci=False):
    """Return each step's info, and the roots of SUMO's outputs."""
    names = "tripinfo", "summary", "statistic"
    words = [f"--{name}-output={folder / name}.xml" for name in names]
    words += ["--tripinfo-output.write-unfinished", "--tripinfo-output.write-undeparted"]
    with make(config, sumo_args=words, programs="own", traci=traci) as env:
        infos = [info for _, _, info in played(env)[1:]]
    return infos, *(ElementTree.parse(folder / f"{name}.xml").getroot() for name in names)


def due(trip, end):
    depart = float(trip.get("depart"))
    return (end if depart < 0 else depart) - float(trip.get("departDelay"))


@pytest.mark.parametrize(
    ("name", "traci"),
    [*((name, False) for name in RUNS), ("trips too late", True), ("removed from jams", True)],
)
def test_dropped_vehicles_are_counted_and_charged(tmp_path, name, traci):
    keywords, seen = RUNS[name]
    (tmp_path / "thin.add.xml").write_text(THINNING)
    config = small_city(tmp_path, **keywords)
    infos, trips, summary, statistics = run(config, tmp_path, traci)
    info, dues = infos[-1], {trip.get("id"): due(trip, 300) for trip in trips}
    if "max-depart-delay" in keywords.get("options", ()):
        patient = small_city(tmp_path / "patient", **keywords | {"options": {}})
        dues = {trip.get("id"): due(trip, 300) for trip in run(patient, patient.parent)[1]}
        assert not AS_SAMPLED or len(dues) - len(trips) == int(summary[-1].get("discarded"))
    kept = {
        trip.get("id"): float(trip.get("timeLoss")) + float(trip.get("departDelay"))
        for trip in trips
        if trip.get("vaporized") in ("", "end")
    }
    assert [key for key in seen.split() if not info[key]] == []
    assert info["dropped"] == len(dues) - len(kept)
    charged = sum(kept.get(vehicle, 300 - second) for vehicle, second in dues.items()) / len(dues)
    # SUMO no longer knows these when they are missed, so they may be charged a step or two more.
    unseen = {"flows at once": 1, "teleported past the end": 20, "crashes": 20}.get(name, 0)
    over = unseen * info["dropped"] / len(dues)
    assert charged - 0.02 < info["time_loss_with_dropped"] < charged + 0.02 + over
    assert info["dropped"] or info["time_loss_with_dropped"] == info["time_loss"]
    safety, teleports = statistics.find("safety").attrib, statistics.find("teleports").attrib
    assert info["collisions"] == int(safety["collisions"])
    assert info["emergency_braking"] == int(safety["emergencyBraking"])
    assert info["teleports"] == sum(int(teleports[key]) for key in ("jam", "yield", "wrongLane"))
    ended = [t for t in trips if float(t.get("arrival")) >= 0 and t.get("id") in kept]
    assert sum(info["throughput"] for info in infos) == len(ended)


@as_sampled
def test_dropping_more_pays_neither_in_the_measure_nor_in_the_reward():
    found = {}
    for programs in ("own", "agent"):
        with make(SAMPLES / "discard.sumocfg", programs=programs, reward="delay") as env:
            steps = played(env, seed=2_000_000_000, action=[0])
        found[programs] = steps[-1][2] | {"return": sum(reward for _, reward, _ in steps)}
    own, stuck = found.values()
    assert (own["dropped"], stuck["dropped"]) == (262, 308)
    assert own["time_loss"] == pytest.approx(18.7, abs=0.05)
    assert own["time_loss_with_dropped"] < stuck["time_loss_with_dropped"]
    assert own["return"] > stuck["return"]


def test_signals_that_are_not_controlled_are_named_with_the_reason(tmp_path):
    assert open_city(SAMPLES / "base.sumocfg").uncontrolled == {}
    kinds = dict.fromkeys(["used", "idle", "off", "meter", "path"], "traffic_light")
    kinds["rail"] = "rail_signal"
    nodes = edges = ""
    for y, (name, kind) in enumerate(kinds.items()):
        nodes += f'<node id="{name}" x="0" y="{y}000" type="{kind}"/>'
        allow = {"rail": "rail", "path": "bicycle"}.get(name, "all")
        for end, x, up in [("w", -200, 0), ("e", 200, 0), ("n", 0, 200)][: 2 + (y < 3)]:
            nodes += f'<node id="{name}{end}" x="{x}" y="{y * 1000 + up}"/>'
            a, b = (name, name + end) if end == "e" else (name + end, name)
            edges += f'<edge id="{name}{end}" from="{a}" to="{b}" allow="{allow}"/>'
    flows = "".join(
        f'<flow id="{name}" from="{name}w" to="{name}e" end="60" number="5"/>'
        for name in ("used", "off", "meter")
    )
    off = '<tlLogic id="off" type="static" programID="off"/>'
    green = '<tlLogic id="meter" type="static" programID="g"><phase duration="9" state="G"/>'
    files = {"nodes": nodes, "edges": edges, "routes": flows}
    for root, text in (files | {"additional": f"{off}{green}</tlLogic>"}).items():
        (tmp_path / f"{root}.xml").write_text(f"<{root}>{text}</{root}>")
    program = Path(pytest.importorskip("sumo").SUMO_HOME, "bin", "netconvert")
    words = "-n", "nodes.xml", "-e", "edges.xml", "-o", "net.xml"
    subprocess.run([program, *words], cwd=tmp_path, check=True, capture_output=True)
    city = open_city([tmp_path / f"{name}.xml" for name in ("net", "additional", "routes")])
    assert city.uncontrolled == {
        "idle": "no vehicle passes it",
        "meter": "its program has only one stage, so there is nothing to choose",
        "off": "it is switched off",
        "path": "it stands on no road for motor vehicles",
        "rail": "it is a rail signal",
    }
