"""Which program is imported, its stages, and the changes of a plan."""

import itertools
import math
import random
import re
from xml.etree import ElementTree

import pytest
from sumo_lights import CASES, case, least_gap, longest_wait, recorded, seconds_of

from monoenv import InputError, MonoenvError
from monoenv.files.xml_file import read_xml
from monoenv.importers import ImportOptions, import_sumo
from monoenv.signals.changes import Change, Changes
from monoenv.signals.program import Program
from monoenv.sumo.files.net import read_net
from monoenv.sumo.files.origin import origin_of
from monoenv.sumo.files.plans import plan_faults, write_programs
from synthesis import find_capacity, synthesize
from synthesis.sumo import sumo_plan

CROSS, (FOUR,) = CASES / "cross.net.xml", case("nema-rings")[1]


def logic(name, phases, kind="static", more=""):
    rows = "".join(f'<phase duration="{d}" state="{state}"/>' for state, d in phases)
    return f'<tlLogic id="C" type="{kind}" programID="{name}" offset="0">{rows}{more}</tlLogic>'


def written(path, *elements):
    path.write_text(f"<additional>{''.join(elements)}</additional>")
    return path


def faults(plan, own, max_red=()):
    program = Program({}, 3, 0, own)
    return list(
        plan_faults(f"<additional>{logic('p', plan)}</additional>", {"C": program}, max_red)
    )


def plan_in_sumo(folder, name, step=15):
    net, files = case(name)
    certificate = synthesize(import_sumo(net, files, ImportOptions(step)).with_demand(0.3))
    (folder / "plan.xml").write_text(sumo_plan(certificate.require()).xml)
    return [state for _, state in recorded(folder, net, ["plan.xml"], end=1800)]


@pytest.mark.parametrize("step", [15, 5])
def test_a_single_lane_is_empty_before_the_other_direction_enters(tmp_path, step):
    shown = plan_in_sumo(tmp_path, "one-way", step)
    assert min(least_gap(shown, 1, 2), least_gap(shown, 2, 1)) >= 3 + 33


@pytest.mark.parametrize("step", [15, 5])
def test_walkers_get_the_own_programs_time_to_clear_the_road(tmp_path, step):
    shown = plan_in_sumo(tmp_path, "crossing-clearance", step)
    assert min(least_gap(shown, 17, 5), least_gap(shown, 16, 1)) >= 5 + 3
    assert least_gap(shown, 1, 5) <= step  # the cars drive on meanwhile


def test_export_refuses_a_plan_whose_changes_are_too_short(tmp_path, monkeypatch):
    between = Changes.between

    def hasty(self, before, after):
        change = between(self, before, after)
        return Change(dict.fromkeys(change.ends, 3.0), change.starts, 3.0, 3.0, after)

    monkeypatch.setattr(Changes, "between", hasty)
    for name in ("one-way", "crossing-clearance"):
        with pytest.raises(
            MonoenvError, match=r"less safe than the own program.* starts 3 s after"
        ):
            plan_in_sumo(tmp_path, name)


@pytest.mark.parametrize(
    ("plan", "fault"),
    [
        ([("Gr", 9), ("yr", 3), ("rr", 2), ("rG", 9), ("ry", 3), ("rr", 2)], None),
        (
            [("Gr", 9), ("yr", 2), ("rr", 3), ("rG", 9), ("ry", 3), ("rr", 2)],
            "yellow of movement 0",
        ),
        ([("Gr", 9), ("yr", 3), ("rr", 2), ("rG", 9), ("ry", 3), ("rr", 1)], "0 starts 4 s after"),
        ([("Gr", 9), ("GG", 1), ("yy", 3), ("rr", 2)], "1 is shown together with"),
    ],
)
def test_the_audit_names_each_kind_of_fault(plan, fault):
    own = [("Gr", 30), ("yr", 3), ("rr", 2), ("rG", 30), ("ry", 3), ("rr", 2)]
    found = faults(plan, own)
    assert fault in found[0] if fault else not found


@pytest.mark.parametrize(
    ("plan", "fault"),
    [
        ([("Gr", 50), ("yr", 3), ("rr", 2), ("rG", 9), ("ry", 3), ("rr", 2)], None),
        (
            [("Gr", 51), ("yr", 3), ("rr", 2), ("rG", 9), ("ry", 3), ("rr", 2)],
            "red for 61 s, past the limit of 60 s",
        ),
        ([("Gr", 9)], "movement 1 is never green"),
    ],
)
def test_the_audit_finds_a_red_past_the_limit(plan, fault):
    own = [("Gr", 30), ("yr", 3), ("rr", 2), ("rG", 30), ("ry", 3), ("rr", 2)]
    found = faults(plan, own, {"C": 60})
    assert fault in found[0] if fault else not found


def test_export_refuses_a_plan_with_a_red_past_the_limit():
    origin = origin_of(import_sumo(CROSS, FOUR, ImportOptions(end=300)))
    assert write_programs(origin, ([[0]] * 7 + [[1]]) * 4, 0, 8)
    with pytest.raises(MonoenvError, match="past the limit of 108 s"):
        write_programs(origin, ([[0]] * 8 + [[1]]) * 4, 0, 9)


def test_the_all_red_before_a_stage_comes_before_it_after_any_stage():
    own = [("Grr", 20), ("yrr", 3), ("rGr", 20), ("ryr", 3), ("rrr", 4), ("rrG", 20), ("rry", 3)]
    assert Changes(own, (), ["Grr", "rGr", "rrG"]).between("Grr", "rrG").ends == {0: 3 + 4}
    hasty = [("Grr", 9), ("yrr", 3), ("rrG", 9), ("rry", 3)]
    assert "3 s after the green of movement 0 ended, and not 7 s" in faults(hasty, own)[0]


def drawn_program(rng):
    """Stages of the crossing's four arms and four walkers, and how long each light needs."""
    arms = rng.choice(([{0, 2}, {1, 3}], [{0}, {1}, {2}, {3}], [{0, 2}, {1}, {3}]))
    phases, needs = [], {}
    for served in arms:
        cars = {4 * arm + k for arm in served for k in range(4)}
        walk = {16 + min(served)} if rng.random() < 0.6 else set()
        ready, lead, tail = (rng.choice((0, n)) for n in (1, rng.randint(2, 7), rng.randint(2, 14)))
        yellow, red = rng.randint(3, 7), rng.choice((0, 2, 12, 25))
        parts = [(walk, "r", lead * bool(walk)), (walk if lead else (), "u", ready)]
        parts += [
            (walk, "G", 3),
            (walk, "G", 20),
            ((), "G", tail),
            ((), "y", yellow),
            ((), "r", red),
        ]
        for walking, light, duration in parts:
            state = "".join(light if i in cars else "G" if i in walking else "r" for i in range(20))
            phases += [(state, duration)] * bool(duration)
        needs |= dict.fromkeys(cars, (yellow, yellow + red, ready, cars | walk))
        needs |= dict.fromkeys(walk, (0, tail + yellow + red, 0, cars | walk))
    turn = rng.randrange(len(phases))
    return phases[turn:] + phases[:turn], needs


@pytest.mark.parametrize("seed", range(40))
def test_any_order_of_stages_keeps_every_change_in_full(tmp_path, seed):
    rng = random.Random(seed)
    phases, needs = drawn_program(rng)
    own = written(tmp_path / "own.xml", logic("own", phases))
    step = rng.choice((5, 10, 15, 30))
    origin = origin_of(
        import_sumo(CROSS, [own, FOUR], ImportOptions(step, end=300, max_red=math.inf))
    )
    (junction,) = origin.network.junctions
    assert len(junction.phases) == len({frozenset(need[3]) for need in needs.values()})
    order = [k % len(junction.phases) for k in itertools.accumulate(rng.choices((1, 2, 3), k=8))]
    rows = [[[k]] * junction.min_green + [[-1]] * junction.clearance for k in order]
    cut = rng.choice((0, 2))
    prefix, cycle = (list(itertools.chain(*part)) for part in (rows[:cut], rows[cut:]))
    xml = write_programs(origin, prefix + 4 * cycle, len(prefix), len(cycle)).xml
    controls = prefix + 3 * cycle
    shown = seconds_of(ElementTree.fromstring(xml)[0], step * len(controls))

    for i, (yellow, clearance, ready, friends) in needs.items():
        light = "".join(state[i] for state in shown)
        assert all(len(run) >= yellow for run in re.findall(r"G(y*)r", light))
        assert all(len(run) >= ready for run in re.findall(r"yr*(u*)G", light))
        for j in needs.keys() - friends:
            assert (gap := least_gap(shown, i, j)) is None or gap >= clearance
    for k, (phase,) in enumerate(controls):  # the cars get the green that was certified
        if phase >= 0:
            stage = origin.programs["C"].states[list(junction.phases)[phase]]
            assert shown[(k + 1) * step - 1][:16] == stage[:16]


def test_nema_rings_run_together(tmp_path):
    net, files = case("nema-rings")
    scenario = import_sumo(net, files)
    assert list(scenario.system.junctions[0].phases) == ["2+6", "4+8"]
    assert find_capacity(scenario).certified == pytest.approx(1.9, abs=0.01)  # as with two phases
    shown = {state for _, state in recorded(tmp_path, net, [], routes=files)}
    assert set(scenario.source["programs"]["C"]["states"].values()) <= shown


def test_eight_nema_phases_give_the_stages_on_each_side_of_the_barrier(tmp_path):
    lights = {"1": [11], "2": [0, 1, 2], "3": [15], "4": [4, 5, 6]}
    lights |= {"5": [3], "6": [8, 9, 10], "7": [7], "8": [12, 13, 14]}
    more = "".join(
        f'<phase duration="30" name="{name}" yellow="3" red="{name}" '
        f'state="{"".join("rG"[i in lit] for i in range(16))}"/>'
        for name, lit in lights.items()
    )
    keys = {"ring1": "1,2,3,4", "ring2": "5,6,7,8", "barrierPhases": "4,8"}

    def program(**others):
        params = "".join(f'<param key="{k}" value="{v}"/>' for k, v in (keys | others).items())
        path = written(tmp_path / "nema.xml", logic("n", [], "NEMA", more + params))
        return read_net(CROSS, read_xml(path, None)).programs["C"]

    found = program(coordinatePhases="2,6")
    assert list(found.states) == ["1+5", "1+6", "2+5", "2+6", "3+7", "3+8", "4+7", "4+8"]
    assert found.yellow + found.all_red == 3 + 8
    with pytest.raises(InputError, match=r"line 1.*needs the param 'barrier2Phases'"):
        program()


def test_the_day_program_is_imported_by_day_and_the_night_program_by_night(tmp_path):
    net, (programs, routes) = case("waut-wrong-program")
    assert len(import_sumo(net, [programs, routes]).system.junctions[0].phases) == 2
    late = tmp_path / "late.rou.xml"
    late.write_text(routes.read_text().replace('"0" end="3600"', '"80000" end="81000"'))
    assert len(import_sumo(net, [programs, late]).system.junctions[0].phases) == 1


@pytest.mark.parametrize("seed", range(16))
def test_the_programs_run_when_sumo_runs_them(tmp_path, seed):
    rng = random.Random(seed)
    programs = [logic(name, [("G" * 16, 50)]) for name in "abc"]
    times = sorted(rng.sample(range(10, 900, 10), rng.randint(1, 3)))
    switches = "".join(f'<wautSwitch time="{t}" to="{rng.choice("ab0")}"/>' for t in times)
    period = ' period="1000"' if seed % 4 == 3 else ""
    waut = f'<WAUT id="w" refTime="{rng.choice((0, 50))}" startProg="a"{period}>{switches}</WAUT>'
    waut += '<wautJunction wautID="w" junctionID="C"/>'
    last = [logic("late", [("r" * 16, 50)]), logic("off", []), logic("a", []), "", "", ""]
    path = written(tmp_path / "own.xml", *programs, waut * (seed % 4 > 0), rng.choice(last))
    begin = rng.choice((0, 255, 995))
    ran = [name for name, _ in recorded(tmp_path, CROSS, [path], begin, begin + 1500)]
    shares = read_net(CROSS, read_xml(path, None)).schedule.shares(begin, begin + 1500)["C"]
    assert shares == pytest.approx({name: ran.count(name) / 1500 for name in ran}, abs=0.005)


def test_a_light_that_is_switched_off_controls_nothing(tmp_path):
    with pytest.raises(InputError, match="no vehicle passes a signal"):
        import_sumo(CROSS, [written(tmp_path / "off.xml", logic("off", [])), FOUR])
    options = {"net-file": CROSS, "route-files": FOUR, "tls.all-off": "true"}
    rows = "".join(f'<{key} value="{value}"/>' for key, value in options.items())
    (tmp_path / "off.sumocfg").write_text(f"<configuration>{rows}</configuration>")
    with pytest.raises(InputError, match="no signal on"):
        import_sumo(tmp_path / "off.sumocfg")


@pytest.mark.parametrize("step", [15, 5])
@pytest.mark.parametrize("sumo_begins", [0, 437, 1010])
@pytest.mark.parametrize("opening", [[1, 1, 1], [0, 1]], ids=["prefix", "a lap as prefix"])
def test_a_prefix_starts_at_the_imports_begin_whenever_sumo_starts(
    tmp_path, step, sumo_begins, opening
):
    origin = origin_of(import_sumo(CROSS, FOUR, ImportOptions(step, begin=1010)))
    change = [[-1]] * origin.network.junctions[0].clearance
    prefix = [[k] for k in opening] + change if opening[0] else [[0], *change, [1], *change]
    cycle = [[0], *change, [1], *change]
    plan = write_programs(origin, prefix + 4 * cycle, len(prefix), len(cycle))
    (tmp_path / "plan.xml").write_text(plan.xml)
    shown = [state for _, state in recorded(tmp_path, CROSS, ["plan.xml"], sumo_begins, 1300)]
    stages = list(origin.programs["C"].states.values())
    for k, (phase,) in enumerate(prefix + 4 * cycle):
        assert phase < 0 or shown[1010 - sumo_begins + (k + 1) * step - 1] == stages[phase]
    assert min(least_gap(shown, 1, 5), least_gap(shown, 5, 1)) >= 3
    assert "r" * 90 not in "".join(state[1] for state in shown)
    assert longest_wait(shown, 5) <= 120


@pytest.mark.parametrize(
    ("arrow", "inside", "seconds"), [(True, 5, 5), (True, 2, 3), (False, 5, 3)]
)
def test_a_change_that_skips_an_arrow_lets_the_turn_leave_the_junction(arrow, inside, seconds):
    lagging = [("ygr", 3), ("rGr", 6), ("ryr", 3)] if arrow else [("yyr", 3)]
    own = [("Ggr", 30), *lagging, ("rrG", 30), ("rry", 3)]
    changes = Changes(own, (), ["Ggr", "rrG", *["rGr"] * arrow], [(1, inside)])
    assert changes.between("Ggr", "rrG").ends == {0: seconds, 1: seconds}
    assert changes.between("rGr", "rrG").lost == changes.between("rrG", "Ggr").lost == 3
