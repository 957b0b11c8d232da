"""Let SUMO produce the vehicles: run it, and read when each was due and where it drove."""

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import groupby
from pathlib import Path
from tempfile import TemporaryDirectory

from monoenv.errors import InputError
from monoenv.files.cache import digest_of, stored
from monoenv.files.xml_file import Element, read_xml
from monoenv.limits import MAX_SIMULATED_SECONDS, MAX_VEHICLES
from monoenv.numeric import floats
from monoenv.progress import working
from monoenv.scenario.streets import OUTSIDE, City, Route, Trips, counted
from monoenv.sensing.lanes import edge_of
from monoenv.sumo.demand.departures import RATES, flow_time, mean_gap
from monoenv.sumo.demand.routes import add_vehicles
from monoenv.sumo.demand.vehicle_types import read_types
from monoenv.sumo.files.config import Config
from monoenv.sumo.files.copies import DEPARTING, copy_inputs
from monoenv.sumo.files.inputs import VEHICLES, descendants, vehicles_in
from monoenv.sumo.files.times import stated_time
from monoenv.sumo.run.process import call_sumo, sumo_version

_DAY = 86400.0
_MANY = 1000  # vehicles, which SUMO loads in under a tenth of a second
_FLOWS = ("flow", "personFlow", "containerFlow")
_PASSENGER_RATES = ("personsPerHour", "containersPerHour")
_DRAIN_HOURS = (0.5, 6.0)
"""How long SUMO runs on after the last departure: the second if vehicles still wait to enter."""
# Options that would make two runs differ, or lose the vehicles that a jam holds up.
_OVERRULED = re.compile(r"random|(.*\.)?threads|max-depart-delay|max-num-.*|time-to-teleport.*")
_OUTPUTS = {
    "ignore-route-errors": "true",
    "precision": "3",
    "tripinfo-output": "trips.out.xml",
    "tripinfo-output.write-unfinished": "true",
    "tripinfo-output.write-undeparted": "true",
    "vehroute-output": "routes.out.xml",
    "vehroute-output.write-unfinished": "true",
    "vehroute-output.exit-times": "true",
}


@dataclass(frozen=True)
class _Trip:
    """A vehicle's type, when it was due, the edge where it entered, and how it left."""

    kind: str
    due: float
    entry: str
    arrived: bool
    removed: bool


_Traffic = tuple[dict[str, _Trip], dict[str, Route]]
"""The vehicles that were due, and the routes of those that entered, by their names."""


def _is_counted(flow: Element) -> bool:
    return bool(flow.get("number")) and any(map(flow.get, (*RATES, *_PASSENGER_RATES)))


def with_end(element: Element, begin: float, end: float | None) -> Element:
    """Give a flow the end that it has in SUMO by default, since our run goes on for longer."""
    if element.tag not in (*_FLOWS, "interval") or element.get("end") or _is_counted(element):
        return element
    if (own := stated_time(element, "begin")) is not None:
        begin = own
    if element.tag == "interval":
        return replace(element, children=[with_end(c, begin, end) for c in element.children])
    last = begin + _DAY if end is None else max(begin, end)
    return replace(element, attributes=element.attributes | {"end": str(last)})


def _spans(elements: Sequence[Element], config: Config) -> Iterator[tuple[Element, float, float]]:
    """Yield what departs, a time by which it has, and about how many vehicles that makes."""
    start, stop = config.begin or 0.0, math.inf if config.end is None else config.end
    for element in descendants(elements):
        if element.get("depart"):
            yield element, stated_time(element, "depart") or start, 1
        elif element.tag in ("calibrator", "personFlow", "containerFlow"):
            ends = (stated_time(part, "end") or start for part in descendants([element]))
            yield element, max(ends), 0
    for flow, interval in vehicles_in(elements):
        if flow.tag != "flow":
            continue
        given = None if flow.get("begin").isalpha() else flow_time(flow, interval, "begin")
        begin, gap = start if given is None else given, mean_gap(flow)
        if (end := flow_time(flow, interval, "end")) is None:
            end = begin + _DAY
        if gap is not None and math.isfinite(gap) and flow.get("number"):
            number = flow.whole("number")
            end = begin + gap * (number + 6 * math.sqrt(number) + 10)  # enough for a random one
        elif gap is None:
            gap = (end - begin) / max(flow.whole("number"), 1)
        inside = max(min(end, stop) - max(begin, start), 0)
        yield flow, end, inside / gap if gap > 0 else flow.whole("number")


def _last_departure(elements: Sequence[Element], config: Config) -> float:
    """Return the time up to which vehicles count, unless the run would pass a limit."""
    types = [element for element in descendants(elements) if element.tag == "vType"]
    scale = config.scale * max([1.0, *(element.number("scale", 1.0) for element in types)])
    last, total = config.begin or 0.0, 0.0
    for element, end, vehicles in _spans(elements, config):
        last = max(last, end if config.end is None else min(end, config.end))
        if (total := total + vehicles * scale) > MAX_VEHICLES:
            limit = f"{MAX_VEHICLES:,} vehicles"
        elif last - (config.begin or 0) > MAX_SIMULATED_SECONDS:
            limit = f"{MAX_SIMULATED_SECONDS:,} s in SUMO"
        else:
            continue
        raise element.error(
            f"this passes the limit of {limit}; choose a shorter time with --begin and --end"
        )
    return last


def _trips(folder: Path, stop: float, config: Config) -> dict[str, _Trip]:
    """Return the vehicles that were due in the chosen time, in a run that ended at `stop`."""
    trips = {}
    for info in read_xml(folder / _OUTPUTS["tripinfo-output"], None):
        if info.tag == "tripinfo":
            depart, delay = float(info.text("depart")), float(info.text("departDelay"))
            due = round((stop if depart < 0 else depart) - delay, 3)
            if (config.begin or 0) <= due < (math.inf if config.end is None else config.end):
                trips[info.text("id")] = _Trip(
                    info.text("vType"),
                    due,
                    "" if depart < 0 else edge_of(info.get("departLane", "?_0")),
                    float(info.text("arrival")) >= 0,
                    info.get("vaporized") in ("calibrator", "vaporizer"),
                )
    return trips


def _driven(vehicle: Element, trip: _Trip) -> Route:
    """Return the part of its last route that a vehicle drove, or was still going to."""
    route = [element for element in descendants([vehicle]) if element.tag == "route"][-1]
    edges = route.get("edges").split()
    first = int(vehicle.get("departEdge")) if vehicle.get("departEdge").isdecimal() else 0
    if trip.entry not in edges[first:]:  # a new route may have replaced that index
        first = 0
    if trip.entry in edges:
        first = edges.index(trip.entry, first)
    if trip.removed or (trip.arrived and vehicle.get("arrivalEdge")):
        left = sum(not time.startswith("-") for time in route.get("exitTimes").split())
        return tuple(edges[first : first + max(left, 1)])
    if vehicle.get("arrivalEdge").isdecimal():
        return tuple(edges[first : int(vehicle.get("arrivalEdge")) + 1])
    return tuple(edges[first:])


def _starts_later(element: Element, end: float | None) -> bool:
    """Whether all that this sends out is due after the import. That would only prolong a jam."""
    key = "begin" if element.tag in (*_FLOWS, "interval") else "depart"
    return end is not None and (stated_time(element, key) or -math.inf) >= end


def without_late_ends(elements: Sequence[Element], end: float | None) -> list[Element]:
    """Leave out the traffic at the end of each file that is all due after `end`, if it is much.

    SUMO draws each vehicle's type and speed in the order of the files, so the others of that file
    stay as they were. Those of later files, and of flows, may get other draws.
    """
    kept: list[Element] = []
    for _, group in groupby(elements, lambda element: element.path):
        own, tail = list(group), []
        while own and (own[-1].tag not in DEPARTING or _starts_later(own[-1], end)):
            tail.append(own.pop())
        kept += [*own, *(element for element in reversed(tail) if element.tag not in DEPARTING)]
    return kept if len(elements) - len(kept) > _MANY else list(elements)


def _run(config: Config, elements: Sequence[Element], folder: Path) -> _Traffic:
    elements = [with_end(element, config.begin or 0.0, config.end) for element in elements]
    last = _last_departure(elements, config)
    copied = copy_inputs(config, [e for e in elements if not _starts_later(e, config.end)], folder)
    options = {key: value for key, value in copied.items() if not _OVERRULED.fullmatch(key)}
    if config.begin is not None:
        options["begin"] = str(config.begin)
    files = sorted(folder.iterdir())
    facts = [file.name for file in files], options, config.end, last, sumo_version()
    key = digest_of(map(Path.read_bytes, files), *facts)
    return stored(__name__, key, lambda: _simulated(config, options, last, folder))


def _simulated(config: Config, options: dict[str, str], last: float, folder: Path) -> _Traffic:
    for hours in _DRAIN_HOURS:
        stop = math.ceil(last + 3600 * hours)
        try:
            with working(f"SUMO runs its traffic, up to second {stop}"):
                call_sumo(options | _OUTPUTS | {"end": str(stop)}, folder)
        except InputError as error:
            names = ", ".join(map(str, (config.net, *config.files)))
            raise InputError(f"{error} (in its copy of {names})") from None
        trips = _trips(folder, stop, config)
        if all(trip.entry for trip in trips.values()):
            break
    return trips, {
        vehicle.get("id"): _driven(vehicle, trip)
        for vehicle in read_xml(folder / _OUTPUTS["vehroute-output"], None)
        if vehicle.tag == "vehicle" and (trip := trips.get(vehicle.get("id")))
    }


def _count_the_missing(elements: Sequence[Element], ran: set[str], trips: Trips) -> None:
    """SUMO's outputs do not mention the vehicles that it skips."""
    flows = {name.rpartition(".")[0] for name in ran}
    start, stop = trips.begin or 0.0, math.inf if trips.end is None else trips.end
    idle = []
    for element in elements:
        if element.tag not in VEHICLES:
            continue
        if element.tag == "flow":
            begin, end = stated_time(element, "begin") or start, stated_time(element, "end") or stop
            if element.get("id") not in flows and begin < stop and end > start:
                idle.append(element)
        elif element.get("id") not in ran and (due := stated_time(element, "depart")) is not None:
            if start <= due < stop:
                trips.drop(1, "that SUMO skips, for a scale or for want of a route", element.place)
            else:
                trips.drop(1, OUTSIDE)
    if idle:
        trips.note(
            f"SUMO ran no vehicle of {counted(len(idle), 'flow')}; the first is in {idle[0].place}."
        )


def produce_vehicles(config: Config, elements: Sequence[Element], city: City) -> Trips:
    """Return the vehicles of one SUMO run under the city's own signals, the same on every call."""
    state = config.options.get("load-state")
    types = read_types([*(read_xml(state, None) if state else ()), *elements])
    sources = {vehicle.get("id"): vehicle for vehicle, _ in vehicles_in(elements)}
    with TemporaryDirectory(prefix="monoenv-") as name:
        ran, routes = _run(config, elements, Path(name))
    trips = Trips(config.begin, config.end)
    for key, trip in sorted(ran.items(), key=lambda item: (item[1].due, item[0])):
        source = sources.get(key) or sources.get(key.rpartition(".")[0])
        place = source.place if source else ""
        if not (kind := types.get(trip.kind) or types.get(trip.kind.partition("@")[0])):
            raise InputError(f"SUMO gave the vehicle {key!r} the unknown type {trip.kind!r}")
        if key in routes:
            add_vehicles(trips, city, routes[key], floats([trip.due]), kind, place)
        else:
            reason = f"that found no room to enter in SUMO, even {_DRAIN_HOURS[-1]:g} hours later"
            trips.drop(1, reason, place)
    _count_the_missing(elements, set(ran), trips)
    return trips
