"""Where the vehicles on each lane of a SUMO city meet a signal next, and where they go from it."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from monoenv.importers.convert import Conversion
from monoenv.importers.detectors import lane_parts
from monoenv.importers.queues import lanes_taken
from monoenv.numeric import Floats, Ints, floats, ints
from monoenv.scenario.streets import WALKER, Route
from monoenv.sensing import approaches as tables
from monoenv.sensing.detectors import REACH
from monoenv.sensing.lanes import Lane, LaneGraph, Way, edge_of
from monoenv.signals.rules import SignalRules
from monoenv.signals.states import GREEN, PRIORITY
from monoenv.sumo.demand.vehicle_types import CLASSES
from monoenv.sumo.files.net import SumoNet

_CALLING = 40.0  # metres before a stop line, in which anyone calls its movements
_EXIT = 120.0  # metres after it, in which a queue is seen
_SPILL = 2 * REACH  # metres before it, that a queue past the detectors is taken to reach
_ON_LINES = ("bus", "tram", "rail_urban")
_STRAY = 0.01  # the least share of an approach that each of its movements is taken to have


class _Stop(NamedTuple):
    """A turn at a signal, and the lanes that it is made from."""

    road: str
    onto: str
    lanes: frozenset[int]


_Streams = Counter[tuple[frozenset[int], _Stop | None]]
"""The vehicles on a road, by the lanes that they may take and the turn that they are bound for."""


class _Traffic:
    """The imported vehicles, by the signal that they meet next."""

    def __init__(self, net: SumoNet, made: Conversion) -> None:
        self._net = net
        self._metres: dict[tuple[str, _Stop], float] = {}  # from the end of a road
        self.vehicles = Counter[_Stop]()
        self.routes = defaultdict[_Stop, list[Route]](list)
        self.onward = Counter[tuple[_Stop, _Stop]]()
        self.turning, self.ending = Counter[tuple[str, str]](), Counter[str]()
        streams: dict[str, _Streams] = defaultdict(Counter)
        for route, vehicles in made.routes.items():
            taken, ahead = lanes_taken(net.city, route), 0.0
            stop: _Stop | None = None
            streams[route[-1]][taken[-1], None] += vehicles
            self.ending[route[-1]] += vehicles
            for k, turn in reversed(list(enumerate(pairwise(route)))):
                ahead += net.city.roads[turn[1]].length + net.across(*turn)
                self.turning[turn] += vehicles
                if net.city.turns[turn].signal in made.timing:
                    later, stop, ahead = stop, _Stop(*turn, taken[k]), 0.0
                    self.vehicles[stop] += vehicles
                    self.routes[stop].append(route)
                    if later:
                        self.onward[stop, later] += vehicles
                streams[turn[0]][taken[k], stop] += vehicles
                if stop:
                    key = turn[0], stop
                    self._metres[key] = min(self._metres.get(key, ahead), ahead)
        self.hindered = self._hindered(streams)
        self.parts = {road: lane_parts(own, list(net.lanes[road])) for road, own in streams.items()}

    def _hindered(self, streams: Mapping[str, _Streams]) -> dict[str, float]:
        """Return how many vehicles bound elsewhere a road's queue would stop, for each of its own.

        A long queue stands on the roads that feed it, so the busiest of those counts.
        """
        own, found = Counter[str](), defaultdict[str, float](float)
        for turn, vehicles in self.vehicles.items():
            own[turn.road] += vehicles
        for road, stream in streams.items():
            bound, total = Counter[str](), stream.total()
            for (_, stop), vehicles in stream.items():
                if stop and self._metres[road, stop] < _SPILL:
                    bound[stop.road] += vehicles
            for ahead, vehicles in bound.items():
                feeds = min(vehicles / own[ahead] / tables.MAIN, 1.0)
                found[ahead] = max(found[ahead], feeds * (total - vehicles) / own[ahead])
        return found

    def seconds(self, stop: _Stop, later: _Stop) -> float:
        road = self._net.city.roads[stop.onto]
        return (road.length + self._metres[stop.onto, later]) / road.speed

    def lanes_of(self, stop: _Stop) -> dict[str, float]:
        """Return the share of a turn's vehicles that each approach takes."""
        parts, lanes = self.parts[stop.road], self._net.lanes[stop.road]
        own = {lanes[k].id: parts[k][stop] for k in stop.lanes}
        return {lane: part / sum(own.values()) for lane, part in own.items()}

    def coming(self, road: str, index: int) -> Iterator[tuple[str, float, float]]:
        """Yield each approach with its part of a lane, and the metres from that lane's end."""
        parts: dict[str, float] = defaultdict(float)
        metres: dict[str, float] = {}
        for stop, part in self.parts[road][index].items():
            own = {self._net.lanes[road][index].id: 1.0}
            for lane, share in (own if stop.road == road else self.lanes_of(stop)).items():
                parts[lane] += part * share
                metres[lane] = min(metres.get(lane, REACH), self._metres[road, stop])
        return ((lane, parts[lane], own) for lane, own in metres.items() if own < REACH)


def _covered(net: SumoNet, traffic: _Traffic) -> Iterator[tuple[str, str, float, float]]:
    """Yield each lane with an approach, its part, and the metres from its start to that line."""
    rows: dict[tuple[str, int], list[list[Lane]]] = defaultdict(list)
    for (_, road, index), own in net.inner.items():
        rows[road, index] += own
    for road, lanes in traffic.parts.items():
        for index in lanes:
            lane = net.lanes[road][index]
            for approach, part, metres in traffic.coming(road, index):
                yield lane.id, approach, part, metres + lane.length
                for row in rows[road, index] if metres + lane.length < REACH else ():
                    for k, inner in enumerate(row):
                        rest = sum(later.length for later in row[k:])
                        yield inner.id, approach, part, metres + lane.length + rest


def _firsts(groups: Iterable[Sequence[object]]) -> Ints:
    return np.cumsum([0, *map(len, groups)], dtype=np.int64)


def _watched(
    entries: Mapping[tuple[str, int], tuple[float, float]], lanes: Mapping[str, int]
) -> tables.Watched:
    keys = sorted(entries, key=lambda key: (lanes[key[0]], key[1]))
    first = np.searchsorted([lanes[lane] for lane, _ in keys], range(len(lanes) + 1))
    part, distance = (floats(entries[key][k] for key in keys) for k in range(2))
    return tables.Watched(first.astype(np.int64), ints(item for _, item in keys), part, distance)


def _exit(graph: LaneGraph, way: Way, traffic: _Traffic) -> list[tuple[str, float]]:
    """Return the lanes that most vehicles take after a stop line, each with its `Exits.offset`."""
    lanes, metres = {}, 0.0
    while metres < _EXIT and way.end not in lanes:
        inside, road = not metres and way.end.startswith(":"), way.road
        lanes[way.end] = -1.0 if inside else metres
        metres += 0.0 if inside else graph.lanes[way.end].length
        if not (onward := graph.leaving[way.end]):
            break
        way = max(onward, key=lambda later: traffic.turning[road, later.road])
        most_end = way.road != road and traffic.ending[road] > traffic.turning[road, way.road]
        if way.signal or most_end:
            break
    return list(lanes.items())


def _mix(ways: Sequence[Way], parts: Mapping[_Stop, float]) -> list[float]:
    """Return the share of an approach's vehicles that takes each of its ways."""
    roads = Counter(way.road for way in ways)
    own = [sum(p for stop, p in parts.items() if stop.onto == w.road) / roads[w.road] for w in ways]
    own = [max(part, _STRAY) for part in own]
    return [part / sum(own) for part in own]


def _stages(rules: Sequence[SignalRules], step: float) -> tables.Stages:
    first, sizes = _firsts(own.stages for own in rules), [own.stages[0] for own in rules]
    greens, priority = np.zeros((2, first[-1], max(map(len, sizes), default=0)), np.int64)
    lost = np.zeros((first[-1], np.diff(first).max(initial=0)))
    cleared = floats(own.timing.clearance * own.step for own in rules)
    for own, start, least in zip(rules, first, cleared, strict=False):
        for o, state in enumerate(own.stages, start):
            greens[o, : len(state)] = [letter in GREEN for letter in state]
            priority[o, : len(state)] = [letter in PRIORITY for letter in state]
            changes = (own.program.changes.between(state, after) for after in own.stages)
            lost[o, : len(own.stages)] = [max(change.lost, least) for change in changes]
    held = floats(own.timing.min_green * own.step for own in rules)
    limits = floats(own.max_red for own in rules)
    return tables.Stages(first, _firsts(sizes), greens, priority, lost, cleared, held, limits, step)


def _services(
    heads: Iterable[tuple[int, Sequence[Way], Sequence[float]]], rules: Sequence[SignalRules]
) -> tables.Services:
    first, rows = _firsts(own.stages for own in rules), []
    for c, ways, mix in heads:
        shares = []
        for o, state in enumerate(rules[c].stages, first[c]):
            letters = [state[way.movements[0]] for way in ways]
            green, priority = (
                np.dot(mix, [k in own for k in letters]) for own in (GREEN, PRIORITY)
            )
            shares += [(o, round(green, 6), round(priority, 6))] * bool(green)
        rows.append(shares)
    stage, green, priority = (floats(row[k] for own in rows for row in own) for k in range(3))
    return tables.Services(_firsts(rows), stage.astype(np.int64), green, priority)


def _onward(traffic: _Traffic, index: Mapping[str, int], loads: Sequence[float]) -> tables.Onward:
    moved: dict[tuple[int, int], float] = defaultdict(float)
    seconds = {}
    for (stop, later), vehicles in traffic.onward.items():
        for source, leaving in traffic.lanes_of(stop).items():
            for target, arriving in traffic.lanes_of(later).items():
                if source in index and target in index:
                    moved[pair := (index[source], index[target])] += vehicles * leaving * arriving
                    seconds[pair] = traffic.seconds(stop, later)
    ratio = floats(vehicles / loads[source] for (source, _), vehicles in moved.items())
    sources, targets = (ints(pair[k] for pair in moved) for k in range(2))
    return tables.Onward(sources, targets, ratio, floats(seconds.values()))


def _course(traffic: _Traffic, made: Conversion, index: Mapping[str, int], step: float) -> Floats:
    minutes = int(made.scenario.episode_steps * step // tables.MINUTE) + 1
    course, begin = np.zeros((minutes, len(index))), made.scenario.source["begin"]
    for stop, routes in traffic.routes.items():
        times = np.concatenate([own for route in routes for own in made.trips.departures[route]])
        counts = np.bincount(((times - begin) // tables.MINUTE).astype(int), minlength=minutes)
        for lane, share in traffic.lanes_of(stop).items():
            if lane in index:
                course[:, index[lane]] += share * counts
    return course


def find_approaches(
    net: SumoNet, made: Conversion, rules: Sequence[SignalRules], step: float
) -> tables.Approaches:
    graph, traffic, stages = net.graph, _Traffic(net, made), _stages(rules, step)
    signals = {own.name: c for c, own in enumerate(rules)}
    signalled = sorted(
        (w for w in graph.ways if w.signal in signals), key=lambda w: signals[w.signal]
    )
    heads: dict[str, list[Way]] = defaultdict(list)
    for way in signalled:
        if way.start not in graph.walkways and not way.start.startswith(":"):
            heads[way.start].append(way)
    index = {lane: a for a, lane in enumerate(heads)}

    coming = {(lane, a): (1.0, graph.lanes[lane].length) for lane, a in index.items()}
    for lane, approach, part, metres in _covered(net, traffic):
        if approach in index:
            coming[lane, index[approach]] = part, metres
    seen, behind = np.zeros(len(index)), defaultdict(list)
    for (lane, a), (part, metres) in coming.items():
        behind[a].append((lane, metres))
        seen[a] = max(seen[a], min(metres, REACH) * (part >= tables.MAIN))

    def movements(way: Way) -> list[int]:
        return [stages.first_movement[signals[way.signal]] + i for i in way.movements]

    calls: dict[tuple[str, int], tuple[float, float]] = {}
    for way in signalled:
        near = *graph.behind(way.start, _CALLING), *behind[index.get(way.start, -1)]
        calls |= {(lane, m): (1.0, metres) for lane, metres in near for m in movements(way)}

    parts = {net.lanes[r][k].id: p for r, own in traffic.parts.items() for k, p in own.items()}
    mixes = [_mix(ways, parts.get(lane, {})) for lane, ways in heads.items()]
    ways = [way for own in heads.values() for way in own]
    chains = [_exit(graph, way, traffic) for way in ways]
    named = (lane for group in (coming, calls, *chains) for lane, _ in group)
    lanes = {lane: k for k, lane in enumerate(dict.fromkeys(named))}
    exits = tables.Exits(
        _firsts(heads.values()),
        floats(share for mix in mixes for share in mix),
        ints(movements(way)[0] for way in ways),
        _firsts(chains),
        ints(lanes[lane] for chain in chains for lane, _ in chain),
        floats(offset for chain in chains for _, offset in chain),
    )
    loads = [0.0] * len(index)
    for stop, vehicles in traffic.vehicles.items():
        for lane, share in traffic.lanes_of(stop).items():
            if lane in index:
                loads[index[lane]] += vehicles * share
    owners = ints(signals[own[0].signal] for own in heads.values())
    first = np.searchsorted(owners, range(len(rules) + 1)).astype(np.int64)
    speeds = floats(max(graph.lanes[lane].speed, 1.0) for lane in heads)
    roads = {lane.id: road for road, own in net.lanes.items() for lane in own.values()}
    hinders = floats(traffic.hindered.get(roads.get(lane, ""), 0.0) for lane in heads)
    span = made.scenario.episode_steps * stages.step
    found = tables.Tables(
        _watched(coming, lanes),
        _watched(calls, lanes),
        tables.StopLines(first, owners, speeds, seen, floats(loads) / span, hinders),
        exits,
        _services(zip(owners.tolist(), heads.values(), mixes, strict=True), rules),
        stages,
        _onward(traffic, index, loads),
    )
    crossings: dict[str, tables.Crossing] = {}
    for way in (way for way in signalled if way.start in graph.walkways):
        for lane in way.start, way.end:
            known = crossings.get(edge := edge_of(lane))
            lit = sorted({*(known.movements if known else ()), *map(int, movements(way))})
            crossings[edge] = tables.Crossing(way.signal, tuple(lit), lane == way.start)
    inside: dict[str, tuple[str, tuple[int, ...]]] = {
        lane: (way.signal, (int(movements(way)[0]),))
        for way, chain in zip(ways, chains, strict=True)
        for lane, offset in chain
        if offset < 0
    }
    lengths = tuple(graph.lanes[lane].length for lane in heads)
    course = _course(traffic, made, index, step)
    return tables.Approaches(tuple(heads), lengths, lanes, found, crossings, inside, course)


def movements_used(net: SumoNet, made: Conversion) -> dict[str, dict[str, frozenset[int]]]:
    """Return, for each signal, the movements at which each class of road user may come.

    Public transport keeps to its routes, if the city has some. All else may take any open lane.
    """
    graph, found = net.graph, defaultdict[str, dict[str, frozenset[int]]](dict)
    ways = [way for way in graph.ways if way.signal in made.timing]
    for kind in CLASSES:
        routes = made.trips.routes.get(kind, {()}) if kind in _ON_LINES else {()}
        turns = {turn for route in routes for turn in pairwise(route)}
        used: dict[str, set[int]] = {name: set() for name in made.timing}
        for way in ways:
            road, walked = edge_of(way.start), way.start in graph.walkways
            on_route = () in routes or road.startswith(":") or (road, way.road) in turns
            if on_route and walked == (kind == WALKER) and graph.allows(way.start, kind):
                used[way.signal].update(way.movements)
        for name, own in used.items():
            found[name][kind] = frozenset(own)
    return found
