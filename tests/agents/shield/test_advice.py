"""The shield's advice in SUMO helps a bad policy, and leaves alone what it cannot help."""

import re

import numpy as np
import pytest
from live_runs import SAMPLES, make, played
from small_city import small_city

from agents import Shield, evaluate
from agents.shield.advice import Advice
from agents.shield.limits import LimitAdvice
from monoenv.sumo.towns import write_town

pytest.importorskip("libsumo")
pytestmark = pytest.mark.filterwarnings("ignore:only .* of the demand")


def time_loss(policy, config, shield):
    return evaluate(policy, config, [0], shield=shield).means()["time_loss"]


@pytest.mark.parametrize(("policy", "most"), [("stuck", 0.6), ("random", 0.9)])
def test_it_rescues_more_than_the_red_limit_does(tmp_path, monkeypatch, policy, most):
    config = small_city(tmp_path, seconds=900, demand=3)
    advised = time_loss(policy, config, True)
    monkeypatch.setattr(Advice, "stage", lambda *_: None)
    monkeypatch.setattr(Advice, "arrow", lambda *_: None)
    assert advised < most * time_loss(policy, config, True)


def test_it_does_a_good_policy_no_harm_in_an_overloaded_town(tmp_path):
    config = write_town(tmp_path, 1001, signals=4, load=1.4, minutes=12)
    bare, shielded = (time_loss("pretrained", config, on) for on in (False, True))
    assert 60 < bare > shielded / 1.05


def test_it_acts_only_at_the_signal_whose_queue_is_at_risk(tmp_path):
    across = '<flow id="f" from="top0A0" to="A0bottom0" end="600" period="4"/>'
    along = '<flow id="g" from="right0B0" to="B0top1" end="600" period="30"/>'
    config = small_city(tmp_path, seconds=600, demand=0, more=across + along)
    with Shield(make(config, max_red=np.inf)) as env:
        infos = [info for *_, info in played(env, action=[2, 2])[1:]]
    overridden = sum(info["overridden"] for info in infos)
    assert {info["reason"] for info in infos} == {
        "",
        "at signal 'A0', a long queue has been neglected",
    }
    assert overridden[0] > 10
    assert overridden[1] == 0


def test_it_gives_up_a_queue_that_green_does_not_move(tmp_path):
    """A broken-down car blocks the lane, which the model cannot know."""
    (routes := tmp_path / "own.rou.xml").write_text(
        """<routes><vehicle id="v" depart="0" departPos="150"><route edges="EC CW"/>
        <stop lane="EC_0" endPos="-1" until="900"/></vehicle>
        <flow id="e" from="EC" to="CW" end="900" period="4"/>
        <flow id="n" from="NC" to="CS" end="900" period="20"/></routes>"""
    )
    keywords = {"max_red": np.inf, "end": 900, "sumo_args": ["--time-to-teleport=-1"]}
    with Shield(make([SAMPLES / "cross.net.xml", routes], **keywords)) as env:
        acted = [info["intervened"] for *_, info in played(env, action=[0])[1:]]
    assert any(acted)
    assert not any(acted[60:])


@pytest.mark.parametrize(
    ("keywords", "limit"),
    [
        ({"max_red": 60, "recall": True}, "the red limit"),
        ({"max_red": np.inf, "max_wait": {"pedestrian": 60}}, "max_wait for 'pedestrian'"),
    ],
)
def test_the_reason_names_the_limit_that_runs_out(monkeypatch, keywords, limit):
    monkeypatch.setattr(Advice, "stage", lambda *_: None)
    monkeypatch.setattr(LimitAdvice, "stage", lambda *_: None)
    with Shield(make(SAMPLES / "everyone.sumocfg", end=200, **keywords)) as env:
        infos = [info for *_, info in played(env, action=[0])[1:]]
    first = next(k for k, info in enumerate(infos) if info["intervened"])
    said = re.match(f"at signal 'C', {limit} runs out in (\\d) steps?,", infos[first]["reason"])
    if "recall" in keywords:  # a fifth step of 10 s, and the change's 13 s, would pass 60 s
        assert first + int(said[1]) == 5
    assert 1 <= int(said[1]) <= 3
