"""What the survey says of each lane, against what SUMO itself has there and then does."""

import pickle

import numpy as np
import pytest
from live_runs import SAMPLES, make
from small_city import small_city

from agents import make_policy
from monoenv import InputError
from monoenv.sensing import survey_kernels as columns
from monoenv.sensing.sensor import Readings
from monoenv.sensing.survey import surveys_of
from monoenv.sumo.towns import write_town

pytest.importorskip("libsumo")

NORTH, EAST = 0, 1  # the stages of the crossroads


def crossroads(folder, traffic, net="cross.net.xml", **keywords):
    (routes := folder / "own.rou.xml").write_text(f"<routes>{traffic}</routes>")
    keywords |= {"sumo_args": ["--time-to-teleport=-1"], "end": 900}
    return make([SAMPLES / net, routes], **keywords)


def flow(start, end, period):
    ends = f'from="{start}" to="{end}"'
    return f'<flow id="{start}{end}" {ends} end="900" period="{period}" departSpeed="max"/>'


def inside(env):
    simulator = env.unwrapped.simulator
    return simulator.surveys[0], simulator.episodes[0].session.sumo


def service(survey, lane, stage):
    a, services = survey.approaches.names.index(lane), survey.approaches.tables.services
    (s,) = (s for s in range(*services.first[a : a + 2]) if services.stage[s] == stage)
    return a, s


def test_the_forecast_is_what_a_green_then_clears(tmp_path):
    with crossroads(tmp_path, flow("NC", "CS", 30) + flow("EC", "CW", 4)) as env:
        env.reset(seed=0)
        for _ in range(7):
            env.step([NORTH])
        survey, sumo = inside(env)
        a, s = service(survey, "EC_0", EAST)
        there = set(sumo.edge.getLastStepVehicleIDs("EC"))
        assert survey.seen.approaches[a, columns.QUEUED] >= sumo.edge.getLastStepHaltingNumber("EC")
        assert survey.seen.start[s] == 3
        for expected in survey.seen.cleared[s, :2].copy():
            env.step([EAST])
            gone = there - set(sumo.edge.getLastStepVehicleIDs("EC"))
            assert len(gone) > 2
            assert expected == pytest.approx(len(gone), abs=1.5)


@pytest.mark.parametrize(("end", "in_the_way"), [("A0B0", False), ("B0right0", True)])
def test_a_queue_past_the_end_of_most_trips_takes_none_of_their_room(tmp_path, end, in_the_way):
    traffic = flow("left0A0", end, 5) + flow("top0A0", "B0right0", 60)
    with make(small_city(tmp_path, demand=0, metres=110, more=traffic)) as env:
        env.reset(seed=0)
        survey, sumo = inside(env)
        pocket = [k for k in sumo.lane.getIDList() if k.startswith("A0B0.")]
        survey.look(Readings(pocket, [5.0] * len(pocket), [0.0] * len(pocket)), np.zeros(0))
    a = survey.approaches.names.index("left0A0.50.00_0")
    assert (survey.seen.approaches[a, columns.ROOM] < 10) == in_the_way


def test_a_full_exit_and_a_queue_that_does_not_move_clear_nothing(tmp_path):
    broken_down = """<vehicle id="v" depart="0"><route edges="EC CW"/>
        <stop lane="CW_0" endPos="30" until="400"/></vehicle>"""
    traffic = broken_down + flow("NC", "CS", 30) + flow("EC", "CW", 3)
    with crossroads(tmp_path, traffic, "short.net.xml") as env:
        env.reset(seed=0)
        survey, _ = inside(env)
        a, s = service(survey, "EC_0", EAST)
        assert survey.seen.approaches[a, columns.ROOM] == columns.AMPLE
        for _ in range(20):
            env.step([EAST])
        assert survey.seen.approaches[a, columns.ROOM] < 1
        assert survey.seen.approaches[a, columns.LENGTH] == 1
        assert survey.memory.stalled[s] == 1
        assert survey.memory.overflow[a] > 100
        assert survey.seen.cleared[s].max() < 0.5
        for _ in range(25):
            env.step([EAST])
        assert survey.memory.stalled[s] < 0.5
        assert survey.seen.cleared[s, 1] > 1


@pytest.mark.parametrize("number", [2, 3, 9])
def test_whoever_stands_first_before_a_signal_calls_their_movement(tmp_path, number):
    """These towns have pockets, short edges and joined signals. SUMO knows each vehicle's way."""
    with make(write_town(tmp_path, number, minutes=5)) as env:
        env.reset(seed=0)
        env.action_space.seed(0)
        (survey, sumo), city, checked = inside(env), env.unwrapped.simulator.city, 0
        starts = survey.approaches.tables.stages.first_movement
        first = dict(zip((rules.name for rules in city.rules), starts, strict=False))
        for _ in range(30):
            env.step(env.action_space.sample())
            for name in sumo.vehicle.getIDList():
                for signal, i, metres, _ in sumo.vehicle.getNextTLS(name)[:1]:
                    if metres < 30:
                        assert survey.seen.called[first[signal] + i], (name, signal, i)
                        checked += 1
        assert checked > 100


def test_max_wave_serves_the_most_vehicles_within_50_metres(tmp_path):
    with crossroads(
        tmp_path, flow("NC", "CS", 6) + flow("EC", "CW", 7) + flow("WC", "CE", 9)
    ) as env:
        policy = make_policy("max-wave", env.unwrapped.simulator.city)
        observation, info = env.reset(seed=0)
        (_, sumo), held, served = inside(env), NORTH, set()
        for _ in range(60):
            waves = [0, 0]
            for name in sumo.vehicle.getIDList():
                if (road := sumo.vehicle.getRoadID(name)) in ("NC", "EC", "WC"):
                    waves[road != "NC"] += sumo.vehicle.getNextTLS(name)[0][2] <= 50
            held = held if waves[0] == waves[1] else int(np.argmax(waves))
            action = policy.act(observation[None], info["state"][None])
            assert action.tolist() == [[held]]
            observation, *_, info = env.step(action)
            served.add(held)
        assert served == {NORTH, EAST}
        with pytest.raises(InputError, match="max-wave reads the lanes"):
            policy.act(observation[None], np.array(info["state"])[None])


def test_a_measured_state_is_an_array_like_any_other(tmp_path):
    with make(small_city(tmp_path, demand=3)) as env:
        env.reset(seed=0)
        old, state = [env.step([0, 0])[4]["state"] for _ in range(8)][-2:]
        assert surveys_of(state[None]) == env.unwrapped.simulator.surveys
        assert type(state) is np.ndarray
        np.testing.assert_array_equal(stored := pickle.loads(pickle.dumps(state)), state)
        for other in (old, stored, state.copy(), state + 1, state[::-1]):
            assert surveys_of(other[None]) is None
