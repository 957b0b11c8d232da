"""The baselines `webster` and `coordinated`: what they may change, and how SUMO gets them."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from itertools import groupby
from xml.etree import ElementTree

from monoenv.files.xml_file import Element
from monoenv.importers.convert import Conversion
from monoenv.recent import remembered
from monoenv.scenario.streets import Route
from monoenv.signals.program import Program
from monoenv.signals.retiming import Retiming
from monoenv.signals.stages import SHORTEST_STAGE
from monoenv.signals.states import greens
from monoenv.sumo.files.net import SumoNet
from monoenv.sumo.files.origin import origin_of
from monoenv.sumo.files.programs import read_program
from monoenv.sumo.run.webster import Cycle, plan_cycles

UNTUNED: Mapping[str, float] = {
    "green-filter-time": 0,
    "saturation-headway": 2,
    "lost-time": 0,
    "min-cycle": 20,
    "max-cycle": 120,
    "speed-factor": 0.8,
}
"""The tools' own settings. As there, a stage loses just the time of its change."""
_WEBSTER = {"green-filter-time": 10, "saturation-headway": 3, "max-cycle": 90}
TUNED: Mapping[str, Mapping[str, float]] = {
    "webster": _WEBSTER,
    "coordinated": _WEBSTER | {"speed-factor": 1},
}
"""What `python -m benchmarks.dev.baselines` chose in their place."""

_PROGRAM = "monoenv-fixed-time"
_KEPT = 16
_plans: dict[str, dict[str, Cycle]] = {}


@dataclass(frozen=True)
class Planning:
    """What a city's fixed-time plans are made from.

    Attributes:
        logics: The program that each signal runs for most of the time. `cycles` has its phases.
        routes: The vehicles that take each in so many `hours`.
    """

    logics: Mapping[str, Element] = field(default_factory=dict)
    cycles: Mapping[str, Cycle] = field(default_factory=dict)
    routes: Mapping[Route, int] = field(default_factory=dict)
    hours: float = 1.0
    settings: Mapping[str, Mapping[str, float]] = field(default_factory=lambda: dict(TUNED))


def _clearances(program: Program) -> Iterator[int]:
    """Yield the phases between the end of a walkers' green and the start of a foe's."""
    lit, size = [greens(state) for state, _ in program.phases] * 2, len(program.phases)
    for end in range(size):
        for walker in (lit[end - 1] - lit[end]).intersection(program.walkers):
            for k in range(end, end + size):
                started = lit[k] - lit[k - 1]
                if walker in started:
                    break
                if started.intersection(program.foes[walker]) if program.foes else started:
                    yield from (j % size for j in range(end, k))
                    break


def _cycle(program: Program, min_green: float) -> Cycle:
    """A stage may change if it gives some vehicles a green that they do not always have."""
    idle = frozenset.intersection(*(greens(s) for s, _ in program.phases)).union(program.walkers)
    clearances, least = set(_clearances(program)), {}
    for k, (state, seconds) in enumerate(program.phases):
        if state in program.states.values() and greens(state) - idle:
            kept = seconds if k in clearances else min(seconds, SHORTEST_STAGE)
            least[k] = math.ceil(max(kept, min_green, 1))
    return Cycle(program.phases, least, program.walkers)


def planning_for(net: SumoNet, made: Conversion, tick: float, min_green: float) -> Planning:
    origin, logics, cycles = origin_of(made.scenario), {}, {}
    seconds = made.scenario.episode_steps * origin.step
    for name, logic in net.schedule.running(origin.begin, origin.begin + seconds).items():
        if logic and name in made.timing:
            imported, size = net.programs[name], len(logic.find("phase")[0].text("state"))
            roads = {i: 0.0 for i in range(size) if i not in imported.walkers}
            foes = dict(enumerate(map(set, imported.foes)))
            cycle = _cycle(read_program(logic, roads, foes, Retiming(tick=tick)), min_green)
            if cycle.least:
                logics[name], cycles[name] = logic, cycle
    return Planning(logics, cycles, made.routes, seconds / 3600)


def plans_for(
    planning: Planning, kind: str, net: bytes, scale: float, key: str
) -> dict[str, Cycle]:
    """Return the plans for `scale` times the demand. A process makes them once for a city's key."""
    settings = {**UNTUNED, **planning.settings[kind]}

    def make() -> dict[str, Cycle]:
        given = net, planning.cycles, planning.routes, planning.hours / scale, settings
        return plan_cycles(*given, coordinated=kind == "coordinated")

    return remembered(_plans, repr((key, kind, scale, settings)), make, _KEPT) if scale else {}


def _saved_phase(saved: list[ElementTree.Element], logic: Element, plan: Cycle) -> int | None:
    """Return where a saved state has a signal in its cycle, unless it runs another program."""
    running = [own for own in saved if own.get("active") in ("1", "true")] or saved[-1:]
    if running[0].get("programID") != logic.get("programID"):
        return None
    written, at = [p.text("state") for p in logic.find("phase")], int(running[0].get("phase", 0))
    lead = [state for state, _ in groupby(written[at::-1] + written[:at:-1])]
    states = [state for state, _ in plan.phases]
    return next((k for k, s in enumerate(states) if [s, states[k - 1]] == lead[:2]), None)


def _logic(name: str, plan: Cycle, begin: float, start: int | None) -> ElementTree.Element:
    """From the phase `start`, a first round holds a green until the signal is at its offset."""
    phases, offset, lead = list(plan.phases), begin + (plan.offset or 0), []
    if start is not None:
        due = sum(seconds for _, seconds in phases[:start])
        wait = 0 if plan.offset is None else (plan.offset + due) % plan.seconds
        held = min((k - start) % len(phases) for k in plan.least)
        phases, offset = phases[start:] + phases[:start], begin
        lead = [(state, t + wait * (k == held)) for k, (state, t) in enumerate(phases)]
    own = {"id": name, "type": "static", "programID": _PROGRAM, "offset": f"{offset:.3f}"}
    logic = ElementTree.Element("tlLogic", own)
    for state, seconds in lead + phases:
        ElementTree.SubElement(logic, "phase", duration=f"{seconds:.3f}", state=state)
    if lead:
        logic[-1].set("next", str(len(lead)))
    return logic


def with_plans(
    planning: Planning,
    plans: Mapping[str, Cycle],
    begin: float,
    additional: bytes,
    states: list[bytes],
) -> list[bytes]:
    """Return the additional file and the saved states, so that each plan runs throughout.

    Those signals leave their schedules, whose switches were timed for other cycles.
    """
    root, *saved = map(ElementTree.fromstring, (additional, *states))
    planned = set()
    for name, plan in plans.items():
        found = [own for state in saved for own in state.iter("tlLogic") if own.get("id") == name]
        start = _saved_phase(found, planning.logics[name], plan) if found else None
        if not found or start is not None:
            root.append(_logic(name, plan, begin, start))
            planned.add(name)
    for parent in (root, *root.findall("WAUT")):
        parent[:] = [
            own
            for own in parent
            if own.tag != "wautJunction" or own.get("junctionID") not in planned
        ]
    for state in saved:
        state[:] = [own for own in state if own.tag != "tlLogic" or own.get("id") not in planned]
    return [ElementTree.tostring(own) for own in (root, *saved)]
