"""No one waits past their class's limit behind the shield, by SUMO's own record of their trips."""

import random
import re

import pytest
from intergreen_judge import drawn_junction
from live_runs import lights_in, make
from street_runs import EVERYONE, waits_in, with_outputs

from agents import Shield
from monoenv import InputError
from monoenv.signals.rules import SignalRules

pytest.importorskip("libsumo")
pytestmark = pytest.mark.filterwarnings("ignore:only .* of the demand")

LIMITS = {"pedestrian": 60, "bus": 40}


@pytest.mark.parametrize("policy", ["random+shield", "stuck+shield"])
def test_the_limits_hold_and_their_allowance_is_used(tmp_path, policy):
    result, trips, _ = with_outputs(policy, EVERYONE, tmp_path, max_wait=LIMITS, end=600)
    waits = waits_in(trips)
    assert waits["pedestrian"] <= 60
    assert waits["bus"] <= 40
    assert waits["pedestrian"] > 50 or policy.startswith("random")
    assert result.means()["signal_faults"] == 0
    assert [(own["kept"], own["runs"]) for own in result.findings()["verdicts"]] == [(1, 1)] * 2


def test_without_the_guard_they_are_broken_and_that_is_said(tmp_path, monkeypatch):
    monkeypatch.setattr(SignalRules, "_waits", lambda self: ())
    monkeypatch.setattr("agents.shield.limits.LimitAdvice.stage", lambda *_: None)
    with pytest.warns(UserWarning, match="the rule max_wait .* is broken"):
        result, trips, _ = with_outputs(
            "stuck+shield", EVERYONE, tmp_path, max_wait=LIMITS, end=600
        )
    waits = waits_in(trips)
    for verdict, (kind, limit) in zip(result.findings()["verdicts"], LIMITS.items(), strict=True):
        assert verdict["kept"] == 0
        assert limit < verdict["worst"] == pytest.approx(waits[kind], abs=2)


@pytest.mark.parametrize("limits", [{"bus": 10}, {"bus": 12, "pedestrian": 15}])
def test_limits_that_cannot_be_kept_are_refused_with_the_least_that_can(limits):
    with pytest.raises(InputError, match=r"signal 'C'.*least that works") as refusal:
        make(EVERYONE, max_wait=limits)
    least = {kind: int(text) for kind, text in re.findall(r"(\w+)=(\d+)", str(refusal.value))}
    assert least.keys() == limits.keys()
    Shield(make(EVERYONE, max_wait=least))
    with pytest.raises(InputError, match="least that works"):
        make(EVERYONE, max_wait={kind: seconds - 1 for kind, seconds in least.items()})


def test_a_refusal_names_the_longest_step_that_keeps_the_limits():
    limits = {"bus": 32, "pedestrian": 45}
    with pytest.raises(InputError, match=r"with a step of (\d+) s") as refusal:
        make(EVERYONE, max_wait=limits)
    step = int(re.search(r"step of (\d+) s", str(refusal.value))[1])
    Shield(make(EVERYONE, max_wait=limits, step=step))
    for longer in range(step + 1, 11):
        with pytest.raises(InputError, match="least that works"):
            make(EVERYONE, max_wait=limits, step=longer)
    with pytest.raises(InputError, match=r"least that works is bus=\d+$"):
        make(EVERYONE, max_wait={"bus": 10})


def test_a_red_limit_that_cannot_be_kept_is_refused_too():
    with pytest.raises(InputError, match=r"signal 'C'.*Raise max_red to (\d+) s") as refusal:
        Shield(make(EVERYONE, max_red=25))
    least = int(re.search(r"to (\d+) s", str(refusal.value))[1])
    assert SignalRules.red_keeper(make(EVERYONE, max_red=least).unwrapped.simulator.city.rules[0])
    assert (
        make(EVERYONE, max_red=least - 1).unwrapped.simulator.city.rules[0].shortfall()[0] == least
    )


def longest_at_red(net, places, lights, lines):
    """The most seconds from when a bus stood before its turn's red until that turned green."""
    network, since, longest = pytest.importorskip("sumolib").net.readNet(str(net)), {}, 0
    first = {}
    for second in places:
        now = round(float(second.get("time")))
        for bus in second.iterfind("vehicle[@type='bus']"):
            a, b, to = lines[int(bus.get("id")[1:].partition(".")[0])]
            turn = network.getEdge(f"{a}_{b}").getOutgoing().get(network.getEdge(to))
            entered = first.setdefault(bus.get("id"), now) == now  # it starts from a stand
            if entered or not turn or not bus.get("lane").startswith(f"{a}_{b}_"):
                continue
            if lights[now][turn[0].getTLLinkIndex()] in "Gg":
                since.pop(bus.get("id"), None)
            elif bus.get("id") in since or float(bus.get("speed")) < 0.1:
                longest = max(longest, now + 1 - since.setdefault(bus.get("id"), now))
    return longest


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*max_wait bus")  # one that gives way may stand at green too
@pytest.mark.parametrize("seed", [3, 9])
def test_the_least_limits_hold_at_other_junctions_with_crossings(tmp_path, seed):
    """Each walker crosses one road, and buses share their lanes with cars."""
    net, routes = drawn_junction(random.Random(seed), tmp_path)
    flows = re.findall(r'from="(\w+)_(\w)" to="(\w+)"', routes.read_text())
    more = '<vType id="bus" vClass="bus"/>' + "".join(
        f'<flow id="b{k}" type="bus" from="{a}_{b}" to="{to}" end="600" period="exp(0.01)"/>'
        for k, (a, b, to) in enumerate(flows[::5])
    )
    more += "".join(
        f'<personFlow id="{a}" end="600" period="exp(0.02)" departPos="-20">'
        f'<walk from="{a}_{b}" to="{b}_{a}" arrivalPos="10"/></personFlow>'
        for a, b in sorted({flow[:2] for flow in flows})
    )
    routes.write_text(routes.read_text().replace("<routes>", f"<routes>{more}"))
    files = f'<net-file value="{net}"/><route-files value="{routes}"/><end value="600"/>'
    (config := tmp_path / "j.sumocfg").write_text(f"<configuration>{files}</configuration>")
    with pytest.raises(InputError, match="least that works") as refusal:
        make(config, max_wait={"pedestrian": 1, "bus": 1})
    limits = {kind: int(text) for kind, text in re.findall(r"(\w+)=(\d+)", str(refusal.value))}
    event = f'<timedEvent type="SaveTLSSwitchStates" dest="{tmp_path / "lights.xml"}"/>'
    (tmp_path / "lights.add.xml").write_text(f"<additional>{event}</additional>")
    config.write_text(
        config.read_text().replace("<end", '<additional-files value="lights.add.xml"/><end')
    )
    _, trips, places = with_outputs(
        "random+shield", config, tmp_path, max_wait=limits, outputs=True
    )
    at_red = longest_at_red(net, places, lights_in(tmp_path / "lights.xml", 600)["C"], flows[::5])
    assert 20 < waits_in(trips)["pedestrian"] <= limits["pedestrian"]
    assert 20 < at_red <= limits["bus"]
