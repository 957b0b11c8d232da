"""The baselines `webster` and `coordinated`, judged from SUMO's own record of its lights."""

import pickle
from dataclasses import replace
from itertools import accumulate, cycle, pairwise

import pytest
from live_runs import SAMPLES, as_sampled, edit, ours

from monoenv.envs.sumo import fixed_time
from monoenv.envs.sumo.city import open_city
from monoenv.errors import InputError
from monoenv.signals.audit import Audit
from monoenv.sumo.run import tools, webster

pytest.importorskip("libsumo")

NORTH_SOUTH, EAST_WEST = "GGgrrrGGgrrr", "rrrGGgrrrGGg"


def untuned(city, **settings):
    both = dict.fromkeys(fixed_time.TUNED, settings)
    return replace(city, planning=replace(city.planning, settings=both))


def faults(city, shown):
    """The start of the simulation may cut the first green short."""
    found = []
    for rules in city.rules:
        own, (first, *rest) = rules.program, shown[rules.name]
        audit = Audit(own.phases, own.foes, own.walkers)
        found += audit.faults([first, *rest])
        found += audit.faults([(first[0], first[1] + rules.min_green), *rest], rules.min_green)
    return found


@pytest.mark.parametrize(("scale", "words"), [(1, []), (1.5, []), (1, ["--scale", "1.5"])])
def test_a_crossroads_gets_websters_cycle_and_splits(cases, scale, words):
    flow = '<flow id="{0}" from="{0}C" to="C{1}" begin="0" end="600" vehsPerHour="{2}"/>'
    flows = ("N", "S", 600), ("S", "N", 240), ("E", "W", 300)
    (cases / "base.rou.xml").write_text(
        f"<routes>{''.join(flow.format(*f) for f in flows)}</routes>"
    )
    edit(cases / "cross.net.xml", 'duration="3" ', 'duration="6" ')
    city = untuned(open_city(cases / "base.sumocfg", sumo_args=words).with_demand(scale))
    shown = ours(city, cases / "record.xml", "webster")[2]["C"]

    ratios = [flow * (1.5 if words else scale) / 1800 for flow in (600, 300)]
    lost = 12
    length = (1.5 * lost + 5) / (1 - sum(ratios))
    greens = [(length - lost) * ratio / sum(ratios) for ratio in ratios]
    assert [t for _, t in shown[:4]] == pytest.approx([greens[0], 6, greens[1], 6], abs=0.7)
    assert shown[4:8] == shown[:4]


@pytest.mark.parametrize("case", ["everyone", "schedule", "turn-on-red", "ramp"])
def test_only_the_lengths_of_greens_change(cases, case):
    city = open_city(cases / f"{case}.sumocfg", end=400, min_green=7)
    shown = ours(untuned(city), cases / "record.xml", "webster")[2]
    assert not faults(city, shown)
    for rules in city.rules:
        pairs = list(zip(shown[rules.name][:-1], cycle(rules.program.phases), strict=False))
        assert all(new[0] == own[0] for new, own in pairs)
        assert {new[0] for new, own in pairs if new != own} <= set(rules.stages)
        assert any(new != own for new, own in pairs)


def test_a_stage_that_walkers_need_to_clear_is_not_shortened(cases, monkeypatch):
    """The walkers' green ends as an arrow gets priority, 15 s before the cross street starts."""
    net = cases / "arrows.net.xml"
    edit(net, '"5"  state="gGGgrrrrgGGgrrrrrrrr"', '"15" state="gGGGrrrrrrrrrrrrrrrr"')

    def arrow():
        fixed_time._plans.clear()
        city = untuned(open_city(cases / "everyone.sumocfg", end=300).with_demand(0.2))
        shown = ours(city, cases / "record.xml", "webster")[2]["C"][:-1]
        return {seconds for state, seconds in shown if state.startswith("gGGG")}

    assert min(arrow()) >= 15
    monkeypatch.setattr(fixed_time, "_clearances", lambda program: ())
    edit(net, "<net ", "<net  ")  # so that it is imported again
    assert max(arrow()) < 15


@as_sampled
@pytest.mark.parametrize(("phase", "state"), [(0, NORTH_SOUTH), (3, "rrryyyrrryyy")])
def test_a_plan_goes_on_from_a_saved_state(cases, phase, state):
    edit(cases / "state.xml", 'programID="0" phase="0"', f'programID="0" phase="{phase}"')
    city = untuned(open_city(cases / "saved-state.sumocfg"))
    shown = ours(city, cases / "record.xml", "webster")[2]["C"]
    assert shown[0][0] == state
    assert not faults(city, {"C": shown})
    assert shown[:4] == shown[4:8] == shown[8:12]
    assert max(seconds for _, seconds in shown) < 42


@as_sampled
def test_from_a_saved_state_a_signal_falls_into_step_by_holding_a_green(cases, monkeypatch):
    city = open_city(cases / "saved-state.sumocfg")
    plan = replace(city.planning.cycles["C"].with_greens([20, 14]), offset=7)
    monkeypatch.setattr(fixed_time, "plan_cycles", lambda *_, **__: {"C": plan})
    edit(cases / "state.xml", 'programID="0" phase="0"', 'programID="0" phase="1"')
    city = open_city(cases / "saved-state.sumocfg")
    shown = ours(city, cases / "record.xml", "coordinated")[2]["C"]
    starts = zip(shown, accumulate((t for _, t in shown), initial=0), strict=False)
    assert {time % 40 for (state, _), time in starts if state == NORTH_SOUTH} == {7}
    assert not faults(city, {"C": shown})


def test_coordinated_signals_share_a_cycle_and_have_the_tools_offsets(tmp_path):
    city = untuned(open_city(SAMPLES.with_name("sumo") / "town.sumocfg", end=1000))
    shown = ours(pickle.loads(pickle.dumps(city)), tmp_path / "record.xml", "coordinated")[2]
    net = city.files[city.staged["net-file"]]
    plans = fixed_time.plans_for(city.planning, "coordinated", net, 1.0, city.digest)
    assert not faults(city, shown)
    assert len({plan.offset for plan in plans.values()}) > 1
    (common,) = {plan.seconds for plan in plans.values()}
    for name, plan in plans.items():
        ends = zip(shown[name][1:], accumulate(t for _, t in shown[name]), strict=False)
        starts = [time for (state, _), time in ends if state == plan.phases[0][0]]
        assert {b - a for a, b in pairwise(starts)} == {common}
        assert starts[0] % common == plan.offset


def test_a_plan_is_made_once_and_a_tool_that_fails_is_named(cases, monkeypatch):
    city, record = open_city(cases / "base.sumocfg", end=50), cases / "record.xml"
    first = ours(city, record, "webster")[2]
    (broken := cases / "broken.py").write_text("raise RuntimeError('no green light')")
    monkeypatch.setattr(tools, "find_tool", lambda name: broken)
    assert ours(city, record, "webster")[2] == first
    with pytest.raises(InputError, match=r"tlsCycleAdaptation.py failed: .*no green light$"):
        ours(city.with_demand(0.7), record, "webster")


def test_a_tool_is_found_under_sumo_home(tmp_path, monkeypatch):
    monkeypatch.setenv("SUMO_HOME", str(tmp_path))
    with pytest.raises(InputError, match=r"set SUMO_HOME to the folder that holds tools/own\.py"):
        tools.find_tool("own.py")
    (tmp_path / "tools").mkdir()
    (tmp_path / "tools" / "own.py").touch()
    assert tools.find_tool("own.py") == tmp_path / "tools" / "own.py"


def test_a_brief_stage_keeps_its_length_or_gets_the_minimum_green():
    own = webster.Cycle((("Grr", 30), ("rGr", 6), ("rrG", 3)), {0: 5, 1: 5, 2: 5})
    assert [t for _, t in own.without_brief(10).with_greens([12]).phases] == [12, 6, 5]
    assert own.without_brief(40).least == own.least


@pytest.mark.parametrize("wanted", [[0, 0], [40, 2], [9, 30]])
def test_greens_fill_a_common_cycle_and_keep_their_least(wanted):
    own = webster.Cycle((("Gr", 30), ("yr", 3.5), ("rG", 30), ("ry", 3)), {0: 5, 2: 8})
    plan = own.with_greens(wanted, 31)
    (a, b, c, d) = (seconds for _, seconds in plan.phases)
    assert (a + b + c + d, b, d, a >= 5, c >= 8) == (31, 3.5, 3, True, True)
