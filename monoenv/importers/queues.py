"""Which queues a city has, and the queues that each route passes.

A road has a queue for each lane group: its turns that get the same greens. The model moves a
vehicle one queue a step, so a road without a signal that is shorter than a step's drive, or that
ends within a step's drive of a signal, is folded into the queue that follows it.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from itertools import groupby, pairwise
from typing import NamedTuple

from monoenv.scenario.streets import City, Route, Turn

GIVE_WAY_FACTOR = 2.0
"""A vehicle that gives way takes as long to leave as this many that have priority."""
_FORESIGHT_SECONDS = 15.0  # before a turn, drivers are in a lane that leads to it


class Group(NamedTuple):
    """The traffic on a road that one signal serves in the same phases, or that has no signal.

    Attributes:
        arrows: For turns that have lanes of their own and give way in the other phases, those in
            which they have priority. They need these when the traffic beside them does not.
    """

    road: str
    signal: str | None = None
    greens: frozenset[str] = frozenset()
    arrows: frozenset[str] = frozenset()


@dataclass
class Usage:
    """The vehicles of a group, and the lanes and directions that they take.

    Attributes:
        by_lanes: The work, by the lanes that are open to it.
        onward: The vehicles, by the road that they turn into.
    """

    vehicles: int = 0
    by_lanes: dict[frozenset[int], float] = field(default_factory=lambda: defaultdict(float))
    directions: set[str] = field(default_factory=set)
    onward: Counter[str] = field(default_factory=Counter)

    @property
    def work(self) -> float:
        """The vehicles, with those that give way counted `GIVE_WAY_FACTOR` times."""
        return sum(self.by_lanes.values())

    @property
    def lanes(self) -> frozenset[int]:
        return frozenset().union(*self.by_lanes)


@dataclass(frozen=True)
class Queues:
    """The groups that carry traffic, and those of them that keep a queue.

    Attributes:
        chains: The kept groups along each route. It is empty for some very short routes.
        behind: For each kept group, how many of its vehicles came over each folded group.
    """

    usage: Mapping[Group, Usage]
    kept: list[Group]
    chains: Mapping[Route, tuple[Group, ...]]
    behind: Mapping[Group, Counter[Group]]


def _turn_groups(city: City) -> dict[tuple[str, str], Group]:
    through: dict[tuple[str, frozenset[str]], set[int]] = defaultdict(set)
    for (road, _), turn in city.turns.items():
        if not (turn.gives_way and turn.protected):
            through[road, turn.greens] |= turn.lanes
    groups = {}
    for (road, target), turn in city.turns.items():
        beside = through[road, turn.greens]
        arrows = turn.protected if beside and beside.isdisjoint(turn.lanes) else frozenset()
        groups[road, target] = Group(road, turn.signal, turn.greens, arrows)
    return groups


def _groups(
    city: City, route: Route, signalled: set[str], groups: Mapping[tuple[str, str], Group]
) -> Iterator[tuple[Group, Turn | None]]:
    yield from ((groups[pair], city.turns[pair]) for pair in pairwise(route))
    if (
        route[-1] not in signalled
    ):  # otherwise the trip ends before the signal, and does not queue at it
        yield Group(route[-1]), None


def lanes_taken(city: City, route: Route) -> list[frozenset[int]]:
    """Return the lanes in which a route's drivers reach the end of each of its roads."""
    taken, ahead = [city.roads[route[-1]].lanes], math.inf
    for pair in reversed(list(pairwise(route))):
        turn = city.turns[pair]
        ahead += city.roads[pair[1]].seconds
        leading = frozenset(lane for lane, onto in turn.ways if onto in taken[-1])
        if ahead < _FORESIGHT_SECONDS and leading and leading != turn.lanes:
            taken.append(leading)
        else:
            taken.append(turn.lanes)
            ahead = 0.0
    return taken[::-1]


def _near_signals(city: City, groups: list[Group], step: float) -> Iterator[Group]:
    to_signal = step
    for group in reversed(groups):
        if group.signal is not None:
            to_signal = 0.0
        elif to_signal < step:
            yield group
        to_signal += city.roads[group.road].seconds


def _heaviest_load(load: Mapping[Group, float], kept: set[Group]) -> float:
    """Return a lower bound on the share of the time that the busiest signal or queue needs."""
    taken: dict[str | None, set[str]] = defaultdict(set)
    total: dict[str | None, float] = defaultdict(float)
    for group in sorted(load, key=lambda group: -load[group]):
        if group.signal is not None and taken[group.signal].isdisjoint(group.greens):
            taken[group.signal] |= group.greens
            total[group.signal] += load[group]
    return max([*total.values(), *(load[group] for group in kept)], default=0.0)


def find_queues(
    city: City, routes: Mapping[Route, int], step: float, lane_flow: Mapping[str, float]
) -> Queues:
    """Find the queues for the given vehicles on each route.

    A road is never folded if it is busier, for its `lane_flow`, than all that keep a queue: the
    model would lose its bottleneck.
    """
    signalled = {road for (road, _), turn in city.turns.items() if turn.signal is not None}
    usage: dict[Group, Usage] = defaultdict(Usage)
    passed: dict[Route, list[Group]] = {}
    by_turn = _turn_groups(city)
    for route, vehicles in routes.items():
        passed[route], taken = [], lanes_taken(city, route)
        for k, (group, turn) in enumerate(_groups(city, route, signalled, by_turn)):
            passed[route].append(group)
            used = usage[group]
            used.vehicles += vehicles
            used.onward.update(dict.fromkeys(route[k + 1 : k + 2], vehicles))
            slowness = GIVE_WAY_FACTOR if turn and turn.gives_way else 1.0
            used.by_lanes[taken[k]] += vehicles * slowness
            used.directions |= {turn.direction} if turn else set()

    kept = {g for g in usage if g.signal is not None or city.roads[g.road].seconds >= step}
    for groups in passed.values():
        kept.difference_update(_near_signals(city, groups, step))
    load = {g: used.work / len(used.lanes) / lane_flow[g.road] for g, used in usage.items()}
    heaviest = _heaviest_load(load, kept)
    kept |= {group for group in usage if load[group] > heaviest}
    for groups in passed.values():  # a queue cannot feed itself, so a loop needs a second one
        stations = [k for k, group in enumerate(groups) if group in kept]
        kept.update(groups[a + 1] for a, b in pairwise(stations) if groups[a] == groups[b])

    chains = {}
    behind: dict[Group, Counter[Group]] = defaultdict(Counter)
    for route, groups in passed.items():
        chains[route] = tuple(group for group, _ in groupby(g for g in groups if g in kept))
        folded: list[Group] = []
        for group in groups:
            if group in kept:
                behind[group].update(dict.fromkeys(folded, routes[route]))
                folded.clear()
            else:
                folded.append(group)
    order = {road: k for k, road in enumerate(city.roads)}
    ordered = sorted((g for g in usage if g in kept), key=lambda group: order[group.road])
    return Queues(dict(usage), ordered, chains, dict(behind))
