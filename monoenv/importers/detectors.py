"""Where a SUMO city's detectors lie, and to which links of its model they count."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from typing import TypeVar

import numpy as np

from monoenv.importers.convert import Conversion
from monoenv.importers.queues import lanes_taken
from monoenv.importers.sizing import lane_use
from monoenv.numeric import floats, ints
from monoenv.sensing.detectors import REACH, Coverage, Detectors
from monoenv.sensing.lanes import Lane
from monoenv.sumo.files.net import SumoNet

_Next = TypeVar("_Next")
_Way = tuple[str, str]
"""A road, and the link in which traffic on it queues next."""


def _streams(
    net: SumoNet, made: Conversion
) -> tuple[dict[str, Counter[tuple[frozenset[int], str | None]]], dict[_Way, float]]:
    """Return each road's vehicles by their lanes and next link, and the metres from its end on."""
    streams: dict[str, Counter[tuple[frozenset[int], str | None]]] = defaultdict(Counter)
    metres: dict[_Way, float] = {}
    for route, vehicles in made.routes.items():
        chain, taken = list(made.queues.chains[route]), lanes_taken(net.city, route)
        link, ahead = None, 0.0
        for k in reversed(range(len(route))):
            passes_signal = k + 1 < len(route) and net.city.turns[route[k], route[k + 1]].signal
            if (
                chain
                and chain[-1].road == route[k]
                and bool(chain[-1].signal) == bool(passes_signal)
            ):
                link, ahead = made.names[chain.pop()], 0.0
            streams[route[k]][taken[k], link] += vehicles
            if link is not None:
                metres[route[k], link] = min(metres.get((route[k], link), ahead), ahead)
            ahead += net.city.roads[route[k]].length
    return streams, metres


def lane_parts(
    streams: Counter[tuple[frozenset[int], _Next | None]], lanes: list[int]
) -> dict[int, dict[_Next, float]]:
    """Split each lane of a road by where it goes next. One that no stream needs is as the road."""
    vehicles = floats(streams.values())
    used, use = lane_use([own for own, _ in streams], vehicles)
    parts: dict[int, dict[_Next, float]] = {lane: defaultdict(float) for lane in lanes}
    for lane in lanes:
        shares = use[:, used.index(lane)] if lane in used else vehicles / vehicles.sum()
        for (_, link), share in zip(streams, shares.tolist(), strict=True):
            if link is not None and share:
                parts[lane][link] += share
    return parts


def _covered(net: SumoNet, made: Conversion) -> Iterator[tuple[Lane, str, float, float]]:
    """Yield each lane with a link, its part, and the metres from its start to that stop line."""
    streams, metres = _streams(net, made)
    parts = {road: lane_parts(own, list(net.lanes[road])) for road, own in streams.items()}
    for road, lanes in parts.items():
        for index, links in lanes.items():
            lane = net.lanes[road][index]
            yield from ((lane, k, part, metres[road, k] + lane.length) for k, part in links.items())
    for (source, road, index), rows in net.inner.items():
        if road in parts and net.city.turns[source, road].signal is None:
            for link, part in parts[road][index].items():
                distance = metres[road, link] + net.lanes[road][index].length
                for row in rows:
                    for k, lane in enumerate(row):
                        yield lane, link, part, distance + sum(rest.length for rest in row[k:])


def place_detectors(net: SumoNet, made: Conversion, step: float) -> Detectors:
    scenario = made.scenario
    index = {name: i for i, name in enumerate(scenario.system.demand_names)}
    roads = {link: group.road for group, link in made.names.items()}
    numbers = {road: k for k, road in enumerate(dict.fromkeys(roads.values()))}
    by_lane: dict[str, list[tuple[int, float, float, float]]] = defaultdict(list)
    for lane, link, part, distance in _covered(net, made):
        drive = min(net.city.roads[roads[link]].speed * step, REACH)
        by_lane[lane.id].append((index[link], part, distance, drive))
    links, *columns = zip(*(share for shares in by_lane.values() for share in shares), strict=True)
    parts, distances, drives = map(floats, columns)
    first = np.cumsum([0, *map(len, by_lane.values())], dtype=np.int64)
    road = ints(numbers[roads[name]] if name in roads else -1 for name in index)
    coverage = Coverage(first, ints(links), parts, distances, drives, road, REACH)
    lanes = {lane: k for k, lane in enumerate(by_lane)}
    return Detectors(lanes, coverage, net.graph.nearest(lanes))
