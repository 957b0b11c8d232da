"""Programs that netconvert does not write, and signals taken over with traffic under way."""

import itertools
import random
from pathlib import Path

import pytest

from monoenv.files.xml_file import read_xml
from monoenv.signals.audit import Audit
from monoenv.signals.lights import Lights
from monoenv.signals.program import timed_program
from monoenv.signals.retiming import Retiming
from monoenv.signals.rules import SignalRules
from monoenv.signals.stages import find_stages
from monoenv.signals.timing import signal_timing
from monoenv.sumo.files.net import read_net

# Straight on, the oncoming left turn, cross traffic, and walkers beside that.
FOES = ((1, 2, 3), (0, 2), (0, 1), (0,))
PROGRAMS = {
    "lagging arrow": "Ggrr 20 ygrr 5 rGrr 6 ryrr 5 rrGG 20 rrGr 4 rryr 5",
    "leading arrow, no yellow": "rGrr 8 rgrr 2 Ggrr 20 yyrr 3 rrGG 20 rryr 3 rrrr 1",
    "head start": "Ggrr 20 yyrr 3 rrrr 2 rrrG 7 rruG 1 rrGG 20 rrGr 9 rryr 4 uurr 1",
    "dark turn": "Gorr 20 yorr 3 rGrr 8 ryrr 3 rrrr 1 rrGG 20 rryr 3 rrrr 2",
    "turn on red": "Ggsr 20 ygsr 3 rGsr 8 rysr 3 rrrr 2 rrGG 20 rryr 3 rrrr 2",
    "yellow to green": "Ggrr 20 ygrr 3 rGrr 6 ryrr 3 Ggrr 20 yyrr 3 rrGG 20 rryr 3",
    "never red": "Ggsr 20 yysr 5 rrGG 20 rrGr 4 rryr 5",
    "no yellows": "Ggrr 20 rGrr 8 rrGG 20 rrGr 5",
    "blinking": "Ggrr 20 yyrr 3 rrGG 20 rryr 3 OooO 30 yyyr 3 rrrr 3",
}


def program_of(text, foes=FOES):
    words = text.split()
    phases = list(zip(words[::2], map(float, words[1::2]), strict=True))
    stages = find_stages(dict(enumerate(phases)), [3], foes)
    return timed_program(stages, phases, dict.fromkeys(range(3), 0.0), foes, Retiming(tick=1))


def shown_under(program, step, rng, found=""):
    """Change as often as the timers allow. Return each second's state, and each step's value."""
    timing = signal_timing(program.signal, step, 5, float("inf"))
    lights = Lights([SignalRules("C", program, timing, step, 1, 5)], {"C": found})
    order = rng.choices(range(len(program.states)), k=60)
    values = [v for k in order for v in [k] * timing.min_green + [-1] * timing.clearance]
    seconds = []
    for t in range(len(values) * step):
        if t % step == 0:
            lights.follow([values[t // step]], t)
        while lights.next_switch <= t:
            lights.switch()
        seconds.append(lights.shown["C"])
    return seconds, values


def as_phases(seconds):
    return [(state, len(list(run))) for state, run in itertools.groupby(seconds)]


@pytest.mark.parametrize("step", [1, 2, 3, 5, 7, 10, 15])
@pytest.mark.parametrize("name", PROGRAMS)
def test_the_fastest_changes_pass_the_audit_and_never_fall_behind(name, step):
    program = program_of(PROGRAMS[name])
    seconds, values = shown_under(program, step, random.Random(step))
    assert not list(Audit(program.phases, FOES, [3]).faults(as_phases(seconds), 5))
    stages = list(program.states.values())
    for t, (value, then) in enumerate(itertools.pairwise(values), 1):
        if value >= 0 and then != value:
            assert set(seconds[t * step - 5 : t * step]) == {stages[value]}, t


@pytest.mark.parametrize("name", sorted(PROGRAMS.keys() - {"blinking"}))
def test_a_signal_is_taken_over_safely_at_any_second_of_its_own_program(name):
    program = program_of(PROGRAMS[name])
    own = [state for state, seconds in program.phases for _ in range(int(seconds))]
    audit, abrupt = Audit(program.phases, FOES, [3]), 0
    for t, step in zip(range(len(own)), itertools.cycle((3, 10)), strict=False):
        before = own + own[: t + 1]
        taken, fresh = (shown_under(program, step, random.Random(t), s)[0] for s in (own[t], ""))
        assert not list(audit.faults(as_phases(before + taken[:100]))), t
        abrupt += any(audit.faults(as_phases(before + fresh[:100])))
    assert abrupt > len(own) / 4


@pytest.mark.parametrize(
    ("text", "stages"),
    [
        (PROGRAMS["blinking"], ["Ggrr", "rrGG"]),
        (PROGRAMS["dark turn"], ["Gorr", "rGrr", "rrGG"]),
        ("OOOr 60 yyyr 3 rrrr 1 rrrG 10 rrrr 5", ["OOOr", "rrrG"]),
        ("OooO 60", ["OooO"]),
    ],
)
def test_only_a_phase_that_leaves_traffic_to_itself_is_no_stage(text, stages):
    foes = ((3,), (3,), (3,), (0, 1, 2)) if text.startswith("OOO") else FOES
    assert list(program_of(text, foes).states.values()) == stages
    assert list(program_of(text, ()).states.values()) == stages


def test_an_arrow_turns_to_giving_way_with_no_yellow_only_if_its_own_program_does():
    lagging, leading = (program_of(PROGRAMS[name]).changes for name in list(PROGRAMS)[:2])
    letters = [[e for e in c.events("rGrr", "Ggrr", 0, 0) if e[1] == 1] for c in (lagging, leading)]
    assert letters[0] == [(0, 1, "y"), (5, 1, "r"), (6, 1, "u"), (6, 1, "g")]
    assert letters[1] == [(0, 1, "g")]
    assert (lagging.between("rGrr", "Ggrr").lost, leading.between("rGrr", "Ggrr").lost) == (5, 2)


def test_changes_are_read_along_the_branches_of_a_program(tmp_path):
    rows = [("GGgrrr", 20, "2"), ("rrrGGg", 20, "4"), ("yyyrrr", 4, ""), ("rrrrrr", 2, "1")]
    rows += [("rrryyy", 5, "0")]
    phases = "".join(f'<phase state="{2 * s}" duration="{t}" next="{k}"/>' for s, t, k in rows)
    logic = f'<tlLogic id="C" type="actuated" programID="n">{phases}</tlLogic>'
    (own := tmp_path / "own.xml").write_text(f"<additional>{logic}</additional>")
    net = Path(__file__).parents[2] / "samples" / "live" / "cross.net.xml"
    program = read_net(net, read_xml(own, None)).programs["C"]
    first, second = program.states.values()
    assert program.changes.between(first, second).lost == 4 + 2
    assert program.changes.between(second, first).lost == 5
