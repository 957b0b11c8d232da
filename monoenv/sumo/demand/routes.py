"""The vehicles of plain route files: those that hold only what `plain.py` lists."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import TypeVar

from monoenv.errors import unknown
from monoenv.files.xml_file import Element
from monoenv.numeric import Floats, floats
from monoenv.scenario.streets import OUTSIDE, UNDRIVABLE, City, Route, Trips, class_named
from monoenv.sumo.demand.departures import departures
from monoenv.sumo.demand.routing import Router
from monoenv.sumo.demand.vehicle_types import VehicleType, read_types
from monoenv.sumo.files.inputs import vehicles_in
from monoenv.sumo.files.net import SumoNet

_Value = TypeVar("_Value")


def add_vehicles(
    trips: Trips, city: City, route: Route, times: Floats, kind: VehicleType, place: str
) -> None:
    """Add vehicles to `trips`, or count them as left out if they cannot queue on `route`."""
    if len(times):
        trips.routes.setdefault(class_named(kind.vehicle_class), set()).add(route)
    if not kind.on_road:
        trips.drop(len(times), f"of the class {kind.vehicle_class}")
    elif (
        route
        and route[0] in city.roads
        and all(pair in city.turns and city.turns[pair].passable for pair in pairwise(route))
    ):
        trips.add(route, times, kind.spacing, kind.headway)
    else:
        trips.drop(len(times), UNDRIVABLE, place)


def _named(element: Element, name: str, known: Mapping[str, _Value], what: str) -> _Value:
    if name not in known:
        hint = "If another file defines it, name that file too"
        raise element.error(f"{unknown(what, name, known)}. {hint}")
    return known[name]


class _Ways:
    """The turns that one class of vehicle may take."""

    def __init__(self, net: SumoNet, vehicle_class: str) -> None:
        turns = [
            pair
            for pair, classes in net.classes.items()
            if vehicle_class in classes or vehicle_class == "ignoring"
        ]
        self.router = Router(net.city, turns)
        self.following: dict[str, list[str]] = defaultdict(list)
        for here, there in turns:
            self.following[here].append(there)

    def has_rival(self, route: Route) -> bool:
        """Whether some other way leads from one road of `route` to a later one."""
        position = {road: k for k, road in enumerate(route)}
        seen: set[str] = set()
        for k, (here, after) in enumerate(pairwise(route)):
            waiting = [road for road in self.following[here] if road != after]
            while waiting:
                if (road := waiting.pop()) in position:
                    if position[road] > k:
                        return True
                elif road not in seen:
                    seen.add(road)
                    waiting += self.following[road]
        return False


class _Routes:
    def __init__(self, elements: Sequence[Element], net: SumoNet) -> None:
        self.net = net
        self.ways: dict[str, _Ways] = {}
        self.first_choice: Element | None = None
        self.checked: set[tuple[str, Route]] = set()
        self.named: dict[str, Route] = {}
        for element in elements:
            if element.tag == "route":
                if element.text("id") in self.named:
                    raise element.error("it is given twice")
                self.named[element.text("id")] = self.edges(element, element.text("edges").split())

    def edges(self, element: Element, names: Sequence[str]) -> Route:
        for name in names:
            if name not in self.net.ends:
                raise element.error(unknown("edge", name, self.net.ends))
        return tuple(names)

    def fastest(self, trip: Element, vehicle_class: str) -> Route:
        stops = self.edges(trip, [trip.text("from"), *trip.get("via").split(), trip.text("to")])
        if vehicle_class not in self.ways:
            self.ways[vehicle_class] = _Ways(self.net, vehicle_class)
        ways = self.ways[vehicle_class]
        route = ways.router.through(stops)
        if not self.first_choice and (vehicle_class, route) not in self.checked:
            self.checked.add((vehicle_class, route))
            self.first_choice = trip if ways.has_rival(route) else None
        return route

    def of(self, vehicle: Element, kind: VehicleType) -> Route:
        if inner := vehicle.find("route"):
            return self.edges(inner[0], inner[0].text("edges").split())
        if vehicle.get("route") or vehicle.tag == "vehicle":
            return _named(vehicle, vehicle.text("route"), self.named, "route")
        return self.fastest(vehicle, kind.vehicle_class) if kind.on_road else ()


def read_routes(
    elements: Sequence[Element], net: SumoNet, trips: Trips, *, by_time: bool = False
) -> Element | None:
    """Add the vehicles to `trips`, and return the first trip that had a choice of routes.

    Args:
        by_time: Whether to add them in the order of a run of SUMO, and not in that of the files.
            The order shows in a model's fingerprint, to which its certificates are tied.
    """
    types, routes = read_types(elements), _Routes(elements, net)
    seen: set[tuple[bool, str]] = set()
    due: list[tuple[float, str, Route, VehicleType, str]] = []
    first, last = trips.begin or 0.0, math.inf if trips.end is None else trips.end
    for vehicle, interval in vehicles_in(elements):
        if (key := (vehicle.tag == "flow", vehicle.text("id"))) in seen and not interval:
            raise vehicle.error("it is given twice")
        seen.add(key)
        kind = _named(vehicle, vehicle.get("type", "DEFAULT_VEHTYPE"), types, "vType")
        route, times = routes.of(vehicle, kind), departures(vehicle, interval, trips)
        if not by_time:
            add_vehicles(trips, net.city, route, times, kind, vehicle.place)
            continue
        inside = [round(time, 3) for time in times.tolist() if first <= time < last]
        trips.drop(len(times) - len(inside), OUTSIDE)
        due += ((time, key[1] + "." * key[0], route, kind, vehicle.place) for time in inside)
    for time, _, route, kind, place in sorted(due, key=lambda entry: entry[:2]):
        add_vehicles(trips, net.city, route, floats([time]), kind, place)
    return routes.first_choice
