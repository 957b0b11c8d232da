"""Signals that keep their own programs, and ramp meters."""

import shutil

import numpy as np
import pytest
from live_runs import lights_in, make, played
from small_city import small_city
from street_runs import RAMP

from agents import Shield, evaluate, train, tuned
from agents.policies import metering
from agents.runs.setup import read_setup
from agents.shield.limits import LimitAdvice
from monoenv import InputError
from monoenv.envs.sumo.city import open_city

pytest.importorskip("libsumo")
pytestmark = pytest.mark.filterwarnings("ignore:only .* of the demand", "ignore:.*is broken")


def shown(config, folder, action, **keywords):
    with make(config, end=300, **keywords) as env:
        env.unwrapped.simulator.record = folder / "lights.xml"
        played(env, action=action)
        episode = env.unwrapped.simulator.episodes[0]
        signals = episode.session.sumo.trafficlight
        programs = {name: signals.getProgram(name) for name in signals.getIDList()}
    return lights_in(folder / "lights.xml", 300), programs, episode.totals


def test_a_signal_that_is_left_out_runs_as_it_does_alone(tmp_path):
    config = small_city(tmp_path)
    own = shown(config, tmp_path, [0, 0], programs="own")[0]
    for programs in ("agent", "actuated"):
        lights, running, _ = shown(config, tmp_path, [2], signals=["A0"], programs=programs)
        assert (lights["B0"] == own["B0"], running["B0"]) == (True, "0")
        assert lights["A0"] != own["A0"]
    whole, part = (open_city(config, signals=names) for names in (None, ["A0"]))
    assert list(part.uncontrolled) == ["B0"]
    # All who come from the north turn left, which is the movement 2.
    green = np.mean([state[2] in "Gg" for state in own["B0"][:280]])
    full, limited = (
        next(k for k in city.scenario.system.links if k.id.startswith("top1B0"))
        for city in (whole, part)
    )
    assert limited.kind == "unsignalised"
    assert limited.max_outflow == pytest.approx(green * full.max_outflow, rel=0.02)


def test_a_meter_gives_the_share_of_green_that_its_rate_asks_for(tmp_path):
    for level in range(6):
        lights = "".join(shown(RAMP, tmp_path, [level], max_red=60)[0]["meter"])
        assert lights.count("G") / 300 == pytest.approx(max(level / 5, 5 / 65), abs=0.03)
        assert "Gr" not in lights
        assert "yG" not in lights
        assert lights.count("Gyyyr") >= lights.count("Gy") - 1
        assert "r" * 58 not in lights


def test_any_rates_keep_the_signal_rules():
    assert evaluate("random", RAMP, [0], end=600, step=3).means()["signal_faults"] == 0


def test_alinea_holds_traffic_back_only_above_its_set_point(monkeypatch):
    changes = []
    for point in (0.05, 0.9):
        monkeypatch.setattr(metering, "SET_POINT", point)
        changes.append(evaluate("alinea", RAMP, [0], end=300).means()["stage_changes"])
    assert changes[0] > 5
    assert changes[1] == 0


def test_the_shield_opens_a_meter_for_its_queue(monkeypatch):
    def worst():
        with Shield(make(RAMP, end=300, max_queue={"ramp": 12})) as env:
            played(env, action=[0])
            return next(env.unwrapped.simulator.episodes[0].street.judge.findings(over=True))[1:]

    assert worst()[1]
    monkeypatch.setattr(LimitAdvice, "opens", lambda *_: [False])
    assert worst()[0] > 12


def test_a_run_from_before_its_meter_was_controlled_keeps_its_spaces(tmp_path):
    config = shutil.copytree(RAMP.parent, tmp_path / "live") / RAMP.name
    settings = tuned("shared", sumo=True, steps=4, model_steps=0, hyperparameters={"n_steps": 4})
    for name, meters in (("new", True), ("old", False)):
        train(open_city(config, end=100, meters=meters), tmp_path / name, settings)
    (tmp_path / "old" / "sumo.toml").write_text(f"format = 2\nconfig = ['{config}']\nend = 100")
    old, new = (read_setup(tmp_path / name).open_city() for name in ("old", "new"))
    assert (list(old.uncontrolled), len(old.meters), len(new.meters)) == (["meter"], 0, 1)
    assert evaluate(tmp_path / "new", new, [0]).means()["signal_faults"] == 0
    with pytest.raises(InputError, match="alinea needs a ramp meter"):
        evaluate("alinea", old, [0])
