"""The turn ratios, lanes and storage of a city's queues."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from monoenv.importers.queues import Group, Queues, Usage
from monoenv.numeric import Floats, floats, ints
from monoenv.scenario.streets import City
from monoenv.systems import Movement

_PARTS = 10**6
_BALANCING_ROUNDS = 30


def count_movements(chains: Iterable[tuple[Sequence[str], int]]) -> list[Movement]:
    """Return the shares in which the vehicles on these chains of links turn."""
    through: Counter[str] = Counter()
    onward: dict[str, Counter[str]] = defaultdict(Counter)
    for chain, vehicles in chains:
        for link in chain:
            through[link] += vehicles
        for source, target in pairwise(chain):
            onward[source][target] += vehicles
    movements = []
    for source, targets in onward.items():
        counted = given = 0  # rounding the running total keeps the sum of the ratios exact
        for target, vehicles in targets.items():
            counted += vehicles
            parts = counted * _PARTS // through[source] - given
            given += parts
            movements.append(Movement(source, target, parts / _PARTS))
    return movements


def flows_at_bound(
    links: Sequence[str], movements: Sequence[Movement], rates: Mapping[str, float]
) -> dict[str, float]:
    """Return each link's mean flow while every entry is at its rate."""
    index, size = {link: i for i, link in enumerate(links)}, len(links)
    places = ints(index[m.target] for m in movements), ints(index[m.source] for m in movements)
    turns = sparse.csc_array((floats(m.turn_ratio for m in movements), places), shape=(size, size))
    system = sparse.csc_array(sparse.eye_array(size) - turns)
    flows = spsolve(system, floats(rates.get(link, 0.0) for link in links))
    return dict(zip(links, np.atleast_1d(flows).tolist(), strict=True))


class Lanes(NamedTuple):
    """How many lanes a group has to queue in, and how many it can keep flowing."""

    holding: float
    flowing: float


def _flowing(used: Usage, shares: Mapping[int, float]) -> float:
    """A group leaves only as fast as those of its vehicles that crowd into the fewest lanes."""
    parts = {a | b for a in used.by_lanes for b in used.by_lanes} | {used.lanes}
    return min(
        sum(shares[lane] for lane in part)
        * (used.work / sum(work for lanes, work in used.by_lanes.items() if lanes <= part))
        for part in parts
    )


def lane_use(open_lanes: Sequence[frozenset[int]], work: Floats) -> tuple[list[int], Floats]:
    """Return a road's lanes, and the share of each lane (column) that each stream (row) has.

    Drivers spread over the lanes open to them so as to even out the load.
    """
    lanes = sorted(frozenset().union(*open_lanes))
    use = np.array([[lane in own for lane in lanes] for own in open_lanes], np.float64)
    for _ in range(_BALANCING_ROUNDS if use.sum(axis=0).max() > 1 else 0):
        use *= (work / use.sum(axis=1))[:, None]
        use /= use.sum(axis=0)
    return lanes, use


def share_lanes(queues: Queues, flows: Mapping[Group, float]) -> dict[Group, Lanes]:
    """Return the lanes of each group. Groups divide a common lane by their use of it."""
    by_road: dict[str, list[Group]] = defaultdict(list)
    for group in queues.usage:
        by_road[group.road].append(group)
    found: dict[Group, Lanes] = {}
    for groups in by_road.values():
        streams = [(g, *item) for g in groups for item in queues.usage[g].by_lanes.items()]
        work = floats(max(flows[g], 1e-9) * w / queues.usage[g].vehicles for g, _, w in streams)
        lanes, use = lane_use([own for _, own, _ in streams], work)
        for group in groups:
            shares = use[[g == group for g, _, _ in streams]].sum(axis=0).tolist()
            flowing = _flowing(queues.usage[group], dict(zip(lanes, shares, strict=True)))
            found[group] = Lanes(sum(shares), flowing)
    return found


def lane_metres(city: City, queues: Queues, lanes: Mapping[Group, Lanes]) -> dict[Group, float]:
    """Return the length of lane in which each kept group can queue.

    A folded road is divided among the queues that its traffic goes on to. A queue counts its part
    only for the share of its vehicles that came that way, so a quiet side street adds little.
    """
    own = {group: lanes[group].holding * city.roads[group.road].length for group in queues.usage}
    vehicles = {group: used.vehicles for group, used in queues.usage.items()}
    return {
        group: own[group]
        + sum(
            own[folded] * common / vehicles[folded] * common / vehicles[group]
            for folded, common in queues.behind[group].items()
        )
        for group in queues.kept
    }
