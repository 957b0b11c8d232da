"""The red limit skips what no one calls. SUMO's own counts of standing time judge the rest."""

from xml.etree import ElementTree

import pytest
from live_runs import SAMPLES, make

from agents import Shield, evaluate
from monoenv import InputError
from monoenv.signals.red_limit import RedKeeper
from monoenv.sumo.run.vehicles import Others

pytest.importorskip("libsumo")

LIMIT, END = 70, 600
MAIN = f'<flow id="main" from="NC" to="CS" end="{END}" period="12"/>'
CAR = '<trip id="it" depart="135" from="EC" to="CW"/>'
TOO_FAST = '<trip id="it" depart="135" from="EC" to="CW" departPos="30" departSpeed="13"/>'
WALKER = (
    '<person id="it" depart="135" departPos="{}"><walk from="{}" to="{}" arrivalPos="{}"/></person>'
)
CALLERS = {
    "a car": ("cross.net.xml", CAR),
    "a car that could not stop if it entered": ("short.net.xml", TOO_FAST),
    "a walker": ("arrows.net.xml", WALKER.format(230, "NC", "CN", 5)),
    "a walker from the far side": (
        "arrows.net.xml",
        WALKER.format(5, "CN", "NC", 230),
    ),
}


def files(folder, net, other):
    (routes := folder / "own.rou.xml").write_text(f"<routes>{MAIN}{other}</routes>")
    return [SAMPLES / net, routes]


def stuck(folder, net, other, **keywords):
    """Return the steps at which the shield acted, and for how long "it" waited."""
    trips = folder / "trips.xml"
    words = (
        f"--tripinfo-output={trips}",
        "--time-to-teleport=-1",
        "--pedestrian.striping.jamtime=-1",
    )
    keywords |= {"sumo_args": words, "max_red": LIMIT, "end": END}
    with Shield(make(files(folder, net, other), **keywords)) as env:
        env.reset(seed=0)
        acted = [t for t in range(0, END, 10) if env.step([0])[4]["intervened"]]
    it = ElementTree.parse(trips).find("*[@id='it']")
    if it is None:
        return acted, END
    return acted, float(it.find("walk").get("timeLoss")) if it.tag == "personinfo" else sum(
        float(it.get(key)) for key in ("waitingTime", "departDelay")
    )


@pytest.mark.parametrize("who", CALLERS)
def test_no_one_waits_past_the_limit_and_no_one_is_served_in_vain(tmp_path, monkeypatch, who):
    acted, waited = stuck(tmp_path, *CALLERS[who])
    assert 30 < waited <= LIMIT
    assert 135 < min(acted) <= max(acted) < 135 + 2 * LIMIT
    with monkeypatch.context() as broken:
        broken.setattr(RedKeeper, "take", lambda self, value: value)
        assert stuck(tmp_path, *CALLERS[who])[1] > LIMIT
    if who != "a car":
        monkeypatch.setattr(Others, "lanes", lambda self, held_out: [])
        assert stuck(tmp_path, *CALLERS[who])[1] > LIMIT


def test_with_recall_a_movement_is_served_though_no_one_comes(tmp_path):
    assert stuck(tmp_path, "cross.net.xml", "")[0] == []
    assert len(stuck(tmp_path, "cross.net.xml", "", recall=True)[0]) >= END // (LIMIT + 10)


def test_a_red_is_measured_while_someone_is_there_or_with_recall_always(tmp_path):
    def measured(other, **keywords):
        with make(files(tmp_path, "cross.net.xml", other), end=300, **keywords) as env:
            found = evaluate("stuck", env.unwrapped.simulator.city, [0]).means()
        return found["longest_red"], found["signal_faults"] > 0

    assert measured("") == (10, False)
    assert measured("", recall=True) == (300, True)
    assert measured(CAR) == (pytest.approx(300 - 135, abs=15), True)


def test_recall_is_a_flag(cli):
    with pytest.raises(InputError, match="recall is True or False"):
        make(SAMPLES / "base.sumocfg", recall="yes")
    words = "eval", "stuck+shield", "--scenario", SAMPLES / "base.sumocfg", "--episodes", 1
    assert cli(*words, "--recall")[0] == 0
