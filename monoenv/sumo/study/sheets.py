"""A signal plan as timing sheets. They are read from the plan's own text, so the two agree."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import accumulate, takewhile
from xml.etree import ElementTree

from monoenv.files.table import csv_text
from monoenv.signals.program import Program
from monoenv.signals.states import YELLOW, Phase, greens, spells
from monoenv.sumo.study.streets import Streets


@dataclass(frozen=True)
class Split:
    """A stage and the change after it, in seconds.

    Attributes:
        start: In the cycle.
        green: That of the vehicles. Walkers' may end before it, so that they clear the road.
        all_red: Until the next stage. What both stages have stays green.
        phases: Each state that is shown in these three, with its seconds.
    """

    stage: str
    start: float
    green: float
    yellow: float
    all_red: float
    phases: tuple[Phase, ...]


@dataclass(frozen=True)
class Sheet:
    """One signal's shortest cycle, which may come round several times in that of the plan.

    Attributes:
        offset: Its first stage starts when the seconds since midnight, less this, are a multiple
            of the cycle.
        runs_from: The second from which it does, if a lead-in comes first.
    """

    signal: str
    cycle: float
    offset: float
    splits: tuple[Split, ...]
    runs_from: float | None

    @property
    def phases(self) -> list[Phase]:
        return [phase for split in self.splits for phase in split.phases]


def _seconds(phases: Sequence[Phase]) -> float:
    return round(sum(seconds for _, seconds in phases), 3)


def _joined(phases: Sequence[Phase]) -> list[Phase]:
    return [(state, round(seconds, 3)) for state, _, seconds in spells(phases, str)]


def _split(stage: str, start: float, phases: Sequence[Phase], walkers: Sequence[int]) -> Split:
    lit = greens(phases[0][0]).difference(walkers) or greens(phases[0][0])
    going = len(list(takewhile(lambda phase: lit <= greens(phase[0]), phases)))
    amber = [k + 1 for k, (state, _) in enumerate(phases) if set(state) & set(YELLOW)]
    stopped = max([going, *amber])
    parts = phases[:going], phases[going:stopped], phases[stopped:]
    green, yellow, all_red = map(_seconds, parts)
    return Split(stage, start, green, yellow, all_red, tuple(phases))


def _sheet(logic: ElementTree.Element, program: Program) -> Sheet:
    written = [(phase.attrib["state"], float(phase.attrib["duration"])) for phase in logic]
    lead, names = int(logic[-1].get("next", 0)), {v: k for k, v in program.states.items()}
    loop, begun = written[lead:], float(logic.attrib["offset"]) + _seconds(written[:lead])
    starts = [k for k, (own, _) in enumerate(loop) if own in names and own != loop[k - 1][0]] or [0]
    phases = _joined(loop[starts[0] :] + loop[: starts[0]])
    lap = next(k for k in range(1, len(phases) + 1) if phases == phases[k:] + phases[:k])
    phases, cycle = phases[:lap], _seconds(phases[:lap])
    cuts = [k for k, (state, _) in enumerate(phases) if state in names or not k]
    times = list(accumulate((seconds for _, seconds in phases), initial=0.0))
    splits = (
        _split(names.get(phases[a][0], ""), round(times[a], 3), phases[a:b], program.walkers)
        for a, b in zip(cuts, [*cuts[1:], len(phases)], strict=True)
    )
    offset = round((begun + _seconds(loop[: starts[0]])) % cycle, 3)
    return Sheet(logic.attrib["id"], cycle, offset, tuple(splits), begun if lead else None)


def read_sheets(plan: str, programs: Mapping[str, Program]) -> list[Sheet]:
    """Return those of a `SumoPlan`'s text, given the signals' own programs."""
    return [_sheet(logic, programs[logic.attrib["id"]]) for logic in ElementTree.fromstring(plan)]


def _rows(sheet: Sheet, streets: Streets) -> Iterator[dict[str, object]]:
    for split in sheet.splits:
        times = {
            key: getattr(split, key) for key in ("stage", "start", "green", "yellow", "all_red")
        }
        yield (
            {"signal": sheet.signal, "cycle": sheet.cycle, "offset": sheet.offset}
            | times
            | {"movements": "; ".join(streets.movements(sheet.signal, greens(split.phases[0][0])))}
            | {"states": "; ".join(f"{state} {seconds:g}" for state, seconds in split.phases)}
            | {"runs_from": sheet.runs_from}
        )


def sheets_csv(sheets: Sequence[Sheet], streets: Streets) -> str:
    return csv_text([row for sheet in sheets for row in _rows(sheet, streets)])
