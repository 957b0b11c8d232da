"""`Controller` in a loop of the user's, against the env and against SUMO's record."""

import json
import math
import pickle
import re
import subprocess
import sys
import warnings
from contextlib import closing, contextmanager
from itertools import groupby
from pathlib import Path

import numpy as np
import pytest
from doc_blocks import blocks
from live_runs import lights_in, make
from small_city import small_city

from agents import Controller, Policy, Shield, make_policy
from agents.control.core import Core
from monoenv import InputError
from monoenv.signals.audit import Audit
from monoenv.sumo.run.process import find_sumo
from monoenv.sumo.run.session import Session

pytest.importorskip("libsumo")
pytestmark = pytest.mark.filterwarnings("ignore:only .* is certified")

ROOT = Path(__file__).parents[3]
SAMPLES = ROOT / "tests" / "samples"
EVERYONE, BASE = (SAMPLES / "live" / f"{name}.sumocfg" for name in ("everyone", "base"))
END = 600


@pytest.fixture(scope="module")
def city(tmp_path_factory):
    return small_city(tmp_path_factory.mktemp("city"), seconds=END)


@contextmanager
def running(config, traci=False, **more):
    options = {"configuration-file": str(config), "seed": "0", "route-steps": "0"}
    options |= {key.replace("_", "-"): str(value) for key, value in more.items()}
    with closing(Session(options, traci=traci)) as session:
        yield session.sumo


def drive(sumo, controller, end=END, stride=0):
    """What SUMO says that each signal shows, at each of its steps."""
    shown = {name: [] for name in sumo.trafficlight.getIDList()}
    while (now := sumo.simulation.getTime()) < end:
        if controller:
            controller.step()
        for name, states in shown.items():
            states += [sumo.trafficlight.getRedYellowGreenState(name)] * max(stride, 1)
        sumo.simulationStep(now + stride if stride else 0)
    return shown


def controlled(controller, config, end=END, **more):
    with running(config, **more) as sumo:
        controller.attach(sumo)
        return drive(sumo, controller, end)


def in_env(name, config, folder, **options):
    with make(config, outputs=False, traci=True, **options) as env:
        simulator = env.unwrapped.simulator
        simulator.record, policy = (
            folder / "lights.xml",
            make_policy(name.split("+")[0], simulator.city),
        )
        env = Shield(env) if name.endswith("+shield") else env
        observation, info = env.reset(seed=0)
        policy.reset([0])
        while simulator.episodes[0].now < END:
            observation, *_, info = env.step(policy.act(observation[None], info["state"][None]))
    return lights_in(simulator.record, END)


def faults(controller, shown, tick=1.0, red_limit=True):
    found = []
    for rules in controller._core.batch.city.rules:
        own = rules.program
        phases = [(state, tick * len(list(run))) for state, run in groupby(shown[rules.name])]
        limit = rules.max_red if red_limit else math.inf
        found += Audit(own.phases, own.foes, own.walkers).faults(phases, rules.min_green, limit)
    return found


def test_the_manuals_loop_gives_the_lights_of_the_env_and_loads_no_torch(city, tmp_path):
    ((_, code),) = blocks(ROOT / "docs" / "controller.md")
    assert len([line for line in code.splitlines() if line]) <= 10
    event = f'<timedEvent type="SaveTLSSwitchStates" dest="{tmp_path / "loop.xml"}"/>'
    (tmp_path / "record.xml").write_text(f"<additional>{event}</additional>")
    code = code.replace("city.sumocfg", str(city)).replace('["sumo"', f'["{find_sumo()[0]}"')
    code = code.replace('"--seed"', '"-a", "record.xml", "--seed"')
    code += "\nimport sys; assert 'torch' not in sys.modules"
    subprocess.run([sys.executable, "-c", code], cwd=tmp_path, check=True)
    shown = lights_in(tmp_path / "loop.xml", END)
    assert shown == in_env("pretrained+shield", city, tmp_path)
    assert all(len(set(states)) > 3 for states in shown.values())


@pytest.mark.parametrize(
    ("name", "options"),
    [("random+shield", {}), ("random", {"step": 3}), ("stuck+shield", {"step": 5, "max_red": 90})],
)
def test_libsumo_gives_the_lights_of_the_env(tmp_path, name, options):
    shown = controlled(Controller(name, EVERYONE, **options), EVERYONE)
    assert shown == in_env(name, EVERYONE, tmp_path, **options)


def test_a_run_folder_brings_its_shield_and_its_options(city):
    folder = SAMPLES / "run-v2-shared"
    controller = Controller(folder, city)
    assert controller._core.guard is not None
    assert not faults(controller, controlled(controller, city, 200))
    assert Controller(folder, city, shield=False)._core.guard is None


@pytest.mark.parametrize("tick", [0.25, 0.3, 2])
def test_the_rules_hold_at_any_step_length(tick):
    controller = Controller("random+shield", BASE)
    with warnings.catch_warnings():
        warnings.filterwarnings("error", ".* late")
        shown = controlled(controller, BASE, step_length=tick)
    assert not faults(controller, shown, tick) and len(set(shown["C"])) > 3


def test_skipped_steps_cut_no_change_short(monkeypatch):
    def skipping():
        controller = Controller("random", EVERYONE)
        with running(EVERYONE) as sumo:
            controller.attach(sumo)
            return faults(controller, drive(sumo, controller, stride=7), red_limit=False)

    with pytest.warns(UserWarning, match="late") as warned:
        assert not skipping()
    assert len(warned) == 1
    monkeypatch.setattr("agents.control.core.min", lambda *_: math.inf, raising=False)
    assert skipping()


@pytest.mark.parametrize("at", [10, 24, 29, 35, 41, 44])
def test_a_signal_is_taken_over_in_mid_run_by_a_full_change(at):
    controller = Controller("stuck", EVERYONE)
    with running(EVERYONE) as sumo:
        before = drive(sumo, None, 90 + at)["C"][1:]  # SUMO switches its own within a step
        controller.attach(sumo)
        after = drive(sumo, controller, 200)["C"]
    unsafe = faults(controller, {"C": before + after}, red_limit=False)
    assert not [fault for fault in unsafe if "green for only" not in fault]
    assert after[-1] == controller._core.batch.city.rules[0].stages[0]


def test_a_switch_by_someone_else_is_noticed_and_undone_safely():
    controller = Controller("stuck", BASE)
    first, second = controller._core.batch.city.rules[0].stages
    with running(BASE) as sumo:
        controller.attach(sumo)
        drive(sumo, controller, 52)
        sumo.trafficlight.setRedYellowGreenState("C", second)
        with pytest.warns(UserWarning, match="'C' does not show"):
            after = drive(sumo, controller, 100)["C"]
    assert (after[0], after[-1]) == (second, first)
    assert not faults(controller, {"C": after})


class Failing(Policy):
    def __init__(self, answer):
        self.answer, self.calls = answer, 0

    def act(self, observations, states):
        self.calls += 1
        return np.zeros((1, 1), int) if self.calls < 4 else self.answer()


@pytest.mark.parametrize("shield", [False, True])
@pytest.mark.parametrize(
    "answer", [lambda: 1 / 0, lambda: [[np.nan]], lambda: [[99]], lambda: None, lambda: [0, 0, 0]]
)
def test_a_policy_that_fails_is_replaced_by_a_fixed_cycle(answer, shield):
    controller = Controller(policy := Failing(answer), EVERYONE, shield=shield)
    with pytest.warns(UserWarning, match="at 30 s, the policy failed") as warned:
        shown = controlled(controller, EVERYONE, 500)
    assert sum("fixed cycle" in str(w.message) for w in warned) == 1 and policy.calls == 4
    assert not faults(controller, shown)
    assert set(shown["C"]) >= set(controller._core.batch.city.rules[0].stages)
    assert any(shown["C"][200:350] == shown["C"][200 + k : 350 + k] for k in range(40, 150))


@pytest.mark.parametrize("name", ["random+shield", "max-pressure-tuned", "timetable+shield"])
def test_a_restored_or_pickled_controller_goes_on_with_the_same_lights(city, tmp_path, name):
    whole = controlled(Controller(name, city), city, 300)
    for how in ("restore", "pickle", "forget"):
        controller = Controller(name, city)
        with running(city) as sumo:
            controller.attach(sumo)
            shown = drive(sumo, controller, 111)
            controller.save(tmp_path / "state.json")
            copy = (
                pickle.loads(pickle.dumps(controller))
                if how == "pickle"
                else Controller(name, city)
            )
            if how == "restore":
                copy.restore(tmp_path / "state.json")
            copy.attach(sumo)
            rest = drive(sumo, copy, 300)
        assert ({k: shown[k] + rest[k] for k in shown} == whole) == (how != "forget")


def test_it_goes_on_in_a_sumo_that_loads_its_own_saved_state(tmp_path):
    controller, state = Controller("random+shield", BASE), tmp_path / "sumo.xml"
    with running(BASE) as sumo:
        controller.attach(sumo)
        before = drive(sumo, controller, 101)["C"]
        controller.save(tmp_path / "state.json")
        sumo.simulation.saveState(str(state))
    with running(BASE, load_state=state, begin=101) as sumo, warnings.catch_warnings():
        warnings.filterwarnings("error", "at .* s")
        (copy := Controller("random+shield", BASE)).attach(sumo)
        copy.restore(tmp_path / "state.json")
        after = drive(sumo, copy, 400)["C"]
    assert not faults(copy, {"C": before + after}) and len(set(after)) > 3


def test_the_first_format_opens():
    controller = Controller("random+shield", BASE)
    controller.restore(SAMPLES / "controller-v1.json")
    core = controller._core
    assert "y" in core.step(core.progress.time, None)["C"]
    assert "y" not in core.step(core.lights.next_switch, None)["C"]


@pytest.mark.parametrize(
    ("options", "damage", "message"),
    [
        ({"step": 5}, {}, "the step is 10 s in the file, and 5 s here"),
        ({"policy": "timetable+shield"}, {}, "saved with another policy"),
        ({"shield": False}, {}, "the shield is on in the file, and off here"),
        ({"max_red": 90}, {}, "red limit 120 s in the file"),
        ({}, {"format": 2}, "format 2 is newer"),
        ({}, {"reds": [[[0, 1], [0, 0]]]}, "it has changed since it was saved"),
    ],
)
def test_a_state_that_does_not_fit_is_refused_and_changes_nothing(
    tmp_path, options, damage, message
):
    data = json.loads((SAMPLES / "controller-v1.json").read_text())
    (path := tmp_path / "state.json").write_text(json.dumps(data | damage))
    controller = Controller(**{"policy": "random+shield", "config": BASE} | options)
    with pytest.raises(InputError, match=f"state.json.*{re.escape(message)}"):
        controller.restore(path)
    assert isinstance(controller._core, Core) and controller._core.progress is None


def test_misuse_is_named(city):
    controller = Controller("random", city)
    with pytest.raises(InputError, match="call attach before step"):
        controller.step()
    with pytest.raises(InputError, match="nothing to save"):
        controller.save("never.json")
    with pytest.raises(InputError, match="takes a running traci or libsumo"):
        controller.attach(None)
    with (
        running(BASE) as sumo,
        pytest.raises(InputError, match="another city: it has no signal 'A0'"),
    ):
        controller.attach(sumo)
    with pytest.raises(InputError, match="SUMO runs the own programs itself"):
        Controller("own", city)
    with pytest.raises(InputError, match="'stepp'"):
        Controller("random", city, stepp=5)
