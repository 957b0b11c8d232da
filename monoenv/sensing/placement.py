"""Where the induction loops and lane-area detectors of a file lie."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from monoenv.errors import InputError, unknown
from monoenv.files.xml_file import Element
from monoenv.numeric import floats, ints
from monoenv.sensing.approaches import Approaches
from monoenv.sensing.detectors import REACH
from monoenv.sensing.installed import Installed

IS_AREA = {
    "inductionLoop": False,
    "e1Detector": False,
    "laneAreaDetector": True,
    "e2Detector": True,
}

_MOSTLY = 0.5  # of a lane's vehicles must come to one stop line, for its detector to speak for that


def _span(element: Element, lengths: Mapping[str, float]) -> tuple[str, float, float]:
    """Return a detector's last lane, its end on that, and its length."""
    lanes = element.get("lanes").split() or [element.text("lane")]
    for lane in lanes:
        if lane not in lengths:
            raise element.error(unknown("lane", lane, lengths))

    def place(key: str, lane: str, default: float) -> float:
        given = element.parse_number(key, element.get(key)) if element.get(key) else default
        return given + lengths[lane] * (given < 0)

    start, last = place("pos", lanes[0], 0.0), lanes[-1]
    end, length = place("endPos", last, lengths[last]), element.number("length", 0.0)
    if not IS_AREA[element.tag] or (element.get("pos") and length and len(lanes) == 1):
        end = start + length
    elif not length or len(lanes) > 1:
        length = sum(lengths[lane] for lane in lanes[:-1]) + end - start
    return last, end, max(length, 0.0)


def _before(approaches: Approaches, lane: str, end: float) -> tuple[int, float]:
    """Return the approach that a place lies before, or -1, and the metres to its stop line."""
    traffic = approaches.tables.traffic
    if (k := approaches.lanes.get(lane)) is not None:
        for s in range(traffic.first[k], traffic.first[k + 1]):
            if traffic.part[s] > _MOSTLY and traffic.distance[s] - end < REACH:
                return traffic.item[s], max(traffic.distance[s] - end, 0.0)
    return -1, 0.0


def find_installed(
    elements: Iterable[Element],
    lengths: Mapping[str, float],
    approaches: Approaches,
    merges: Sequence[Sequence[str]],
) -> tuple[Installed, list[Element]]:
    """Return the detectors that are of use, and their elements, made to write no output.

    Args:
        lengths: Of all lanes.
        merges: The lanes on which each meter's traffic has joined the fast road.
    """
    rows, used = [], dict[tuple[bool, str], Element]()
    for element in (element for element in elements if element.tag in IS_AREA):
        if (key := (IS_AREA[element.tag], element.text("id"))) in used:
            raise element.error("it is given twice")
        lane, end, length = _span(element, lengths)
        approach, near = _before(approaches, lane, end)
        meter = next((m for m, lanes in enumerate(merges) if lane in lanes), -1)
        if max(approach, meter) >= 0:
            rows.append((approach, meter, near, length))
            used[key] = replace(element, attributes=element.attributes | {"file": "NUL"})
    if not rows:
        raise InputError(
            f"no inductionLoop or laneAreaDetector lies within {REACH:g} m before a controlled "
            "signal, or behind the merge of a ramp meter"
        )
    (areas, names), (before, behind, nears, spans) = (zip(*k, strict=True) for k in (used, rows))
    found = Installed(
        names, np.array(areas), ints(before), ints(behind), *map(floats, (nears, spans))
    )
    return found, list(used.values())
