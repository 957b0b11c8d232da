"""The lights that a program shows, as real SUMO records them or as plain counting gives them."""

import re
from pathlib import Path
from xml.etree import ElementTree

import pytest

from monoenv.sumo.run.process import call_sumo

CASES = Path(__file__).parent / "samples" / "sumo-cases"


def case(name):
    """The network of a case, and its other files."""
    folder = CASES / name
    net = next(folder.glob("*.net.xml"), CASES / "cross.net.xml")
    return net, [*sorted(folder.glob("*.add.xml")), *sorted(folder.glob("*.rou.xml"))]


def seconds_of(logic, count):
    """The lights in each second, read as SUMO reads a static program."""
    shown, k = [], 0
    while len(shown) < count:
        shown += [logic[k].get("state")] * int(logic[k].get("duration"))
        k = int(logic[k].get("next", (k + 1) % len(logic)))
    return shown[:count]


def recorded(folder, net, additional, begin=0, end=600, routes=()):
    """Run SUMO, and return the program and the lights of the one junction in each second."""
    pytest.importorskip("sumo")
    event = '<timedEvent type="SaveTLSStates" dest="lights.xml"/>'
    (folder / "record.xml").write_text(f"<additional>{event}</additional>")
    files = ",".join(map(str, [*additional, "record.xml"]))
    options = {"net-file": net, "additional-files": files, "begin": begin, "end": end}
    call_sumo(options | ({"route-files": ",".join(map(str, routes))} if routes else {}), folder)
    root = ElementTree.parse(folder / "lights.xml").getroot()
    return [(entry.get("programID"), entry.get("state")) for entry in root]


def longest_wait(shown, i):
    """The most seconds in a row in which light i is not green."""
    return max(map(len, re.split("[GgOo]", "".join(state[i] for state in shown))))


def least_gap(shown, i, j):
    """The fewest seconds from a green of light i to the next green of light j."""
    gaps, last = [], None
    for t, state in enumerate(shown):
        last = t if state[i] in "Gg" else last
        if state[j] in "Gg" and last is not None:
            gaps.append(t - last - 1)
    return min(gaps, default=None)
