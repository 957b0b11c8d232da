"""Turns with lanes of their own, which give way in some phases and have priority in others.

While such a turn gives way, it waits for the oncoming queue to clear, and then takes the gaps in
what follows. The figures are the Highway Capacity Manual's for a permitted left turn.
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping

from monoenv.importers.queues import GIVE_WAY_FACTOR, Group, Queues
from monoenv.scenario.streets import City

_CRITICAL_GAP = 4.5  # seconds
_FOLLOW_UP = 2.5
_SATURATION = 0.5  # vehicles a second and lane
_GREEN_SHARE = 0.5
_SNEAKERS = 2 / 30  # vehicles that wait inside the junction and leave after a green, a second of it

Shares = dict[Group, dict[str, float]]


def _share(oncoming: float, load: float) -> float:
    """Return the share of its flow that a turn keeps against `oncoming` vehicles a second.

    Args:
        load: The share of all time that the busiest oncoming lane needs.
    """
    if not oncoming:
        return 1 / GIVE_WAY_FACTOR
    gaps = oncoming * math.exp(-oncoming * _CRITICAL_GAP) / -math.expm1(-oncoming * _FOLLOW_UP)
    cleared = (1 - load / _GREEN_SHARE) / (1 - load) if load < _GREEN_SHARE else 0.0
    return min(round((gaps * cleared + _SNEAKERS) / _SATURATION, 3), 1 / GIVE_WAY_FACTOR)


def giving_way(city: City, queues: Queues, flows: Mapping[Group, float]) -> Shares:
    """Return each such group's share of its full flow, in the phases in which it gives way.

    Args:
        flows: Vehicles a second.
    """
    on_road, at_signal, targets = defaultdict(list), defaultdict(list), defaultdict(set)
    for group in queues.usage:
        on_road[group.road].append(group)
        at_signal[group.signal].append(group)
    for road, target in city.turns:
        targets[road].add(target)

    def oncoming(group: Group, phase: str) -> Iterator[tuple[float, int]]:
        """Yield the flow and the lanes of each stream that has priority at the same crossing."""
        for other in at_signal[group.signal]:
            used = queues.usage[other]
            if other.road != group.road and targets[other.road] & targets[group.road]:
                ahead = sum(
                    vehicles
                    for target, vehicles in used.onward.items()
                    if phase in (turn := city.turns[other.road, target]).protected
                    and (turn.direction == "straight" or target in queues.usage[group].onward)
                )
                yield flows[other] * ahead / used.vehicles, len(used.lanes)

    found: Shares = {}
    for group in queues.kept:
        used = queues.usage[group]
        turns = [city.turns[group.road, target] for target in used.onward]
        protected = group.greens.intersection(*(turn.protected for turn in turns))
        others = (queues.usage[other].lanes for other in on_road[group.road] if other != group)
        if (
            protected
            and all(t.gives_way for t in turns)
            and not any(used.lanes & o for o in others)
        ):
            found[group] = {}
            for phase in sorted(group.greens - protected):
                streams = list(oncoming(group, phase))
                load = max((flow / lanes / _SATURATION for flow, lanes in streams), default=0.0)
                found[group][phase] = _share(math.fsum(flow for flow, _ in streams), load)
    return found
