"""What the env measures, against SUMO's own outputs and vehicles that are placed one by one."""

from itertools import pairwise
from statistics import mean
from xml.etree import ElementTree

import numpy as np
import pytest
from live_runs import make, played
from plain_models import traffic_step
from small_city import small_city

pytest.importorskip("libsumo")

BIKES = (
    '<vType id="bike" vClass="bicycle"/><flow id="bikes" type="bike" from="top0A0" to="A0bottom0" '
    'begin="0" end="300" period="6"/>'
)
PARKING = (
    '<flow id="vans" from="top0A0" to="A0bottom0" begin="0" end="300" period="40">'
    '<stop lane="A0bottom0_0" endPos="100" duration="60" parking="true"/></flow>'
)
THINNING = (
    '<additional><route id="r" edges="A0B0"/><calibrator id="c" edge="A0B0" pos="20">'
    '<flow begin="0" end="300" route="r" vehsPerHour="30"/></calibrator></additional>'
)
RUNS = {
    "light": ({}, None),
    "waiting to enter": ({"demand": 8}, [0, 0]),
    "teleports": ({"demand": 8, "options": {"time-to-teleport": 20}}, [0, 2]),
    "removals": ({"options": {"time-to-teleport": 20, "time-to-teleport.remove": "true"}}, [0, 2]),
    "calibrator": ({"options": {"additional-files": "thin.add.xml"}}, None),
    "bikes": ({"more": BIKES}, None),
    "parking": ({"more": PARKING}, None),
    "late begin": ({"begin": 7200, "demand": 4}, None),
    "half steps": ({"demand": 4, "options": {"step-length": 0.5}}, None),
}


@pytest.mark.parametrize(
    ("run", "traci"), [*((run, False) for run in RUNS), ("teleports", True), ("parking", True)]
)
def test_the_totals_are_those_of_sumos_outputs(tmp_path, run, traci):
    keywords, action = RUNS[run]
    (tmp_path / "thin.add.xml").write_text(THINNING)
    words = [f"--{name}-output={tmp_path / name}.xml" for name in ("tripinfo", "summary")]
    words += ["--tripinfo-output.write-unfinished", "--tripinfo-output.write-undeparted"]
    with make(small_city(tmp_path, **keywords), sumo_args=words, traci=traci) as env:
        infos = [info for _, _, info in played(env, action=action)[1:]]
    trips = ElementTree.parse(tmp_path / "tripinfo.xml").findall("tripinfo")
    losses = [float(trip.get("timeLoss")) + float(trip.get("departDelay")) for trip in trips]
    last = ElementTree.parse(tmp_path / "summary.xml").getroot()[-1].attrib
    assert any(float(trip.get("arrival")) < 0 for trip in trips)
    assert infos[-1]["time_loss"] == pytest.approx(mean(losses), abs=0.02)
    assert infos[-1]["teleports"] == int(last["teleports"])
    assert (infos[-1]["teleports"] > 0) == (run in ("teleports", "removals"))
    assert infos[-1]["waiting"] == int(last["halting"]) + int(last["waiting"])
    assert sum(info["throughput"] for info in infos) + infos[-1]["dropped"] == int(last["arrived"])


def test_a_vehicle_that_would_enter_too_fast_for_a_red_waits_for_the_green(tmp_path):
    fast = '<trip id="a" depart="5" from="top0A0.140.00" to="A0bottom0" departPos="40" '
    with make(small_city(tmp_path, demand=0, more=f'{fast}departSpeed="13"/>')) as env:
        env.reset(seed=0)
        infos = [env.step([stage])[4] for stage in (2, 2, 0, 0, 0, 0)]
    assert infos[1]["waiting"] == 1
    assert sum(info["throughput"] for info in infos) == 1


def counted(folder, cars, stages=(1,)):
    """Each step's counts and info. Stage 1 of the one junction keeps all but left turns at red.

    Args:
        cars: For each, its entry, its exit, its metres to the stop line, and whether it stands.
    """
    net = small_city(folder, metres=500).with_name("small.net.xml")
    length = {e.get("id"): float(e.get("length")) for e in ElementTree.parse(net).iter("lane")}
    trips = []
    for k, (entry, end, metres, stands) in enumerate(cars):
        road, index = f"{entry}.440.00", int(end == "A0top0")
        if (position := length[f"{road}_0"] - metres) < 0:
            road, index, position = entry, 0, position + length[f"{entry}_0"]
        stop = f'<stop lane="{road}_{index}" endPos="{position}" duration="999"/>' * stands
        trips.append(
            f'<trip id="{k}" depart="9" from="{road}" to="{end}" departLane="{index}" '
            f'departPos="{position}" departSpeed="{0 if stands else 10}">{stop}</trip>'
        )
    with make(small_city(folder, metres=500, demand=0, more="".join(trips))) as env:
        env.reset(seed=0)
        infos = [env.step([stage])[4] for stage in stages]
    names = [name.replace(".440.00", "") for name in env.unwrapped.scenario.system.state_names]
    counts = [{k: x for k, x in zip(names, info["state"], strict=True) if x} for info in infos]
    return counts, infos


@pytest.mark.parametrize(
    ("standing", "driving", "count"),
    [
        ([5, 100, 160], [], 3),
        ([], [40, 120, 160, 300], 2),  # a step's drive is 139 m
        ([5, 160, 220, 400], [], 2),  # the detectors end at 200 m
        ([5, 185, 220, 400], [], 4),  # a queue at their end is taken to go on
        ([220, 400], [185], 0),
    ],
)
def test_detectors_count_what_is_queued_or_a_step_away(tmp_path, standing, driving, count):
    cars = [("top0A0", "A0bottom0", metres, metres in standing) for metres in standing + driving]
    (counts,), (info,) = counted(tmp_path, cars)
    assert counts == ({"top0A0": count} if count else {})
    assert info["waiting"] == len(standing)


def test_a_shared_lane_is_split_by_the_turn_ratios_and_not_by_the_routes(tmp_path):
    """The last 60 m have a lane for each turn. Of three cars that enter before, one turns left."""
    right = [("left0A0", "A0bottom0", metres, True) for metres in (10, 100, 400)]
    (counts,), _ = counted(tmp_path, [*right, ("left0A0", "A0top0", 160, True)])
    assert counts == pytest.approx({"left0A0/right": 1 + 2 * 2 / 3, "left0A0/left": 2 / 3})


def test_delay_is_the_counted_vehicles_that_stay(tmp_path):
    cars = [("top0A0", "A0bottom0", 40, False), ("top0A0", "A0bottom0", 100, True)]
    counts, infos = counted(tmp_path, cars, stages=[1, 1, 0, 0])
    assert [own["top0A0"] for own in counts] == [2, 2, 1, 1]
    assert [info["delay"] for info in infos] == [0, 2, 1, 1]


def test_a_vehicle_that_cannot_enter_counts_as_delay(tmp_path):
    counts, infos = counted(tmp_path, [("top0A0", "A0bottom0", 100, True)] * 2, stages=[1, 1])
    assert counts == [{"top0A0": 1}] * 2
    assert [info["delay"] for info in infos] == [1, 2]


def test_excess_is_what_the_plain_model_does_not_allow_for(city):
    with make(city) as env, make(city, tolerance={"turn_ratio": 0.3, "max_outflow": 0.5}) as wide:
        infos, wider = ([info for _, _, info in played(own)] for own in (env, wide))
    scenario = env.unwrapped.scenario
    for before, info in pairwise(infos[1:]):
        drive = info["applied"], scenario.demand_bound, before["applied"]
        bound, _ = traffic_step(scenario.system, before["state"], *drive)
        assert info["excess"] == pytest.approx(np.maximum(info["state"] - bound, 0), abs=1e-9)
    stated, tolerant = (np.array([info["excess"] for info in own[1:]]) for own in (infos, wider))
    assert (tolerant <= stated + 1e-9).all()
    assert 0 < tolerant.sum() < stated.sum()
