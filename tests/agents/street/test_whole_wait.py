"""A wait at a signal is all the seconds stood there, also inside its junction and between looks."""

from collections import Counter
from unittest.mock import Mock

import pytest
from live_runs import SAMPLES
from street_runs import EVERYONE, waits_in, with_outputs

from agents.shield.limits import LimitAdvice
from monoenv.envs.sumo.city import open_city
from monoenv.sumo.run.travellers import Classes, Travellers

pytest.importorskip("libsumo")
pytestmark = pytest.mark.filterwarnings("ignore:only .* of the demand", "ignore:.*is broken")


def city(folder, net, flows):
    (routes := folder / "own.rou.xml").write_text(
        f'<routes><vType id="bus" vClass="bus"/>{flows}</routes>'
    )
    files = f'<net-file value="{SAMPLES / net}"/><route-files value="{routes}"/>'
    (config := folder / "own.sumocfg").write_text(
        f'<configuration>{files}<end value="600"/></configuration>'
    )
    return config


def test_a_walker_who_stands_and_shuffles_on_between_two_decisions_has_called():
    """SUMO's waiting time starts afresh with the shuffle, so at the decision it says 1 s."""
    approaches = open_city(EVERYONE).approaches
    travellers, person = Travellers({"C": 0}, approaches, {}, (), Classes()), Mock()
    sumo, person.getIDList.return_value = Mock(person=person), ["walker"]
    person.getRoadID.return_value, person.getNextEdge.return_value = "NC", ":C_w1"
    person.getWaitingTime.return_value = 0
    assert travellers.look(sumo, 0, ()) == []
    person.getRoadID.return_value, person.getNextEdge.return_value = ":C_w1", ":C_c0"
    for now, stood in enumerate([0, 0, 0, 0, 0, 0, 1, 2, 0, 1], 1):
        person.getWaitingTime.return_value = stood
        travellers.poll(sumo, now, (), {"pedestrian"})
    (walker,) = travellers.look(sumo, 10, ())
    assert (walker.waited, walker.called) == (3, 4)


def test_a_walkers_waits_at_two_crossings_of_one_signal_add_up(tmp_path):
    flows = (
        '<flow id="cars" from="NC" to="CS" end="600" period="30"/>'
        '<personFlow id="walkers" end="600" period="exp(0.08)" departPos="-30">'
        '<walk from="NC" to="CE" arrivalPos="10"/></personFlow>'
    )
    config = city(tmp_path, "arrows.net.xml", flows)
    result, _, places = with_outputs("own", config, tmp_path, max_wait={"pedestrian": 60})
    stood = [
        (own.get("id"), own.get("edge"))
        for own in places.iter("person")
        if own.get("edge").startswith(":") and float(own.get("speed")) < 0.1
    ]
    at_one, in_all = max(Counter(stood).values()), max(Counter(k for k, _ in stood).values())
    (verdict,) = result.findings()["verdicts"]
    assert at_one + 5 < verdict["worst"] == pytest.approx(in_all, abs=1)


@pytest.mark.parametrize(
    ("turn", "oncoming"),
    [('from="NC" to="CE"', 'from="SC" to="CN"'), ('from="WC" to="CN"', 'from="EC" to="CW"')],
    ids=["green is held", "green comes late"],
)
def test_a_bus_that_finds_no_gap_and_has_no_arrow(tmp_path, monkeypatch, turn, oncoming):
    flows = f'<flow id="cars" {oncoming} end="600" period="2" departSpeed="max"/>'
    flows += f'<flow id="line" type="bus" {turn} begin="40" end="500" period="93"/>'

    def longest():
        config = city(tmp_path, "cross.net.xml", flows)
        result, trips, _ = with_outputs("stuck+shield", config, tmp_path, max_wait={"bus": 40})
        (verdict,) = result.findings()["verdicts"]
        assert verdict["worst"] == waits_in(trips)["bus"]
        return verdict["worst"]

    assert longest() <= 40
    monkeypatch.setattr(LimitAdvice, "stage", lambda *_: None)
    assert longest() > 40
