"""The bare env's signal rules under random actions, from SUMO's own record of its lights."""

from dataclasses import replace

import pytest
from live_runs import broken_rules, lights_in, make, played
from sumo_lights import CASES, case

from monoenv.sumo.run.process import call_sumo

pytest.importorskip("libsumo")

END = 600
FOLLOW = "monoenv.signals.lights._follow"
# Programs for the plain crossroads.
WRITTEN = {
    "long all-red": "GGGgrrrr 30 yyyyrrrr 3 rrrrrrrr 12 rrrrGGGg 30 rrrryyyy 3 rrrrrrrr 7",
    "red and yellow": "GGGgrrrr 20 yyygrrrr 4 rrrGrrrr 8 rrryrrrr 4 rrrruuuu 2 "
    "rrrrGGGg 20 rrrryyyy 4 rrrrrrrr 1 uuuurrrr 2",
}
SAMPLES = "crossing-clearance", "nema-rings", "bus-lane-signal", "waut-overrides-plan"


def inputs(name, city, folder):
    """A case's network, additional files and routes."""
    if name == "small":
        return city.with_name("small.net.xml"), [], [city.with_name("small.rou.xml")]
    if name not in WRITTEN:
        net, files = case(name)
        return net, files[:-1], files[-1:]
    words = WRITTEN[name].split()
    phases = "".join(
        f'<phase state="{2 * state}" duration="{seconds}"/>'
        for state, seconds in zip(words[::2], words[1::2], strict=True)
    )
    logic = f'<tlLogic id="C" type="static" programID="own">{phases}</tlLogic>'
    (path := folder / "own.add.xml").write_text(f"<additional>{logic}</additional>")
    return CASES / "cross.net.xml", [path], [CASES / "long-red" / "side.rou.xml"]


def own_lights(folder, net, additional, routes):
    event = '<timedEvent type="SaveTLSSwitchStates" dest="own.xml"/>'
    (folder / "record.xml").write_text(f"<additional>{event}</additional>")
    files = ",".join(map(str, [*additional, "record.xml"]))
    options = {"net-file": net, "additional-files": files, "route-files": routes[0], "end": 400}
    call_sumo(options, folder)
    return lights_in(folder / "own.xml", 400)


@pytest.fixture(scope="module")
def cases(city, tmp_path_factory):
    """Give a case's files, and the lights that SUMO shows when it runs them alone."""
    known = {}

    def load(name):
        if name not in known:
            folder = tmp_path_factory.mktemp("case")
            net, additional, routes = inputs(name, city, folder)
            known[name] = [net, *additional, *routes], own_lights(folder, net, additional, routes)
        return known[name]

    return load


def recorded(env, folder):
    """Each junction's lights in each second, and the control of each step."""
    with env:
        env.unwrapped.simulator.record = folder / "lights.xml"
        applied = [info["applied"].astype(int) for _, _, info in played(env)[1:]]
    return lights_in(folder / "lights.xml", END), applied


@pytest.mark.parametrize(
    ("step", "min_green"), [(10, 5), (5, 5), (3, 5), (2, 7), (1, 3)], ids=lambda value: f"{value}s"
)
@pytest.mark.parametrize("name", ["small", *WRITTEN, *SAMPLES])
def test_random_actions_break_no_rule_and_are_shown(cases, tmp_path, name, step, min_green):
    files, own = cases(name)
    env = make(files, end=END, step=step, min_green=min_green, demand_factor=0.1)
    shown, applied = recorded(env, tmp_path)
    scenario = env.unwrapped.scenario
    for k, junction in enumerate(scenario.system.junctions):
        lights, states = shown[junction.id], scenario.source["programs"][junction.id]["states"]
        assert broken_rules(lights, own[junction.id], min_green) == set()
        assert set(lights) >= set(states.values())
        held = junction.min_green
        for t in range(held, len(applied)):  # the lights do not fall behind the controls
            (value, *others) = {row[k] for row in applied[t - held : t]}
            if value >= 0 and not others:
                assert lights[t * step - 1] == states[list(junction.phases)[value]], t


@pytest.mark.parametrize(("yellow", "step"), [(2, 10), (6, 10), (6, 5), (4.2, 3)])
@pytest.mark.parametrize("name", ["small", "crossing-clearance", "nema-rings"])
def test_each_yellow_has_the_length_that_is_asked_for(cases, tmp_path, name, yellow, step):
    files, own = cases(name)
    env = make(files, end=END, yellow=yellow, step=step, demand_factor=0.1)
    more = {2: -1, 6: 3, 4.2: 2}[yellow]  # in whole steps of SUMO, beyond the programs' 3 s
    for junction, lights in recorded(env, tmp_path)[0].items():
        assert broken_rules(lights, own[junction], more_yellow=more) == set()
        assert "yellow" in broken_rules(lights, own[junction], more_yellow=more + 1)


def test_sumos_own_programs_run_on_request_and_a_waut_then_switches_them(cases, tmp_path):
    files, own = cases("waut-overrides-plan")
    shown, _ = recorded(make(files, end=END, programs="own", demand_factor=0.1), tmp_path)
    assert shown["C"][:400] == own["C"]


def test_without_the_changes_yellows_and_clearances_are_missed(cases, tmp_path, monkeypatch):
    monkeypatch.setattr(FOLLOW, lambda rules, _, k, now: [(now, rules.stages[k])])
    files, own = cases("red and yellow")
    shown, _ = recorded(make(files, end=END), tmp_path)
    assert broken_rules(shown["C"], own["C"]) == {"yellow", "red and yellow", "clearance"}


def test_without_the_timers_greens_are_cut_short(cases, tmp_path):
    files, own = cases("small")
    env = make(files, end=END, min_green=20)
    simulator = env.unwrapped.simulator
    rules = tuple(replace(rules, min_green=0.0) for rules in simulator.city.rules)
    simulator.city, simulator._obey = replace(simulator.city, rules=rules), None
    shown, _ = recorded(env, tmp_path)
    assert broken_rules(shown["A0"], own["A0"], 20) == {"minimum green"}


def test_a_green_that_is_not_ended_makes_a_new_pair(cases, tmp_path, monkeypatch):
    def follow(rules, _, k, now):
        return [(now, "".join(map(min, rules.stages[0], rules.stages[k])))]

    monkeypatch.setattr(FOLLOW, follow)
    files, own = cases("small")
    shown, _ = recorded(make(files, end=END), tmp_path)
    assert "new pair of greens" in broken_rules(shown["A0"], own["A0"])
