"""The traffic network that stands for a city's queues."""

import math
from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from monoenv.importers.drawing import link_paths
from monoenv.importers.giving_way import Shares
from monoenv.importers.queues import Group, Queues
from monoenv.importers.sizing import Lanes, lane_metres
from monoenv.scenario.streets import City, Route
from monoenv.signals.timing import Signal, Timing
from monoenv.systems import Junction, Link, Movement
from monoenv.systems.traffic.roads import LinkKind

SHORT_TRIPS = "short_trips"

_FAST = 19.0  # metres a second, or 70 km/h
_TO_THE_MERGE = 600.0  # metres


class Ramp(NamedTuple):
    """The queue at a meter, and the road on which it has joined the fast one."""

    group: Group
    merge: str


@dataclass(frozen=True)
class Scale:
    """What turns metres and seconds into vehicles and steps.

    Attributes:
        spacing: The metres that a vehicle takes in a queue.
        lane_flow: The vehicles an hour that leave one lane, by road.
        timing: That of each signal that traffic passes, but for the meters of `ramps`, and those
            that are `left_out` of control.
    """

    step: float
    spacing: float
    lane_flow: Mapping[str, float]
    timing: Mapping[str, Timing]
    ramps: Mapping[str, Ramp]
    left_out: frozenset[str]


def _merge_after(city: City, queues: Queues, group: Group) -> str | None:
    """Follow the one way on from a queue, to where it joins a fast road with no signal."""
    road, metres, onward = group.road, 0.0, list(queues.usage[group].onward)
    while len(onward) == 1 and metres < _TO_THE_MERGE:
        joining = [a for a, b in city.turns if b == onward[0] and a != road]
        if any(city.turns[a, onward[0]].signal for a in joining):
            return None
        if joining:
            return onward[0] if max(city.roads[a].speed for a in joining) >= _FAST else None
        road, metres = onward[0], metres + city.roads[onward[0]].length
        onward = [b for (a, b), turn in city.turns.items() if a == road and not turn.signal]
    return None


def find_ramps(city: City, queues: Queues, signals: Collection[str]) -> dict[str, Ramp]:
    """Return those of the signals that have one stage and one queue, on the way to a fast road."""
    ramps = {}
    for name in (k for k, own in city.signals.items() if k in signals and len(own.phases) == 1):
        group, *others = (group for group in queues.kept if group.signal == name)
        if not others and (merge := _merge_after(city, queues, group)):
            ramps[name] = Ramp(group, merge)
    return ramps


def _own_green(signal: Signal, group: Group) -> float:
    """Return a group's share of green under its signal's own program."""
    shares = (share for stages, share in signal.green_shares.items() if stages >= group.greens)
    return min(shares, default=len(group.greens) / len(signal.phases))


def unused_name(name: str, taken: set[str]) -> str:
    while name in taken or (name.isdecimal() and f"x{name}" in taken):
        name += "_"
    return name


def link_names(queues: Queues) -> dict[Group, str]:
    """A link has its road's name, and its directions too if the road has several links."""
    on_road = Counter(group.road for group in queues.kept)
    names, taken = {}, set(on_road)
    for group in queues.kept:
        name = group.road
        if on_road[name] > 1:
            name += "/" + "+".join(sorted(queues.usage[group].directions))
        else:
            taken.remove(name)
        names[group] = unused_name(name, taken)
        taken.add(names[group])
    return names


def link_roads(queues: Queues, names: Mapping[Group, str]) -> dict[str, list[str]]:
    """Return each link's own road, and then the folded roads whose traffic it takes most of."""
    roads = {link: [group.road] for group, link in names.items()}
    taken = {group.road for group in names}
    shares = [(n, f.road, link) for g, link in names.items() for f, n in queues.behind[g].items()]
    for _, road, link in sorted(shares, reverse=True):
        if road not in taken:
            taken.add(road)
            roads[link].append(road)
    return roads


def _rounded(value: float) -> float:
    return max(float(f"{value:.4g}"), 1e-6)


def measured_links(
    city: City,
    queues: Queues,
    names: Mapping[Group, str],
    lanes: Mapping[Group, Lanes],
    scale: Scale,
    yielding: Shares,
) -> list[Link]:
    """Return a link for each kept group, with the storage that its lanes really have."""
    metres, paths = lane_metres(city, queues, lanes), link_paths(city, queues)
    links = []
    for group, name in names.items():
        used = queues.usage[group]
        hourly = lanes[group].flowing * scale.lane_flow[group.road]
        hourly *= 1.0 if group in yielding else used.vehicles / used.work
        kind: LinkKind = "ramp" if group.signal in scale.ramps else "road"
        if group.signal in scale.left_out:
            hourly *= _own_green(city.signals[group.signal], group)
        if group.signal is None or group.signal in scale.left_out:
            kind = "unsignalised"
        links.append(
            Link(
                name,
                max_outflow=_rounded(hourly * scale.step / 3600),
                capacity=_rounded(metres[group] / scale.spacing),
                kind=kind,
                path=paths.get(group, ()),
            )
        )
    return links


def with_least_storage(links: Sequence[Link], movements: Sequence[Movement]) -> list[Link]:
    """Let each link hold one step's traffic on its way through, with room for the next step's."""
    outflow = {link.id: link.max_outflow for link in links}
    surge = dict(outflow)
    for m in movements:
        most = min(m.turn_ratio * (1 + (m.tolerance or 0)), 1.0)
        surge[m.target] = max(surge[m.target], most * outflow[m.source])
    return [replace(k, capacity=max(k.capacity, _rounded(2 * surge[k.id]))) for k in links]


def short_trips_link(name: str, city: City, routes: Sequence[Route], scale: Scale) -> Link:
    """Return the one link for all the routes that pass no queue, as wide as their first roads."""
    starts = {route[0] for route in routes}
    hourly = math.fsum(len(city.roads[road].lanes) * scale.lane_flow[road] for road in starts)
    outflow = _rounded(hourly * scale.step / 3600)
    return Link(name, outflow, 2 * outflow, "unsignalised")


def _other_lights(signal: Signal, groups: Iterable[Group]) -> dict[str, tuple[str, ...]]:
    """Return the movements that can stay red while every link is served."""
    others, known = {}, {frozenset(signal.phases), *(group.greens for group in groups)}
    for index, greens in sorted(signal.movements.items(), key=lambda light: len(light[1])):
        if not any(phases <= greens for phases in known):
            others[f"light {index}"] = tuple(phase for phase in signal.phases if phase in greens)
            known.add(greens)
    return others


def junctions(
    city: City, names: Mapping[Group, str], scale: Scale, yielding: Shares
) -> tuple[Junction, ...]:
    served: dict[tuple[str | None, str], list[str]] = {}
    groups: dict[str | None, list[Group]] = {}
    shares: dict[str | None, dict[str, dict[str, float]]] = {}
    for group, link in names.items():
        for phase, share in yielding.get(group, {}).items():
            shares.setdefault(group.signal, {}).setdefault(phase, {})[link] = share
        groups.setdefault(group.signal, []).append(group)
        for phase in group.greens:
            served.setdefault((group.signal, phase), []).append(link)
    return tuple(
        Junction(
            name,
            {phase: tuple(served.get((name, phase), ())) for phase in city.signals[name].phases},
            timing.min_green,
            timing.clearance,
            timing.lost_time,
            timing.max_red,
            _other_lights(city.signals[name], groups[name]) if timing.max_red else {},
            shares.get(name, {}),
        )
        for name, timing in scale.timing.items()
    )
