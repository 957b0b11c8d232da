"""A town's traffic: its routes, how many take each, and when they leave."""

import math
from bisect import bisect
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import accumulate
from random import Random

from monoenv.scenario.town_signals import between, pick
from monoenv.sumo.towns.layout import LEFT, RIGHT, STRAIGHT, U_TURN, chance, spread
from monoenv.sumo.towns.network import Edge, Network, Turn
from monoenv.sumo.towns.programs import Signal

_ROUTES = 200  # drawn for each entry
_BALANCING_ROUNDS = 4
# The most vehicles an hour on an entry's lane, so that it does not jam whatever the signals do.
_MOST_MOVING, _MOST_STANDING, _MOST_FROM_A_SIDE = 1300.0, 800.0, 60.0
_POPULARITY = {STRAIGHT: 1.0, RIGHT: 0.22, LEFT: 0.17, U_TURN: 0.02}


@dataclass
class Stream:
    """The traffic of one entry: `rate` vehicles an hour, up to `most`, on equally likely routes."""

    entry: Edge
    routes: Sequence[Sequence[Turn]]
    rate: float
    most: float

    def __post_init__(self) -> None:
        counts = Counter(turn for route in self.routes for turn in route)
        self.shares = {turn: count / len(self.routes) for turn, count in counts.items()}

    def scale(self, factor: float) -> None:
        self.rate = min(self.rate * factor, self.most)


def _popularity(rng: Random, turn: Turn) -> float:
    if turn.target.minor:
        return between(rng, 0.01, 0.08 if turn.kind == RIGHT else 0.03)
    if not turn.source.end.signal:
        return 0.3 if turn.kind == LEFT else 1.0
    usual = _POPULARITY[turn.kind] * turn.target.road.lanes * spread(rng, 0.5, 2)
    if turn.kind in (STRAIGHT, U_TURN):
        return usual
    return usual * pick(rng, (1e-6, 0.05, 1, 1, 1, 1, 1, 1, 1, 4 if turn.exclusive else 2))


def _route(rng: Random, edge: Edge, weights: Mapping[Turn, float]) -> list[Turn]:
    """Walk from an entry to an exit, or until the only way on is one already taken."""
    route: list[Turn] = []
    seen = {edge}
    while turns := [turn for turn in edge.turns if turn.target not in seen]:
        totals = list(accumulate(weights[turn] for turn in turns))
        route.append(turns[bisect(totals[:-1], rng.random() * totals[-1])])
        edge = route[-1].target
        seen.add(edge)
    return route


def flows_of(streams: Sequence[Stream]) -> dict[Turn, float]:
    flows: dict[Turn, float] = defaultdict(float)
    for stream in streams:
        for turn, share in stream.shares.items():
            flows[turn] += stream.rate * share
    return flows


def draw_streams(
    rng: Random, net: Network, signals: Sequence[Signal], load: float, standing: bool
) -> list[Stream]:
    """Return traffic that gives the busiest signal about this load, and the others a fair one.

    Vehicles that start `standing` enter more slowly.
    """
    a_lane = _MOST_STANDING if standing else _MOST_MOVING
    weights = {turn: _popularity(rng, turn) for edge in net.edges for turn in edge.turns}
    streams = []
    for entry in net.entries():
        usual = 25 if entry.minor else 200 * entry.road.lanes**1.5
        routes = [_route(rng, entry, weights) for _ in range(_ROUTES)]
        most = _MOST_FROM_A_SIDE if entry.minor else a_lane * entry.road.lanes
        streams.append(Stream(entry, routes, usual * spread(rng, 0.4, 2), most))

    def loads() -> dict[str | None, float]:
        flows = flows_of(streams)
        return {signal.id: signal.timed(flows)[1] for signal in signals}

    for _ in range(_BALANCING_ROUNDS):
        now = loads()
        for stream in streams:
            met = [
                (s, now[t.source.end.signal])
                for t, s in stream.shares.items()
                if t.source.end.signal
            ]
            if met:  # the busier signals on its way count for more
                mean = math.fsum(s * x**3 for s, x in met) / math.fsum(s * x**2 for s, x in met)
                stream.scale(load / mean)
    factor = load / max(loads().values())
    for stream in streams:
        stream.scale(factor)
    return streams


def poisson(rng: Random, hourly: float, seconds: float) -> Iterator[float]:
    time = 0.0
    while (time := time - math.log(1 - rng.random()) * 3600 / hourly) < seconds:
        yield time


def draw_departures(
    rng: Random, streams: Sequence[Stream], seconds: float
) -> list[tuple[float, list[Edge]]]:
    """Return each vehicle's second and route, in order. Every stream rises and falls once."""
    swing, peak = pick(rng, (0.0, 0.2, 0.35, 0.5)), between(rng, 0.2, 0.7)
    platoons, tides = pick(rng, (0.0, 0.3, 0.8)), pick(rng, (0.05, 0.15, 0.5))
    departures = []
    for stream in streams:
        own_peak = peak + between(rng, -tides, tides)
        cycle, green, offset = between(rng, 60, 110), between(rng, 0.35, 0.6), rng.random()
        green = max(green, stream.rate / stream.most)
        bunched = chance(rng, platoons) and not stream.entry.minor
        for time in poisson(rng, stream.rate * (1 + swing), seconds):
            level = 1 + swing * math.cos(2 * math.pi * (time / seconds - own_peak))
            if chance(rng, level / (1 + swing)):
                into = (time + offset * cycle) % cycle  # of a signal outside the town
                due = max(time - into * (1 - green), 0) if bunched else time
                route = [stream.entry, *(turn.target for turn in pick(rng, stream.routes))]
                departures.append((round(due, 1), route))
    return sorted(departures, key=lambda departure: departure[0])
