"""SUMO's route files: vehicles, trips and flows, with their types, routes and districts."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import TypeVar

import numpy as np

from monoenv.city.city import UNDRIVABLE, Route, Trips
from monoenv.city.routing import Router
from monoenv.errors import unknown
from monoenv.files.xml_file import Element
from monoenv.numeric import Floats
from monoenv.sumo.departures import departures, is_triggered
from monoenv.sumo.net import ROAD_CLASSES, SumoNet

ROOTS = ("routes", "additional", "trips", "flows", "add", "tazs", "tlLogics")

_Option = TypeVar("_Option")
_Mix = list[tuple[_Option, float]]

_VEHICLES = ("vehicle", "trip", "flow")
_PASSENGERS = ("person", "personFlow", "container", "containerFlow")
_OFF_ROAD = frozenset(
    {"pedestrian", "bicycle", "scooter", "wheelchair", "ship", "aircraft", "drone", "container"}
    | {"tram", "subway", "cable_car", "rail", "rail_urban", "rail_electric", "rail_fast"}
)
_LENGTHS = {"bus": 12.0, "coach": 14.0, "truck": 7.1, "trailer": 16.5, "delivery": 6.5}
_LENGTHS |= {"emergency": 6.5, "motorcycle": 2.2, "moped": 2.1}
_GOLDEN = (5**0.5 - 1) / 2
_MAX_REPEATS = 1000


@dataclass(frozen=True)
class _Type:
    vehicle_class: str = "passenger"
    spacing: float = 7.5
    headway: float = 1.0


def _type(element: Element) -> _Type:
    name = element.get("vClass", "passenger")
    if name not in ROAD_CLASSES | _OFF_ROAD | {"ignoring"}:
        raise element.error(unknown("vClass", name, sorted(ROAD_CLASSES | _OFF_ROAD)))
    length = element.number("length", _LENGTHS.get(name, 5.0), positive=True)
    return _Type(name, length + element.number("minGap", 2.5), element.number("tau", 1.0))


class _Reader:
    def __init__(self, net: SumoNet, trips: Trips) -> None:
        self.net, self.trips = net, trips
        self.types: dict[str, _Mix[_Type]] = {
            "DEFAULT_VEHTYPE": [(_Type(), 1.0)],
            "DEFAULT_TAXITYPE": [(_Type("taxi"), 1.0)],
            "DEFAULT_BIKETYPE": [(_Type("bicycle"), 1.0)],
            "DEFAULT_RAILTYPE": [(_Type("rail"), 1.0)],
        }
        self.routes: dict[str, _Mix[Route]] = {}
        self.routers: dict[str, Router] = {}
        self.seen: set[tuple[bool, str]] = set()
        self.dealt: dict[int, int] = defaultdict(int)
        self.zones: dict[tuple[str, str], list[str]] = defaultdict(list)
        for edge, (start, end) in net.ends.items():  # a junction serves as a district
            self.zones["from", start].append(edge)
            self.zones["to", end].append(edge)

    def edges(self, element: Element, names: Sequence[str]) -> Route:
        for name in names:
            if name not in self.net.ends:
                raise element.error(unknown("edge", name, self.net.ends))
        return tuple(names)

    def named(self, element: Element, name: str, known: dict[str, _Option], what: str) -> _Option:
        if name not in known:
            hint = "If another file defines it, name that file too"
            raise element.error(f"{unknown(what, name, known)}. {hint}")
        return known[name]

    def route(self, element: Element) -> _Mix[Route]:
        if element.tag == "routeDistribution":
            return self.mix(
                element, "route", self.routes, [*map(self.route, element.find("route"))]
            )
        if element.get("refId"):
            edges = self.named(element, element.get("refId"), self.routes, "route")[0][0]
        else:
            edges = self.edges(element, element.text("edges").split())
        if (repeats := element.whole("repeat", 0)) > _MAX_REPEATS:
            raise element.error(f"it repeats more often than the limit of {_MAX_REPEATS:,}")
        return [(edges * (repeats + 1), element.number("probability", 1.0))]

    def mix(
        self, element: Element, tag: str, known: dict[str, _Mix[_Option]], own: list[_Mix[_Option]]
    ) -> _Mix[_Option]:
        """Return a distribution's own members, which become known, and those that it names."""
        known.update(zip((child.get("id") for child in element.find(tag)), own, strict=True))
        known.pop("", None)
        listed = [
            self.named(element, name, known, tag)[0] for name in element.get(f"{tag}s").split()
        ]
        if given := element.get("probabilities").split():
            if len(given) != len(listed):
                raise element.error(f"it has {len(given)} probabilities for {len(listed)} {tag}s")
            weights = [element.parse_number("probabilities", text) for text in given]
            listed = [(member, w) for (member, _), w in zip(listed, weights, strict=True)]
        members = listed + [member[0] for member in own]
        if not any(w for _, w in members) or any(w < 0 for _, w in members):
            raise element.error("its probabilities must not be negative, nor all 0")
        return members

    def vehicle_type(self, element: Element) -> _Mix[_Type]:
        if element.tag == "vType":
            return [(_type(element), element.number("probability", 1.0))]
        own = [self.vehicle_type(child) for child in element.find("vType")]
        return self.mix(element, "vType", self.types, own)

    def define(self, element: Element) -> None:
        if element.tag in ("vType", "vTypeDistribution"):
            self.types[element.text("id")] = self.vehicle_type(element)
        elif element.tag in ("route", "routeDistribution"):
            if element.text("id") in self.routes:
                raise element.error("it is given twice")
            self.routes[element.text("id")] = self.route(element)
        elif element.tag == "taz":
            for end, tag in (("from", "tazSource"), ("to", "tazSink")):
                names = element.get("edges").split() + [c.text("id") for c in element.find(tag)]
                self.zones[end, element.text("id")] = list(self.edges(element, names))
        elif element.tag == "include":
            raise element.error("included files are not read: name each file on the command line")
        elif element.tag in _PASSENGERS:
            self.trips.note("Persons and containers are left out, with any car that they drive.")

    def deal(self, mix: _Mix[_Option], times: Floats) -> Iterator[tuple[_Option, Floats]]:
        """Share vehicles out in the proportions of `mix`, the same way on every run."""
        if len(mix) == 1:
            yield mix[0][0], times
            return
        self.trips.note("Vehicles are dealt to the members of a distribution in proportion.")
        first = self.dealt[id(mix)]
        self.dealt[id(mix)] += len(times)
        stride = (
            _GOLDEN if isinstance(mix[0][0], _Type) else 2**0.5
        )  # so that the two are unrelated
        edges = np.cumsum([weight for _, weight in mix])
        draws = (0.5 + stride * np.arange(first, first + len(times))) % 1
        picks = np.searchsorted(edges / edges[-1], draws, side="right")
        yield from ((mix[k][0], times[picks == k]) for k in np.unique(picks))

    def end_of_trip(self, trip: Element, end: str) -> Sequence[str]:
        if trip.get(end):
            return self.edges(trip, [trip.get(end)])
        if zone := trip.get(f"{end}Taz") or trip.get(f"{end}Junction"):
            if ("from", zone) not in self.zones and ("to", zone) not in self.zones:
                raise trip.error(f"unknown district or junction {zone!r}; name its file too")
            return self.zones.get((end, zone), [])
        raise trip.error(
            f"it has neither a route nor a {end!r} edge, junction or district; "
            "duarouter or jtrrouter can make routes from other forms"
        )

    def find_route(self, trip: Element, vehicle_class: str) -> Route | None:
        via = trip.get("via").split() or [
            edge
            for stop in trip.find("stop")
            if (edge := stop.get("edge") or stop.get("lane").rpartition("_")[0])
        ]
        stops = [self.end_of_trip(trip, "from"), *([edge] for edge in self.edges(trip, via))]
        stops.append(self.end_of_trip(trip, "to"))
        if vehicle_class not in self.routers:
            turns = [
                pair
                for pair, classes in self.net.classes.items()
                if vehicle_class in classes or vehicle_class == "ignoring"
            ]
            self.routers[vehicle_class] = Router(self.net.city, turns)
        self.trips.note("A trip without a route takes the fastest way through the empty network.")
        roads = self.net.city.roads
        return self.routers[vehicle_class].through([[e for e in s if e in roads] for s in stops])

    def given_routes(self, vehicle: Element) -> _Mix[Route] | None:
        if inner := vehicle.find("route") or vehicle.find("routeDistribution"):
            mix = self.route(inner[0])
            if inner[0].get("last") and inner[0].whole("last") < len(mix):
                return [mix[inner[0].whole("last")]]  # duarouter's choice among alternatives
            return mix
        if vehicle.get("route"):
            return self.named(vehicle, vehicle.get("route"), self.routes, "route")
        return None

    def drivable(self, vehicle: Element, route: Route | None) -> Route | None:
        first, last = vehicle.get("departEdge"), vehicle.get("arrivalEdge")
        if route and last.isdecimal():
            route = route[: vehicle.whole("arrivalEdge") + 1]
        if route and first.isdecimal():
            route = route[vehicle.whole("departEdge") :]
        city = self.net.city
        if not route or route[0] not in city.roads:
            return None
        return (
            route
            if all(p in city.turns and city.turns[p].passable for p in pairwise(route))
            else None
        )

    def drive(self, vehicle: Element, interval: Element | None) -> None:
        if (key := (vehicle.tag == "flow", vehicle.text("id"))) in self.seen and not interval:
            raise vehicle.error("it is given twice")
        self.seen.add(key)
        if is_triggered(vehicle):
            self.trips.drop(1, "whose departure waits for a passenger or a load")
            return
        if vehicle.find("stop"):
            self.trips.note("Vehicles make no stops.")
        types = self.named(vehicle, vehicle.get("type", "DEFAULT_VEHTYPE"), self.types, "vType")
        given = self.given_routes(vehicle)
        for kind, times in self.deal(types, departures(vehicle, interval, self.trips)):
            if kind.vehicle_class in _OFF_ROAD:
                self.trips.drop(len(times), f"of the class {kind.vehicle_class}")
                continue
            routes = given or [(self.find_route(vehicle, kind.vehicle_class) or (), 1.0)]
            for route, share in self.deal(routes, times):
                if driven := self.drivable(vehicle, route):
                    self.trips.add(driven, share, kind.spacing, kind.headway)
                else:
                    self.trips.drop(len(share), UNDRIVABLE, vehicle.place)


def read_demand(elements: Sequence[Element], net: SumoNet, trips: Trips) -> None:
    """Add to `trips` the vehicles in the top-level elements of route and additional files."""
    reader = _Reader(net, trips)
    for element in sorted(elements, key=lambda element: element.tag.endswith("Distribution")):
        reader.define(element)
    for element in elements:
        if element.tag in _VEHICLES:
            reader.drive(element, None)
        elif element.tag == "interval":
            for flow in element.find("flow"):
                reader.drive(flow, element)
        elif element.tag not in _PASSENGERS and (
            element.get("depart") or element.tag.lower().removesuffix("s") in _VEHICLES
        ):
            raise element.error(unknown("element", element.tag, _VEHICLES))
