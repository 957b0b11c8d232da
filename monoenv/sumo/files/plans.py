"""Write a timetable as `tlLogic` programs, with each change between its stages in full."""

import math
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import accumulate, groupby, pairwise
from operator import itemgetter
from xml.etree import ElementTree

from monoenv.errors import InputError, MonoenvError
from monoenv.numeric import Floats
from monoenv.signals.audit import Audit
from monoenv.signals.changes import Event
from monoenv.signals.program import Program
from monoenv.signals.states import Phase, greens
from monoenv.signals.timing import longest_red
from monoenv.sumo.files.origin import Origin
from monoenv.systems import Junction

PROGRAM_ID = "monoenv"


@dataclass(frozen=True)
class SumoPlan:
    """The text of an additional file for SUMO.

    Attributes:
        always_red: By signal, the movements that its own program serves and this never does.
        outdated: What the plan lacks because an earlier release imported the city.
    """

    xml: str
    always_red: dict[str, list[int]]
    outdated: tuple[str, ...] = ()


def _steps(phases: Sequence[str | None], program: Program, step: float) -> list[list[Phase]]:
    """Return what each step shows. None stands for a step of clearance."""
    runs = [
        (phase, [k for k, _ in run]) for phase, run in groupby(enumerate(phases), itemgetter(1))
    ]
    held = [
        (program.states[p], ks[0] * step, (ks[-1] + 1) * step) for p, ks in runs if p is not None
    ]
    first = program.changes.common
    events = [(0.0, i, letter) for i, letter in enumerate(first)]
    events += [(held[0][1], i, letter) for i, letter in enumerate(held[0][0])] if held else []
    green_from = held[0][1] if held else 0.0
    for (before, _, stop), (after, start, end) in pairwise(held):
        change = program.changes.between(before, after)
        over = max(stop + change.lost, start)
        begins, shown = stop + change.lost - change.length, over + change.late
        if begins <= green_from or over >= start + step or shown >= end:
            raise InputError(
                "its changes are longer than the steps that hold them: import the city again"
            )
        events += program.changes.events(before, after, stop, start - stop)
        green_from = shown
    if held and phases[-1] is None:
        events += program.changes.events(held[-1][0], first, held[-1][2], 0.0)
    return _cut(events, len(first), len(phases), step)


def _cut(events: Sequence[Event], size: int, steps: int, step: float) -> list[list[Phase]]:
    """Play the events, of which a later one wins a tie, and cut what they show into steps."""
    due = defaultdict(list)
    for time, i, letter in events:
        due[round(time, 3)].append((i, letter))
    edges = [round(k * step, 3) for k in range(steps + 1)]
    pieces: list[list[Phase]] = [[] for _ in range(steps)]
    lights = ["r"] * size
    for start, end in pairwise(sorted({*edges, *(time for time in due if time < edges[-1])})):
        for i, letter in due[start]:
            lights[i] = letter
        pieces[bisect_right(edges, start) - 1].append(("".join(lights), round(end - start, 3)))
    return pieces


def _merged(steps: Sequence[list[Phase]]) -> list[Phase]:
    parts = groupby((part for step in steps for part in step), key=lambda part: part[0])
    return [(state, sum(seconds for _, seconds in same)) for state, same in parts]


def _lead_and_loop(
    steps: Sequence[list[Phase]], prefix: int, period: int
) -> tuple[list[Phase], list[Phase]]:
    """Return what is shown once and what repeats, from a prefix and four laps.

    The second lap is the first that starts with the change from the lap before. Its end may hold
    the start of a change, whose own end can lie in the lap after the next.
    """
    start = prefix + period
    if not prefix:
        return [], _merged(steps[start : start + period])
    while start and steps[start - 1] == steps[start - 1 + period]:
        start -= 1
    return _merged(steps[:start]), _merged(steps[start : start + period])


def _longest_red(phases: Sequence[str | None], program: Program) -> float:
    return longest_red([(greens(program.states[p]) if p else frozenset(), 1) for p in phases])


def _run_up(
    phases: Sequence[str | None], period: int, origin: Origin, junction: Junction
) -> list[str | None]:
    """Return steps from before second 0 until the import's begin: laps of the cycle, then a change.

    SUMO may start at any of them, and can only reach a prefix on time by playing what precedes it.
    The laps end with the phase that makes the reds across that change shortest.
    """
    cycle, change = phases[-period:], [None] * junction.clearance
    program = origin.programs[junction.id]
    ends = [k for k, phase in enumerate(cycle) if cycle[k - 1] not in (None, phase)] or [0]
    lap = min(
        ([*cycle[k:], *cycle[:k]] for k in ends),
        key=lambda lap: _longest_red([*lap, *change, *phases, *program.states], program),
    )
    return lap * math.ceil(origin.begin / origin.step / period) + change


def _red_limits(origin: Origin) -> dict[str, float]:
    """Return the seconds of red that each junction's limit allows, with the change that ends it."""
    limits = {}
    for junction in origin.network.junctions:
        if junction.max_red:
            changes = origin.programs[junction.id].changes
            lost = max(changes.most_lost - junction.clearance * origin.step, 0.0)
            limits[junction.id] = junction.max_red * origin.step + lost + changes.most_early
    return limits


def _seconds(value: float) -> str:
    return f"{value:.3f}".rstrip("0").rstrip(".")


def _played(logic: ElementTree.Element) -> Iterator[Phase]:
    """Yield a static program's phases as SUMO runs them, until its loop has come round twice."""
    k = 0
    for _ in range(3 * len(logic)):
        yield logic[k].attrib["state"], float(logic[k].attrib["duration"])
        k = int(logic[k].get("next", (k + 1) % len(logic)))


def plan_faults(
    xml: str, own: Mapping[str, Program], max_red: Mapping[str, float], begin: float = -math.inf
) -> Iterator[str]:
    """Yield what the audit finds in the text of a plan.

    Args:
        max_red: In seconds, for the junctions that have a limit.
        begin: SUMO's second from which red time counts; by default, from each program's start.
    """
    for logic in ElementTree.fromstring(xml):
        if not (program := own[name := logic.attrib["id"]]).phases:
            continue
        audit, played = Audit(program.phases, program.foes, program.walkers), list(_played(logic))
        found = list(audit.faults(played))
        if name in max_red:
            start = max(begin - float(logic.get("offset", 0)), 0.0)
            ends = accumulate(seconds for _, seconds in played)
            counted = [(s, min(t, end - start)) for (s, t), end in zip(played, ends, strict=True)]
            found += audit.faults([part for part in counted if part[1] > 0], max_red=max_red[name])
            looped = set().union(*(greens(state) for state, _ in played[-len(logic) :]))
            found += [f"movement {i} is never green" for i in audit.served if i not in looped]
        yield from (f"junction {name!r}: {fault}" for fault in dict.fromkeys(found))


def _outdated(origin: Origin) -> Iterator[str]:
    if not all(program.phases for program in origin.programs.values()):
        yield (
            "this scenario does not hold the own programs, so long all-reds and the clearance for "
            "walkers may be missing from the plan"
        )
        return
    for junction in origin.network.junctions:
        own = origin.programs[junction.id]
        if (lost := own.changes.most_lost) > own.yellow + own.all_red + 1e-6:
            yield (
                f"at {junction.id}, a safe change takes up to {lost:g} s, and the certificate "
                f"allows for {own.yellow + own.all_red:g} s, so the plan's greens are shorter"
            )


def write_programs(
    origin: Origin, controls: Sequence[Floats], prefix: int, period: int
) -> SumoPlan:
    """Return the programs that show a timetable, given as its prefix and four laps."""
    root, always_red = ElementTree.Element("additional"), {}
    for j, junction in enumerate(origin.network.junctions):
        program, names = origin.programs[junction.id], list(junction.phases)
        phases = [names[int(control[j])] if control[j] >= 0 else None for control in controls]
        early, lead_in = [], prefix * (phases[:-period] != phases[period:])
        if origin.begin and lead_in:
            early = _run_up(phases, period, origin, junction)
        try:
            steps = _steps(early + phases, program, origin.step)
        except InputError as error:
            raise InputError(f"junction {junction.id!r}: {error}") from None
        lead, loop = _lead_and_loop(steps, len(early) + lead_in, period)
        keys = {"id": junction.id, "type": "static", "programID": PROGRAM_ID}
        offset = _seconds(origin.begin - len(early) * origin.step)
        logic = ElementTree.SubElement(root, "tlLogic", keys, offset=offset)
        for state, seconds in lead + loop:
            last = ElementTree.SubElement(logic, "phase", duration=_seconds(seconds), state=state)
        if lead:
            last.set("next", str(len(lead)))
        served = set().union(*(greens(state) for state, _ in loop))
        wanted = set().union(*map(greens, program.states.values()))
        if wanted - served:
            always_red[junction.id] = sorted(wanted - served)
    ElementTree.indent(root, "    ")
    xml = ElementTree.tostring(root, "unicode")
    for fault in plan_faults(xml, origin.programs, _red_limits(origin), origin.begin):
        raise MonoenvError(f"the plan would be less safe than the own program: {fault}")
    return SumoPlan(
        f'<?xml version="1.0" encoding="UTF-8"?>\n{xml}\n', always_red, tuple(_outdated(origin))
    )
