"""Control from a few metres of detection, some of which fails."""

import pickle
import warnings
from contextlib import closing
from types import SimpleNamespace

import numpy as np
import pytest
from live_runs import SAMPLES, lights_in, make
from street_runs import detectors_on, opposed_turns

from agents import Controller, Shield, evaluate, make_policy
from agents.shield.advice import Advice
from monoenv import InputError
from monoenv.sensing import installed
from monoenv.sensing.survey_kernels import QUEUED
from monoenv.sumo.run.session import Session

pytest.importorskip("libsumo")
pytestmark = pytest.mark.filterwarnings("ignore:only .* of the demand")

CITY = SAMPLES / "everyone.sumocfg"
LANES = [f"{road}C_{k}" for road in "NESW" for k in (1, 2, 3)]


@pytest.mark.parametrize("tag", ["laneAreaDetector", "inductionLoop"])
def test_a_queue_is_followed_far_past_the_detector(tmp_path, tag):
    with make(CITY, detectors=detectors_on(tmp_path / "d.xml", LANES, tag)) as env:
        env.reset(seed=0)
        simulator, found = env.unwrapped.simulator, []
        north = [simulator.city.approaches.names.index(f"NC_{k}") for k in (1, 2, 3)]
        for stage in [2] * 9 + [0] * 9:
            env.step([stage])
            truth = simulator.episodes[0].session.sumo.edge.getLastStepHaltingNumber("NC")
            found.append((truth, simulator.surveys[0].seen.approaches[north, QUEUED].sum()))
    truth, estimate = found[8]
    assert truth > 15  # and 30 m of three lanes hold 12
    assert estimate == pytest.approx(truth, rel=0.4)
    assert found[-1][1] < truth / 2


@pytest.mark.filterwarnings("ignore:.*the detector")
def test_with_a_silent_one_it_is_said_and_the_lane_is_still_served(tmp_path):
    def run(name, silent=()):
        file = detectors_on(tmp_path / "d.xml", LANES, silent=silent)
        return evaluate(name, CITY, [0], end=600, detectors=file)

    own, whole = run("own"), run("pretrained+shield")
    assert not whole.findings()["failed_detectors"]
    silent = [f"{road}C_{k}" for road in "NS" for k in (1, 2)]
    with pytest.warns(UserWarning, match="the detector 'NC_1' has seen no one"):
        failed = run("pretrained+shield", silent)
    assert {own["detector"] for own in failed.findings()["failed_detectors"]} == set(silent)
    losses = [result.means()["time_loss"] for result in (whole, failed, own)]
    assert max(losses[:2]) < losses[2] / 2
    assert failed.means()["signal_faults"] == 0


@pytest.mark.filterwarnings("ignore:.*the detector")
@pytest.mark.parametrize("noticed", [True, False])
def test_only_once_it_is_noticed_does_a_silent_one_have_a_queue(tmp_path, monkeypatch, noticed):
    if not noticed:
        monkeypatch.setattr(installed, "_MISSED", np.inf)
    with make(CITY, detectors=detectors_on(tmp_path / "d.xml", LANES, silent=["NC_2"])) as env:
        env.reset(seed=0)
        for stage in [0, 0, 0, 2] * 12 + [2] * 8:
            env.step([stage])
        simulator = env.unwrapped.simulator
        truth = simulator.episodes[0].session.sumo.lane.getLastStepHaltingNumber("NC_2")
        lane = simulator.city.approaches.names.index("NC_2")
        estimate = simulator.surveys[0].seen.approaches[lane, QUEUED]
    assert truth >= 4
    assert estimate == pytest.approx(truth * noticed, rel=0.6)


@pytest.mark.parametrize(("likely", "arrow_first"), [(installed._LIKELY, True), (np.inf, False)])
def test_turns_that_no_detector_sees_get_their_arrow_first(
    tmp_path, monkeypatch, likely, arrow_first
):
    monkeypatch.setattr(installed, "_LIKELY", likely)
    monkeypatch.setattr(Advice, "stage", lambda *_: None)  # which also helps a stalled turn
    files, (main, arrow, cross) = opposed_turns(tmp_path, 6), range(3)
    with make(files, end=600) as plain:
        lanes = plain.unwrapped.simulator.city.approaches.names
    file = detectors_on(tmp_path / "d.xml", lanes)
    with Shield(make(files, max_red=np.inf, end=600, detectors=file)) as env:
        env.reset(seed=0)
        for stage in [cross] * 6 + [main] * 3:
            env.step([stage])
        simulator = env.unwrapped.simulator
        vehicle = simulator.episodes[0].session.sumo.vehicle
        inside = [k for k in vehicle.getIDList() if vehicle.getRoadID(k)[0] == ":"]
        assert sum(vehicle.getSpeed(k) < 1 for k in inside) >= 2
        env.step([cross])
        assert simulator.surveys[0].memory.held[0] == (arrow if arrow_first else cross)


class Blind:
    """A connection that knows only that there are no vehicles at the start."""

    vehicle = SimpleNamespace(getIDCount=lambda: 0)

    def __init__(self, sumo):
        self._sumo = sumo

    def __getattr__(self, name):
        return getattr(self._sumo, name)


def running(**more):
    return closing(
        Session({"configuration-file": str(CITY), "seed": "0", "route-steps": "0"} | more)
    )


def test_a_controller_reads_only_them_and_notices_a_stuck_one(tmp_path):
    file = detectors_on(tmp_path / "d.xml", LANES)
    controller = Controller("pretrained+shield", CITY, detectors=file)
    with running() as session, pytest.raises(InputError, match=r"no detector 'NC_1'.*d\.xml"):
        controller.attach(session.sumo)
    with running(**{"additional-files": str(file)}) as session:
        controller.attach(Blind(sumo := session.sumo))
        sumo.lanearea.overrideVehicleNumber("SC_1", 3)
        with warnings.catch_warnings(record=True, action="always") as said:
            for _ in range(300):
                controller.step()
                sumo.simulationStep()
    assert controller.failed_detectors == ["SC_1"]
    assert ["'SC_1'" in str(own.message) and "stuck" in str(own.message) for own in said] == [True]


@pytest.mark.filterwarnings("ignore:.*is broken")
def test_a_controller_with_every_keyword_gives_the_lights_of_the_env_across_a_save(tmp_path):
    file = detectors_on(tmp_path / "d.xml", LANES, "inductionLoop")
    keywords = {"detectors": file, "max_wait": {"pedestrian": 60, "bus": 40}, "signals": ["C"]}
    keywords |= {"weights": {"bus": 5}, "max_queue": {"NC": 2}, "end": 400}
    with make(CITY, outputs=False, **keywords) as bare:
        simulator, env = bare.unwrapped.simulator, Shield(bare)
        simulator.record, policy = (
            tmp_path / "lights.xml",
            make_policy("pretrained", simulator.city),
        )
        observation, info = env.reset(seed=0)
        for _ in range(40):
            observation, *_, info = env.step(policy.act(observation[None], info["state"][None]))
    controller, shown = Controller("pretrained+shield", CITY, **keywords), []
    with running(**{"additional-files": str(file)}) as session:
        controller.attach(session.sumo)
        for second in range(400):
            if second == 125:
                controller.save(tmp_path / "state.json")
                controller = Controller("pretrained+shield", CITY, **keywords)
                controller.restore(tmp_path / "state.json")
            if second in (125, 255):
                controller = pickle.loads(pickle.dumps(controller))
                controller.attach(session.sumo)
            shown.append(controller.step()["C"])
            session.sumo.simulationStep()
    assert shown == lights_in(simulator.record, 400)["C"]
    assert controller.broken_rules == ["max_queue NC=2"]
