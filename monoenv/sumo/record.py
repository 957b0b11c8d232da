"""SUMO's own record of its lights, which the event `SaveTLSSwitchStates` writes."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from itertools import groupby, pairwise
from pathlib import Path

from monoenv.files.xml_file import read_xml
from monoenv.sumo.changes import GREEN, Phase


def read_record(path: Path, end: float) -> dict[str, list[Phase]]:
    """Return what each junction showed, until the second `end`."""
    switches = defaultdict(list)
    for element in read_xml(path, ["tlsStates"]):
        switches[element.text("id")].append((float(element.text("time")), element.text("state")))
    return {
        name: [(state, to - at) for (at, state), (to, _) in pairwise([*own, (end, "")]) if to > at]
        for name, own in switches.items()
    }


def spells(shown: Sequence[Phase], light: int) -> Iterator[tuple[bool, float]]:
    """Yield whether a light was green, and for how long, each time that this changed."""
    for green, phases in groupby(shown, lambda phase: phase[0][light] in GREEN):
        yield green, sum(seconds for _, seconds in phases)


def longest_red(shown: Sequence[Phase], lights: Collection[int]) -> float:
    """Return the most seconds for which one of these lights was not green."""
    reds = (seconds for i in lights for green, seconds in spells(shown, i) if not green)
    return max(reds, default=0.0)
