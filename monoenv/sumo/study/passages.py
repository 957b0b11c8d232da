"""When each vehicle crossed a signal's stop line, and how much time it had lost before it."""

import math
import re
from bisect import bisect_left
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple
from xml.sax.saxutils import quoteattr, unescape

import numpy as np

from monoenv.files.xml_file import Element
from monoenv.numeric import Floats
from monoenv.sensing.kernels import SLOW
from monoenv.sensing.lanes import edge_of
from monoenv.sumo.files.net import SumoNet
from monoenv.sumo.files.times import seconds

REACH = 500.0
"""The metres before a stop line in which delay counts for it, unless a queue reaches further."""

_ENTER = re.compile(r'<instantOut id="line (\d+)" time="(.*?)" state="enter" vehID="(.*?)" speed=')


class StopLine(NamedTuple):
    """One movement's, from a lane into a road.

    Attributes:
        loop: A lane, and the metres along it, at which a vehicle has just crossed.
    """

    signal: str
    movement: int
    lane: str
    onto: str
    loop: tuple[str, float]
    speed: float

    @property
    def road(self) -> str:
        return edge_of(self.lane)


@dataclass(frozen=True)
class StopLines:
    """Those of a city.

    Attributes:
        zones: For each of their roads, the roads before it, with the metres from each one's start.
    """

    lines: tuple[StopLine, ...] = ()
    zones: tuple[tuple[str, Mapping[str, float]], ...] = ()

    def loops(self, output: Path) -> str:
        """Return the elements with which SUMO records who crosses each."""
        return "".join(
            f'<instantInductionLoop id="line {k}" lane={quoteattr(own.loop[0])} '
            f'pos="{own.loop[1]}" friendlyPos="true" file={quoteattr(str(output))}/>'
            for k, own in enumerate(self.lines)
        )


def find_stop_lines(net: SumoNet, signals: Collection[str]) -> StopLines:
    graph, lines, zones = (
        net.graph,
        dict[tuple[str, float], StopLine](),
        dict[str, dict[str, float]](),
    )
    for way in graph.ways:
        if way.signal in signals and way.start not in graph.walkways and way.start[0] != ":":
            lane = graph.lanes[way.start]
            loop = (way.end, 0.05) if way.end[0] == ":" else (lane.id, lane.length - 0.05)
            line = StopLine(
                way.signal, way.movements[0], lane.id, way.road, loop, max(lane.speed, 1)
            )
            lines.setdefault(loop, line)
            zone = zones.setdefault(line.road, {})
            for name, metres in graph.behind(lane.id, REACH):
                zone.setdefault(edge_of(name), metres)
    return StopLines(tuple(lines.values()), tuple(zones.items()))


class Look(NamedTuple):
    """The vehicles at one second, in the order of their names.

    Attributes:
        rows: Each one's metres along its lane, its speed, and the seconds that it has lost.
    """

    time: float
    names: Sequence[str]
    lanes: Sequence[str]
    rows: Floats

    def find(self, name: str) -> tuple[str, float, float, float] | None:
        k = bisect_left(self.names, name)
        if k == len(self.names) or self.names[k] != name:
            return None
        metres, speed, lost = self.rows[k].tolist()
        return edge_of(self.lanes[k]), metres, speed, lost


class Passage(NamedTuple):
    """A vehicle at a stop line. One that is still before it at the end crosses at infinity.

    Attributes:
        arrived: When it would have reached the line with no delay.
    """

    line: int
    arrived: float
    crossed: float
    delay: float


def read_crossings(path: Path) -> Iterator[tuple[float, str, int]]:
    """Yield the second, the vehicle and the line. SUMO does not escape every id there."""
    with path.open(encoding="utf-8", errors="replace") as file:
        for number, text in enumerate(file, 1):
            if found := _ENTER.search(text):
                time = seconds(Element("instantOut", {"time": found[2]}, path, number), "time")
                yield time, unescape(found[3], {"&quot;": '"', "&apos;": "'"}), int(found[1])


def _lost_before(
    looks: Sequence[Look], k: int, name: str, zone: Collection[str], last: tuple[float, float]
) -> float:
    """Return what a vehicle had lost when it came into a zone, or met the queue from it.

    Args:
        last: When it crossed the stop line before, and what it had lost by then.
    """
    while k >= 0 and looks[k].time > last[0] and (seen := looks[k].find(name)):
        if seen[0] not in zone and seen[2] >= SLOW:
            return seen[3]
        k -= 1
    return last[1]


def passages(
    stops: StopLines,
    looks: Sequence[Look],
    crossings: Iterable[tuple[float, str, int]],
    left: Sequence[tuple[str, int, float]],
) -> Iterator[Passage]:
    """Join SUMO's record of crossings with what was seen at each decision.

    Args:
        left: Each vehicle that is bound for a line at the end, and its wait if it has not entered.
    """
    times, zones = np.array([look.time for look in looks]), dict(stops.zones)
    latest: dict[str, tuple[float, float]] = {}
    outside = {name: wait for name, _, wait in left}
    for time, name, number in *sorted(crossings), *((math.inf, k, line) for k, line, _ in left):
        line, last = stops.lines[number], latest.get(name, (-math.inf, 0.0))
        k, zone = int(np.searchsorted(times, time, "right")) - 1, zones[line.road]
        seen = looks[k].find(name) if k >= 0 and times[k] > last[0] else None
        if seen and seen[0] in zone:
            drive = (zone[seen[0]] - seen[1]) / line.speed
            lost = seen[3] + (time - times[k] - drive if time < math.inf else 0.0)
            delay = max(lost - _lost_before(looks, k, name, zone, last), 0.0)
            arrived = time - delay if time < math.inf else times[k] + drive - delay
        elif time < math.inf:  # it has come the whole way since the last decision
            lost, delay, arrived = seen[3] if seen else last[1], 0.0, time
        elif seen is None or seen[2] < SLOW:
            lost = seen[3] if seen else outside[name]
            delay = lost - (_lost_before(looks, k, name, zone, last) if seen else 0.0)
            arrived = times[k] - delay
        else:
            continue
        latest[name] = time, lost
        if arrived <= times[-1]:
            yield Passage(number, float(arrived), time, float(delay))
