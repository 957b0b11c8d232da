"""Turns that wait inside a junction get their arrow before the cross traffic starts."""

from itertools import pairwise

import numpy as np
import pytest
from live_runs import SAMPLES, make, played
from street_runs import detectors_on, opposed_turns

from agents import Shield
from agents.shield.advice import Advice
from agents.shield.limits import LimitAdvice
from monoenv.sensing.sensor import Readings
from monoenv.signals.red_limit import RedKeeper

pytest.importorskip("libsumo")
pytestmark = pytest.mark.filterwarnings("ignore:only .* of the demand")

MAIN, ARROW, CROSS = range(3)
TRAPPED = "at signal 'C', turns would be trapped inside the junction"
AHEAD, LEFT = ":C_1_1", ":C_3_0"  # inside the junction, from the lane that they share
# What follows the main stage: more green for the whole lane, or for the left turns alone.
LAGGING = "yyyyrrrryyyyrrrr", "GGGGrrrrrrrrrrrr", "yyyyrrrrrrrrrrrr"
LEFTS = "yyygrrrryyygrrrr", "rrrGrrrrrrrGrrrr", "rrryrrrrrrryrrrr"


def shared_lane(folder, arrow, traffic):
    """Return a crossroads where the left turns share a lane with traffic that goes straight."""
    phases = '{}"/><phase duration="9" state="{}"/><phase duration="3" state="{}'.format(*arrow)
    text = (SAMPLES.parent / "sumo-cases" / "cross.net.xml").read_text()
    (net := folder / "own.net.xml").write_text(text.replace("yyyyrrrryyyyrrrr", phases))
    (routes := folder / "own.rou.xml").write_text(f"<routes>{traffic}</routes>")
    return [net, routes]


def mix(seconds_between_turns):
    """Return traffic that starts after a minute. With 60, most of the shared lane goes straight."""
    flows = ("NC", "CS", 9), ("NC", "CE", seconds_between_turns), ("EC", "CW", 9)
    return "".join(
        f'<flow id="{a}{b}" from="{a}" to="{b}" begin="60" end="600" period="{period}"/>'
        for a, b, period in flows
    )


def test_a_crowd_of_them_does(tmp_path):
    with Shield(make(opposed_turns(tmp_path, 15), max_red=np.inf, end=600)) as env:
        env.reset(seed=0)
        survey = env.unwrapped.simulator.surveys[0]
        sumo, advised = env.unwrapped.simulator.episodes[0].session.sumo, env._guard._advice
        assert advised.arrow(survey, 0) is None
        for _ in range(8):
            env.step([MAIN])
        names = sumo.vehicle.getIDList()
        inside = [k for k in names if sumo.vehicle.getRoadID(k)[0] == ":"]
        standing = sum(sumo.vehicle.getSpeed(k) < 1 for k in inside)
        assert survey.seen.trapped.tolist() == [0, 0, standing, standing]
        survey.seen.trapped[CROSS] = 3
        assert env.step([CROSS])[4]["reason"] == TRAPPED
        assert survey.memory.held[0] == ARROW


@pytest.mark.parametrize("arrow", [LAGGING, LEFTS])
@pytest.mark.parametrize("seconds_between_turns", [3, 60])
@pytest.mark.parametrize(
    ("vehicles", "arrow_first"),
    [
        ([(LEFT, 6, 0)], False),
        ([(AHEAD, 2, 0)], True),
        ([(LEFT, 6, 0), (AHEAD, 1, 4)], True),
        ([(LEFT, 6, 0), (AHEAD, 15, 9)], False),
        ([(LEFT, 6, 5), (AHEAD, 1, 4)], False),
        ([(AHEAD, 2, 0), ("CS_1", 4, 0)], False),
        ([(LEFT, 6, 0), (AHEAD, 1, 0), ("CS_1", 4, 0)], True),
    ],
    ids=["a turn", "wedged", "braking", "gone by", "both move", "a full exit", "and a turn"],
)
def test_so_does_one_that_wedges_in_the_traffic_behind_it(
    tmp_path, arrow, seconds_between_turns, vehicles, arrow_first
):
    files = shared_lane(tmp_path, arrow, mix(seconds_between_turns))
    if ("CS_1", 4, 0) in vehicles and seconds_between_turns == 3:
        arrow_first = True  # a full exit that few take is not taken to stop their lane
    with Shield(make(files, max_red=np.inf, end=600)) as env:
        env.reset(seed=0)
        env.step([MAIN])
        survey = env.unwrapped.simulator.surveys[0]
        survey.look(Readings(*zip(*vehicles, strict=True)), np.array([MAIN], float))
        env.step([CROSS])
        assert survey.memory.held[0] == (ARROW if arrow_first else CROSS)


@pytest.mark.parametrize("arrow", [LAGGING, LEFTS])
@pytest.mark.parametrize(("end", "lane"), [("CS", AHEAD), ("CE", LEFT)])
def test_such_a_vehicle_is_seen_in_sumo(tmp_path, arrow, end, lane):
    traffic = f'<trip id="v" from="NC" to="{end}" depart="0" departLane="1"/>' + mix(60)
    with Shield(make(shared_lane(tmp_path, arrow, traffic), max_red=np.inf, end=600)) as env:
        env.reset(seed=0)
        env.step([MAIN])
        simulator = env.unwrapped.simulator
        vehicles = simulator.episodes[0].session.sumo.vehicle
        vehicles.moveTo("v", lane, 2)
        vehicles.setSpeed("v", 0)
        vehicles.setSpeedMode("v", 0)
        vehicles.setLaneChangeMode("v", 0)
        env.step([MAIN])
        assert vehicles.getLaneID("v") == lane
        env.step([CROSS])
        assert simulator.surveys[0].memory.held[0] == (ARROW if lane == AHEAD else CROSS)


def before_the_cross_traffic(folder, detectors=False, **keywords):
    """Return the stages that it follows, under an agent that never leaves the main stage."""
    (routes := folder / "cross.rou.xml").write_text(
        '<routes><trip id="v" from="EC" to="CW" depart="0"/></routes>'
    )
    files = [*opposed_turns(folder, 6), routes]
    if detectors:
        with make(files, end=600) as plain:
            lanes = plain.unwrapped.simulator.city.approaches.names
        keywords["detectors"] = detectors_on(folder / "d.xml", lanes)
    with Shield(make(files, end=300, **keywords)) as env:
        stages = [int(info["applied"][0]) for *_, info in played(env, action=[MAIN])[1:]]
    return {a for a, b in pairwise(stages) if a != b == CROSS}


@pytest.mark.parametrize("guarded", [True, False])
@pytest.mark.parametrize("detectors", [True, False])
def test_the_arrow_comes_before_the_red_limit_ends_a_stage(
    tmp_path, monkeypatch, detectors, guarded
):
    monkeypatch.setattr(Advice, "stage", lambda *_: None)
    if not guarded:
        monkeypatch.setattr(RedKeeper, "has_time_for", lambda *_: True)
    before = before_the_cross_traffic(tmp_path, detectors, max_red=80)
    assert before == {ARROW if guarded else MAIN}


@pytest.mark.parametrize("guarded", [True, False])
@pytest.mark.parametrize("advice", [Advice, LimitAdvice])
def test_and_before_the_shields_own_advice_does(tmp_path, monkeypatch, advice, guarded):
    def cross_after_a_while(_, survey, *__):
        return CROSS if survey.memory.green[0] >= 80 or survey.memory.held[0] == ARROW else None

    monkeypatch.setattr(Advice, "stage", lambda *_: None)
    monkeypatch.setattr(advice, "stage", cross_after_a_while)
    if not guarded:
        monkeypatch.setattr(Advice, "traps", lambda *_: False)
    assert before_the_cross_traffic(tmp_path, max_red=np.inf) == {ARROW if guarded else MAIN}
