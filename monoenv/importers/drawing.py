"""The paths along which imported links are drawn."""

from collections import defaultdict
from collections.abc import Mapping, Sequence

import numpy as np

from monoenv.importers.queues import Group, Queues
from monoenv.numeric import Floats
from monoenv.scenario.streets import City, Point

_LEFT_TO_RIGHT = ("back", "left", "straight", "right")
_POINTS = 5
_GAP = 0.035  # between the queues of one road, as a share of the usual road's length


def _course(city: City, queues: Queues, group: Group) -> list[Point]:
    """A group's road, after the folded roads over which most of its vehicles came."""
    roads, most = [group.road], queues.usage[group].vehicles / 2
    before = [g.road for g, vehicles in queues.behind[group].items() if vehicles > most]
    while found := [r for r in before if (r, roads[0]) in city.turns and r not in roads]:
        roads.insert(0, found[0])
    return [point for road in roads for point in city.roads[road].shape]


def _distances(points: Sequence[Point]) -> Floats:
    return np.append(0, np.cumsum(np.hypot(*np.diff(np.reshape(points, (-1, 2)), axis=0).T)))


def link_paths(city: City, queues: Queues) -> Mapping[Group, tuple[Point, ...]]:
    """Return short polylines that keep to the right, side by side where a road has several."""
    courses = {group: _course(city, queues, group) for group in queues.kept}
    along = {group: _distances(course) for group, course in courses.items()}
    unit = float(np.median([distances[-1] for distances in along.values()]))
    beside: dict[str, int] = defaultdict(int)
    paths = {}
    for group in sorted(
        queues.kept,
        key=lambda g: min(map(_LEFT_TO_RIGHT.index, queues.usage[g].directions), default=0),
    ):
        length = along[group][-1]
        if not length:
            continue
        margin = min(0.14 * unit, 0.15 * length)
        stations = np.linspace(margin, length - margin, _POINTS)
        line = np.interp(stations, along[group], [complex(*point) for point in courses[group]])
        heading = np.exp(1j * np.angle(np.gradient(line)))
        line = line - 1j * heading * _GAP * unit * (0.7 + beside[group.road])
        beside[group.road] += 1
        if np.abs(heading - heading[0]).max() < 0.05:
            line = line[[0, -1]]
        paths[group] = tuple((round(z.real, 1), round(z.imag, 1)) for z in line.tolist())
    return paths
