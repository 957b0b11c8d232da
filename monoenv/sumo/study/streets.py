"""What an import keeps of a city's streets: their names, and the ways from signal to signal."""

from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise

from monoenv.errors import InputError, unknown
from monoenv.files.validation import validated
from monoenv.scenario import Scenario
from monoenv.scenario.streets import BOUNDS, Route, bearing
from monoenv.sensing.lanes import edge_of
from monoenv.sumo.files.net import SumoNet

WALK = "walk"

_TURNS = {"straight": "through", "back": "U-turn"}
_CARRIED_ON = 0.25  # of its busiest leg's vehicles, for a leg to belong to a route


@dataclass(frozen=True)
class Turning:
    """A movement of a signal. That of a crossing has the road that it crosses, and is a `WALK`."""

    signal: str
    movement: int
    road: str
    turn: str


@dataclass(frozen=True)
class Leg:
    """From a movement of one signal to one of the next, with the seconds of a free drive."""

    signals: tuple[str, str]
    movements: tuple[int, int]
    metres: float
    seconds: float
    vehicles: int


@dataclass(frozen=True)
class Streets:
    """It is empty for a scenario that an earlier release imported.

    Attributes:
        names: Of those roads at signals that have one.
        bounds: Which way each heads at its stop line.
    """

    names: dict[str, str] = field(default_factory=dict)
    bounds: dict[str, str] = field(default_factory=dict)
    turnings: tuple[Turning, ...] = ()
    legs: tuple[Leg, ...] = ()

    def approach(self, road: str) -> str:
        return f"{self.names.get(road, road)} {self.bounds.get(road, '')}".strip()

    def junction(self, signal: str) -> str:
        """Return a signal's id, with the streets that meet at it."""
        roads = (own.road for own in self.turnings if own.signal == signal)
        names = dict.fromkeys(self.names[road] for road in roads if road in self.names)
        return f"{' / '.join(names)} ({signal})" if names else signal

    def movements(self, signal: str, numbers: Collection[int]) -> list[str]:
        """Name some movements, with the turns of one approach together."""
        turns, left = dict[str, dict[str, None]](), set(numbers)
        for own in self.turnings:
            if own.signal == signal and own.movement in numbers:
                left.discard(own.movement)
                if own.turn == WALK:
                    turns[f"walkers across {self.names.get(own.road, own.road)}"] = {}
                else:
                    turns.setdefault(self.approach(own.road), {})[own.turn] = None
        named = [f"{road} {', '.join(own)}".strip() for road, own in turns.items()]
        return named + [f"movement {i}" for i in sorted(left)]

    def _road(self, signal: str, movement: int) -> str:
        return next(k.road for k in self.turnings if (k.signal, k.movement) == (signal, movement))

    def _busiest(self, legs: Iterable[Leg]) -> list[Leg]:
        """Start from the busiest leg, and follow its traffic both ways."""
        ranked = sorted(legs, key=lambda leg: -leg.vehicles)
        route = ranked[:1]
        for near, far in ((0, 1), (1, 0)) if route else ():
            while True:
                end, seen = route[-far], {name for leg in route for name in leg.signals}
                road = self._road(end.signals[far], end.movements[far])
                fitting = (
                    leg
                    for leg in ranked
                    if leg.vehicles >= _CARRIED_ON * ranked[0].vehicles
                    and leg.signals[near] == end.signals[far]
                    and leg.signals[far] not in seen
                    and self._road(leg.signals[near], leg.movements[near]) == road
                )
                if (leg := next(fitting, None)) is None:
                    break
                route[-far] = _joined(end, far, leg.movements[near])
                route.insert(len(route) * far, leg)
        return route

    def route(self, words: Sequence[str] = ()) -> list[Leg]:
        """Return the legs through some signals or their approaches, or along one street.

        With no words it is the busiest route, which is empty if no vehicle passes two signals.
        """
        if not words:
            return self._busiest(self.legs)
        if len(words) == 1 and words[0] in self.names.values():
            ends = ((leg, self._road(leg.signals[1], leg.movements[1])) for leg in self.legs)
            if route := self._busiest(k for k, road in ends if self.names.get(road) == words[0]):
                return route
        signals = {key: own.signal for own in self.turnings for key in (own.road, own.signal)}
        if len(words) < 2:
            raise InputError(
                f"the route {words[0]!r} is no street from one signal to another: name a street, "
                "or at least two signals"
            )
        for word in (word for word in words if word not in signals):
            raise unknown("signal or approach in the route,", word, signals)
        route = []
        for pair in pairwise(signals[word] for word in words):
            if not (legs := [leg for leg in self.legs if leg.signals == pair]):
                raise InputError(
                    f"the route: no vehicle drives from {pair[0]!r} straight to {pair[1]!r}"
                )
            route.append(max(legs, key=lambda leg: leg.vehicles))
        return route


def _joined(leg: Leg, end: int, movement: int) -> Leg:
    first, last = (movement if k == end else own for k, own in enumerate(leg.movements))
    return replace(leg, movements=(first, last))


def _turnings(net: SumoNet, signals: Collection[str]) -> Iterator[tuple[Turning, str]]:
    """Yield each with the road that it leads to."""
    for way in net.graph.ways:
        road = edge_of(way.start)
        if way.signal in signals and way.start in net.graph.walkways:
            crossed = net.crossed.get(edge_of(way.end), road)
            yield from ((Turning(way.signal, i, crossed, WALK), "") for i in way.movements)
        elif way.signal in signals and not road.startswith(":"):
            turn = net.city.turns.get((road, way.road))
            words = _TURNS.get(turn.direction, turn.direction) if turn else "tram or bicycle"
            yield Turning(way.signal, way.movements[0], road, words), way.road


def _legs(
    net: SumoNet, routes: Mapping[Route, int], stops: Mapping[tuple[str, str], Turning]
) -> Iterator[Leg]:
    ways = Counter[tuple[Turning, Turning, Route]]()
    for route, vehicles in routes.items():
        places = [k for k, turn in enumerate(pairwise(route)) if turn in stops]
        for a, b in pairwise(places):
            ways[
                stops[route[a], route[a + 1]], stops[route[b], route[b + 1]], route[a : b + 1]
            ] += vehicles
    for (first, last, way), vehicles in ways.most_common():
        metres = seconds = 0.0
        for road, onto in pairwise(way):
            metres += (length := net.across(road, onto) + net.city.roads[onto].length)
            seconds += length / net.city.roads[onto].speed
        if first.signal != last.signal:
            ends = (first.signal, last.signal), (first.movement, last.movement)
            yield Leg(*ends, round(metres, 1), round(seconds, 1), vehicles)


def find_streets(
    net: SumoNet, routes: Mapping[Route, int], planned: Collection[str], others: Collection[str]
) -> Streets:
    """Legs join only the signals that can be `planned`."""
    found = list(_turnings(net, {*planned, *others}))
    roads = dict.fromkeys(own.road for own, _ in found)
    heading = {k: bearing(net.city.roads[k].shape[-2:]) for k in roads if k in net.city.roads}
    return Streets(
        {road: net.names[road] for road in roads if road in net.names},
        {road: BOUNDS[round(degrees / 90) % 4] for road, degrees in heading.items()},
        tuple(dict.fromkeys(own for own, _ in found)),
        tuple(
            _legs(
                net, routes, {(own.road, onto): own for own, onto in found if own.signal in planned}
            )
        ),
    )


def streets_of(scenario: Scenario) -> Streets:
    return validated(Streets, scenario.source.get("streets", {}), "source.streets")
