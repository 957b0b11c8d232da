"""Write a timetable as `tlLogic` programs, with yellow and all-red between its phases."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby
from xml.etree import ElementTree

from monoenv.errors import InputError
from monoenv.numeric import Floats
from monoenv.sumo.origin import Origin
from monoenv.sumo.signals import GREEN, Program

_Showing = tuple[str, float]
"""SUMO's string of lights, and for how many seconds it is shown."""


@dataclass(frozen=True)
class SumoPlan:
    """The text of an additional file for SUMO.

    Attributes:
        always_red: By junction, the link indices that its own program serves and this never does.
    """

    xml: str
    always_red: dict[str, list[int]]


def _between(before: str, after: str, leaving: str) -> str:
    """The lights during a change. One that is green on both sides stays green."""

    def light(old: str, new: str) -> str:
        if old not in GREEN:
            return old if old == new else "r"
        if new not in GREEN:
            return leaving
        return new if new.islower() else old  # priority is lost at once, and gained afterwards

    return "".join(map(light, before, after))


def _steps(phases: Sequence[str | None], program: Program, step: float) -> list[list[_Showing]]:
    """Return what each step shows. None stands for a step of clearance."""
    runs = [(phase, len(list(steps))) for phase, steps in groupby(phases)]
    red = "r" * len(next(iter(program.states.values())))
    states = [red if phase is None else program.states[phase] for phase, _ in runs]
    shown = []
    for k, (phase, length) in enumerate(runs):
        parts: list[_Showing] = []
        if k and runs[k - 1][0] is not None:  # a green ends here
            after = states[k + 1] if phase is None and k + 1 < len(runs) else states[k]
            parts = [(_between(states[k - 1], after, "y"), program.yellow)]
            rest = program.all_red if phase is not None else length * step - program.yellow
            parts.append((_between(states[k - 1], after, "r"), rest))
            if program.yellow + program.all_red > length * step + 1e-6 and k + 1 < len(runs):
                raise InputError("its yellow and all-red are longer than the steps that hold them")
        elif phase is None:
            lights = list(program.states.values())
            parts = [(_between(_common(lights), lights[0], "r"), length * step)]
        parts.append((states[k], length * step))
        shown += _cut(parts, length, step)
    return shown


def _common(states: Sequence[str]) -> str:
    """The lights that are green in every phase."""
    return "".join(
        "g" if set(lights) <= set(GREEN) else "r" for lights in zip(*states, strict=True)
    )


def _cut(parts: Sequence[_Showing], steps: int, step: float) -> list[list[_Showing]]:
    """Cut the start of `parts` into steps."""
    pieces: list[list[_Showing]] = [[] for _ in range(steps)]
    start = 0.0
    for state, seconds in parts:
        for k, piece in enumerate(pieces):
            overlap = round(min(start + seconds, (k + 1) * step) - max(start, k * step), 3)
            if overlap > 0:
                piece.append((state, overlap))
        start += seconds
    return pieces


def _merged(steps: Sequence[list[_Showing]]) -> list[_Showing]:
    parts = groupby((part for step in steps for part in step), key=lambda part: part[0])
    return [(state, sum(seconds for _, seconds in same)) for state, same in parts]


def _lead_and_loop(
    steps: Sequence[list[_Showing]], prefix: int, period: int
) -> tuple[list[_Showing], list[_Showing]]:
    """Return what is shown once and what repeats, from a prefix and three laps.

    The second lap is the first that starts with the change from the lap before.
    """
    start = prefix + period
    if not prefix:
        return [], _merged(steps[start : start + period])
    while start and steps[start - 1] == steps[start - 1 + period]:
        start -= 1
    return _merged(steps[:start]), _merged(steps[start : start + period])


def _seconds(value: float) -> str:
    return f"{value:.3f}".rstrip("0").rstrip(".")


def write_programs(
    origin: Origin, controls: Sequence[Floats], prefix: int, period: int
) -> SumoPlan:
    """Return the programs that show a timetable, given as its prefix and three laps."""
    root, always_red = ElementTree.Element("additional"), {}
    for j, junction in enumerate(origin.network.junctions):
        program, names = origin.programs[junction.id], list(junction.phases)
        phases = [names[int(control[j])] if control[j] >= 0 else None for control in controls]
        try:
            steps = _steps(phases, program, origin.step)
        except InputError as error:
            raise InputError(f"junction {junction.id!r}: {error}") from None
        lead, loop = _lead_and_loop(steps, prefix, period)
        keys = {"id": junction.id, "type": "static", "programID": "monoenv"}
        logic = ElementTree.SubElement(root, "tlLogic", keys, offset=_seconds(origin.begin))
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
    return SumoPlan(f'<?xml version="1.0" encoding="UTF-8"?>\n{xml}\n', always_red)
