"""Which way through a junction a column such as NBL stands for."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import permutations

from monoenv.errors import InputError, unknown
from monoenv.scenario.streets import BOUNDS, Route, bearing
from monoenv.sumo.files.net import SumoNet

TURNS = {"l": "left", "t": "through", "r": "right", "u": "u_turn"}

_STRAIGHT, _BACK = 45.0, 155.0  # degrees
_ASKEW, _TIE = 60.0, 10.0


def _turned(before: float, after: float) -> float:
    """Return the degrees to the right, from -180 to 180."""
    return (after - before + 180) % 360 - 180


class Compass:
    def __init__(self, net: SumoNet) -> None:
        self._net, self._nodes = net, defaultdict[str, set[str]](set)
        self._onward = defaultdict[str, list[str]](list)
        for (road, onto), turn in net.city.turns.items():
            self._onward[road].append(onto)
            for name in filter(None, (node := net.ends[road][1], turn.signal)):
                self._nodes[name].add(node)
        self._known: dict[str, dict[str, list[Route]]] = {}

    def _ways(self, road: str, nodes: set[str]) -> Iterator[Route]:
        """Yield the shortest to each exit. One signal may stand at several nodes."""
        seen, todo = {road}, list[Route]([(road,)])
        for way in todo:
            for onto in (onto for onto in self._onward[way[-1]] if onto not in seen):
                seen.add(onto)
                if self._net.ends[onto][1] in nodes:
                    todo.append((*way, onto))
                else:
                    yield *way, onto

    def _bounds(self, junction: str, roads: list[str]) -> dict[str, str]:
        headings = [bearing(self._net.city.roads[road].shape[-2:]) for road in roads]
        fits = []
        for order in permutations(range(len(BOUNDS)), len(roads)):
            off = [abs(_turned(own, 90 * k)) for own, k in zip(headings, order, strict=True)]
            fits += [(sum(off), order)] * (max(off) <= _ASKEW)
        fits.sort()
        if not fits or (len(fits) > 1 and fits[1][0] - fits[0][0] < _TIE):
            listed = ", ".join(f"{k} at {own:.0f}°" for k, own in zip(roads, headings, strict=True))
            raise InputError(
                f"the roads into {junction!r} do not head plainly north, east, south and west "
                f"({listed}): give its counts with the columns from and to"
            )
        return {BOUNDS[k][0] + "b": road for k, road in zip(fits[0][1], roads, strict=True)}

    def _columns(self, junction: str) -> dict[str, list[Route]]:
        nodes, ends, city = self._nodes[junction], self._net.ends, self._net.city
        roads = [k for k in self._onward if ends[k][1] in nodes and ends[k][0] not in nodes]
        found = defaultdict[str, list[Route]](list)
        for bound, road in self._bounds(junction, roads).items():
            heading = bearing(city.roads[road].shape[-2:])
            angles = {
                way: _turned(heading, bearing(city.roads[way[-1]].shape[:2]))
                for way in self._ways(road, nodes)
            }
            ahead = min(angles, key=lambda way: abs(angles[way]), default=None)
            for way, angle in angles.items():
                own = city.turns[way[0], way[1]].direction if len(way) == 2 else ""
                if own == "back" or abs(angle) > _BACK:
                    found[bound + "u"].append(way)
                elif way == ahead and (abs(angle) <= _STRAIGHT or own == "straight"):
                    found[bound + "t"].append(way)
                else:
                    found[bound + "lr"[angle > 0]].append(way)
        return found

    def way(self, junction: str, column: str) -> Route | None:
        """Return the roads of a column, or None if the junction has no such turn."""
        if junction not in self._nodes:
            raise unknown("junction", junction, self._nodes)
        if junction not in self._known:
            self._known[junction] = self._columns(junction)
        if len(ways := self._known[junction][column]) > 1:
            raise InputError(
                f"at {junction!r}, {column.upper()} may lead into "
                f"{' or '.join(way[-1] for way in ways)}: use the columns from and to"
            )
        return ways[0] if ways else None
