"""Routes that explain the counts. We propose them, and SUMO's `routeSampler` picks the vehicles."""

import heapq
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise
from pathlib import Path
from random import Random
from xml.etree import ElementTree

from monoenv.importers.counts.sheet import Count
from monoenv.scenario.streets import CAR, Route
from monoenv.sumo.files.net import SumoNet
from monoenv.sumo.run.tools import call_tool

_FARTHEST = 1500.0  # metres between two counted junctions, over which their traffic is joined
_LEAD_IN, _LEAD_OUT = 300.0, 100.0  # metres
_WALKS, _LAST_RESORT = 3000, 0.01


class Uncounted:
    """The turns that cars may take away from the counted junctions, but for U-turns."""

    def __init__(self, net: SumoNet, turns: Sequence[Route]) -> None:
        self._city = net.city
        counted = {net.ends[road][1] for turn in turns for road in turn[:-1]}
        self.onward, self.backward = (
            defaultdict[str, list[str]](list),
            defaultdict[str, list[str]](list),
        )
        for (road, onto), turn in sorted(
            net.city.turns.items(), key=lambda k: k[1].direction != "straight"
        ):
            is_open = turn.passable and CAR in net.classes[road, onto] and turn.direction != "back"
            if is_open and net.ends[road][1] not in counted:
                self.onward[road].append(onto)
                self.backward[onto].append(road)

    def ways_from(self, road: str) -> Iterator[tuple[float, Route]]:
        """Yield the shortest way to each road nearby, with its metres."""
        seen, todo = set[str](), list[tuple[float, Route]]([(0.0, (road,))])
        while todo:
            metres, way = heapq.heappop(todo)
            if way[-1] not in seen and metres <= _FARTHEST:
                seen.add(way[-1])
                yield metres, way
                for onto in self.onward[way[-1]]:
                    heapq.heappush(todo, (metres + self._city.roads[way[-1]].length, (*way, onto)))

    def _lead(self, route: Route, links: Mapping[str, list[str]], metres: float) -> Route:
        while (metres := metres - self._city.roads[route[-1]].length) > 0:
            if not (free := [road for road in links[route[-1]] if road not in route]):
                break
            route = *route, free[0]
        return route

    def extended(self, route: Route) -> Route:
        """Add room to queue before the first turn, and to leave after the last."""
        begun = self._lead(route[::-1], self.backward, _LEAD_IN)[::-1]
        return self._lead(begun, self.onward, _LEAD_OUT)


def propose(totals: Mapping[Route, float], uncounted: Uncounted) -> Counter[Route]:
    """Return routes with their odds: walks that turn as the counts do.

    What leaves one junction goes on to the nearest that has vehicles to spare.
    """
    leaving, entering, turns = Counter[str](), Counter[str](), defaultdict[str, list[Route]](list)
    for turn in (turn for turn, vehicles in totals.items() if vehicles):
        leaving[turn[-1]] += round(100 * totals[turn])
        entering[turn[0]] += round(100 * totals[turn])
        turns[turn[0]].append(turn)
    ways = (own for road in leaving for own in uncounted.ways_from(road) if own[1][-1] in entering)
    joins = defaultdict[str, dict[Route, int]](dict)
    for _, way in sorted(ways):
        joins[way[0]][way] = shared = min(leaving[way[0]], entering[way[-1]])
        leaving[way[0]] -= shared
        entering[way[-1]] -= shared
    rng, found = Random(0), Counter[Route]()
    starts = list((+entering).items()) or [(road, 1) for road in turns]
    for start in rng.choices([road for road, _ in starts], [odds for _, odds in starts], k=_WALKS):
        route: Route = ()
        way = (start,)
        while way:
            (turn,) = rng.choices(own := turns[way[-1]], [totals[k] for k in own])
            if route and set(route) & {*way[1:], *turn[1:]}:
                break
            route = *route[:-1], *way, *turn[1:]
            onward = joins[route[-1]] | {(): leaving[route[-1]]}
            (way,) = rng.choices(list(onward), [odds + 1e-9 for odds in onward.values()])
        found[uncounted.extended(route)] += round(1 / _LAST_RESORT)
    found.update(uncounted.extended(turn) for own in turns.values() for turn in own)
    return found


def _intervals(counts: Sequence[Count]) -> ElementTree.Element:
    """Where the intervals of junctions differ, cut them all at each one's ends."""
    root, ends = ElementTree.Element("data"), sorted({t for k in counts for t in (k.begin, k.end)})
    parts = {
        t: ElementTree.Element("interval", begin=str(t), end=str(u)) for t, u in pairwise(ends)
    }
    position, owed = {time: k for k, time in enumerate(ends)}, defaultdict[Route, float](float)
    for count in sorted(counts, key=lambda own: own.begin):
        for begin, end in pairwise(ends[position[count.begin] : position[count.end] + 1]):
            owed[count.roads] += count.vehicles * (end - begin) / (count.end - count.begin)
            owed[count.roads] -= (whole := round(owed[count.roads]))
            keys = {"from": count.roads[0], "to": count.roads[-1], "count": str(whole)}
            keys |= {"via": " ".join(count.roads[1:-1])} if len(count.roads) > 2 else {}
            ElementTree.SubElement(parts[begin], "edgeRelation", keys)
    root.extend(part for part in parts.values() if any(own.get("count") != "0" for own in part))
    return root


def sample(counts: Sequence[Count], routes: Mapping[Route, int], folder: Path) -> str:
    """Return the text of a route file."""
    root = ElementTree.Element("routes")
    for k, (route, odds) in enumerate(routes.items()):
        ElementTree.SubElement(
            root, "route", id=str(k), edges=" ".join(route), probability=str(odds)
        )
    for name, own in (("proposed.xml", root), ("counts.xml", _intervals(counts))):
        (folder / name).write_bytes(ElementTree.tostring(own))
    options = {
        "route-files": "proposed.xml",
        "turn-files": "counts.xml",
        "seed": 0,
        "weighted": None,
    }
    vehicles = ElementTree.parse(call_tool("routeSampler.py", options, folder)).findall("vehicle")
    root[:] = sorted(vehicles, key=lambda own: float(own.attrib["depart"]))
    for vehicle in vehicles:
        vehicle.attrib |= {"departLane": "best", "departSpeed": "max"}
    ElementTree.indent(root, "    ")
    return ElementTree.tostring(root, "unicode") + "\n"
