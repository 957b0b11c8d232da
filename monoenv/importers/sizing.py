"""The turn ratios, lanes and storage of a city's queues."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from itertools import pairwise

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from monoenv.city.city import City
from monoenv.importers.queues import Group, Queues
from monoenv.numeric import floats, ints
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


def share_lanes(queues: Queues, flows: Mapping[Group, float]) -> dict[Group, float]:
    """Return the lanes of each group. Groups divide a common lane by the use that they make of it.

    Drivers spread over the lanes open to them so as to even out the load.
    """
    by_road: dict[str, list[Group]] = defaultdict(list)
    for group in queues.usage:
        by_road[group.road].append(group)
    shares: dict[Group, float] = {}
    for groups in by_road.values():
        usage = [queues.usage[group] for group in groups]
        lanes = sorted(set().union(*(used.lanes for used in usage)))
        use = np.array([[lane in used.lanes for lane in lanes] for used in usage], np.float64)
        if use.sum(axis=0).max() > 1:
            work = floats(
                max(flows[g], 1e-9) * used.work / used.vehicles
                for g, used in zip(groups, usage, strict=True)
            )
            for _ in range(_BALANCING_ROUNDS):
                use *= (work / use.sum(axis=1))[:, None]
                use /= use.sum(axis=0)
        shares.update(zip(groups, use.sum(axis=1).tolist(), strict=True))
    return shares


def lane_metres(city: City, queues: Queues, lanes: Mapping[Group, float]) -> dict[Group, float]:
    """Return the length of lane in which each kept group can queue.

    A folded road is divided among the queues that its traffic goes on to. A queue counts its part
    only for the share of its vehicles that came that way, so a quiet side street adds little.
    """
    own = {group: lanes[group] * city.roads[group.road].length for group in queues.usage}
    vehicles = {group: used.vehicles for group, used in queues.usage.items()}
    return {
        group: own[group]
        + sum(
            own[folded] * common / vehicles[folded] * common / vehicles[group]
            for folded, common in queues.behind[group].items()
        )
        for group in queues.kept
    }
