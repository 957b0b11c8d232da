"""SUMO's own record of its signals, which the event `SaveTLSSwitchStates` writes."""

import re
from collections import defaultdict
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path

from monoenv.errors import SumoError
from monoenv.files.text import read_bytes
from monoenv.files.xml_file import Element
from monoenv.signals.states import Phase
from monoenv.sumo.files.times import seconds

_KEYS = "time", "id", "programID", "phase", "state"
_SWITCH = re.compile(r"\s*<tlsState" + "".join(f' {key}="(?P<{key}>.*?)"' for key in _KEYS))


def read_switches(path: Path) -> Iterator[Element]:
    """Yield each entry. SUMO does not escape ids and names there, so it is not read as XML."""
    lines = read_bytes(path).decode(errors="replace").rstrip().split("\n")
    if not lines[-1].startswith(("</tlsStates", "<tlsStates")):
        raise SumoError(f"{path}: SUMO's record of its signals is cut off")
    for number, line in enumerate(lines, 1):
        if switch := _SWITCH.match(line):
            yield Element("tlsState", switch.groupdict(), path, number)
        elif line.lstrip().startswith("<tlsState "):
            raise SumoError(f"{path}, line {number}: this is no switch of a signal: {line.strip()}")


def read_record(path: Path, end: float) -> dict[str, list[Phase]]:
    """Return what each junction showed, until the second `end`."""
    switches = defaultdict(list)
    for element in read_switches(path):
        switches[element.text("id")].append((seconds(element, "time"), element.text("state")))
    return {
        name: [(state, to - at) for (at, state), (to, _) in pairwise([*own, (end, "")]) if to > at]
        for name, own in switches.items()
    }
