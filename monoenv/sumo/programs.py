"""Write a timetable as `tlLogic` programs, with each change between its stages in full."""

import math
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby, pairwise
from operator import itemgetter
from xml.etree import ElementTree

from monoenv.city.city import longest_red
from monoenv.errors import InputError, MonoenvError
from monoenv.numeric import Floats
from monoenv.sumo.audit import faults
from monoenv.sumo.changes import GREEN, Event, Phase, greens
from monoenv.sumo.origin import Origin
from monoenv.sumo.signals import Program
from monoenv.systems import Junction

PROGRAM_ID = "monoenv"


@dataclass(frozen=True)
class SumoPlan:
    """The text of an additional file for SUMO.

    Attributes:
        always_red: By junction, the link indices that its own program serves and this never does.
    """

    xml: str
    always_red: dict[str, list[int]]


def _steps(phases: Sequence[str | None], program: Program, step: float) -> list[list[Phase]]:
    """Return what each step shows. None stands for a step of clearance."""
    runs = [
        (phase, [k for k, _ in run]) for phase, run in groupby(enumerate(phases), itemgetter(1))
    ]
    held = [
        (program.states[p], ks[0] * step, (ks[-1] + 1) * step) for p, ks in runs if p is not None
    ]
    first = program.changes.common
    events = [(0.0, i, light) for i, light in enumerate(first)]
    events += [(held[0][1], i, light) for i, light in enumerate(held[0][0])] if held else []
    green_from = held[0][1] if held else 0.0
    for (before, _, stop), (after, start, end) in pairwise(held):
        change = program.changes.between(before, after)
        over = max(stop + change.lost, start)
        if stop + change.lost - change.length <= green_from or over >= min(end, start + step):
            raise InputError("its changes are longer than the steps that hold them")
        events += program.changes.events(before, after, stop, start - stop)
        green_from = over
    if held and phases[-1] is None:
        events += program.changes.events(held[-1][0], first, held[-1][2], 0.0)
    return _cut(events, len(first), len(phases), step)


def _cut(events: Sequence[Event], size: int, steps: int, step: float) -> list[list[Phase]]:
    """Play the events, of which a later one wins a tie, and cut what they show into steps."""
    due = defaultdict(list)
    for time, i, light in events:
        due[round(time, 3)].append((i, light))
    edges = [round(k * step, 3) for k in range(steps + 1)]
    pieces: list[list[Phase]] = [[] for _ in range(steps)]
    lights = ["r"] * size
    for start, end in pairwise(sorted({*edges, *(time for time in due if time < edges[-1])})):
        for i, light in due[start]:
            lights[i] = light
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
        served = {i for state, _ in loop for i, light in enumerate(state) if light in GREEN}
        wanted = {i for s in program.states.values() for i, light in enumerate(s) if light in GREEN}
        if wanted - served:
            always_red[junction.id] = sorted(wanted - served)
    ElementTree.indent(root, "    ")
    xml = ElementTree.tostring(root, "unicode")
    own = {name: program.phases for name, program in origin.programs.items()}
    for fault in faults(xml, own, _red_limits(origin), origin.begin):
        raise MonoenvError(f"the plan would be less safe than the own program: {fault}")
    return SumoPlan(f'<?xml version="1.0" encoding="UTF-8"?>\n{xml}\n', always_red)
