"""When the vehicles of a SUMO vehicle, trip or flow depart."""

import math
import re

from monoenv.city.city import Trips
from monoenv.files.xml_file import Element
from monoenv.numeric import Floats
from monoenv.sumo.signals import seconds

_RATES = ("period", "vehsPerHour", "perHour", "probability")
_DAY = 86400.0


def is_triggered(vehicle: Element) -> bool:
    """Whether it waits for a passenger or a load, and so has no time of its own."""
    key = "begin" if vehicle.tag == "flow" else "depart"
    return vehicle.get(key) in ("triggered", "containerTriggered", "split")


def _start(element: Element, key: str, trips: Trips, default: float | None = None) -> float:
    if element.get(key) in ("begin", "now"):
        return trips.begin or 0.0
    return seconds(element, key, default)


def _gap(flow: Element, key: str, trips: Trips) -> float:
    """Return the mean seconds between two vehicles."""
    poisson = re.fullmatch(r"exp\((.*)\)", flow.get(key)) if key == "period" else None
    if poisson or key == "probability":
        trips.note(
            "A random flow sends its expected number of vehicles, evenly spaced, so its bursts "
            "are missing. To keep them, draw the vehicles first with duarouter."
        )
        rate = flow.parse_number(key, poisson[1]) if poisson else flow.number(key)
        if rate < 0 or (rate > 1 and not poisson):
            raise flow.error(f"{key} cannot be {flow.get(key)}")
    elif key == "period":
        if not (gap := seconds(flow, key)) >= 1e-3:
            raise flow.error(f"period must be at least 0.001, not {flow.get(key)}")
        return gap
    else:
        rate = flow.number(key) / 3600
    return 1 / rate if rate > 1e-12 else math.inf


def _flow(flow: Element, interval: Element | None, trips: Trips) -> Floats:
    begin = _start(flow, "begin", trips, seconds(interval, "begin", 0.0) if interval else 0.0)
    ended = flow if flow.get("end") or not interval else interval
    last = begin + _DAY if trips.end is None else max(begin, trips.end)
    if (end := seconds(ended, "end", last)) < begin:
        raise flow.error(f"it ends at {end:g}, before it begins at {begin:g}")
    rates = [key for key in _RATES if flow.get(key)]
    if len(rates) > 1 or not (rates or flow.get("number")):
        raise flow.error(f"it needs a number, or one of {', '.join(_RATES)}, and only one of those")
    if not ended.get("end") and trips.end is None and not (rates and flow.get("number")):
        trips.note("A flow without an end runs for 24 hours, as in SUMO (--end).")
    if not rates:
        vehicles = flow.whole("number")
        return trips.evenly(begin, (end - begin) / max(vehicles, 1), vehicles, flow.place)
    if math.isinf(gap := _gap(flow, rates[0], trips)):
        return trips.evenly(begin, 0.0, 0, flow.place)
    vehicles = math.ceil((end - begin) / gap - 1e-9)
    if flow.get("number"):
        vehicles = min(flow.whole("number"), vehicles) if ended.get("end") else flow.whole("number")
    return trips.evenly(begin, gap, vehicles, flow.place)


def departures(vehicle: Element, interval: Element | None, trips: Trips) -> Floats:
    """Return the times in seconds. A flow may take its begin and end from an `interval`."""
    if vehicle.tag == "flow":
        return _flow(vehicle, interval, trips)
    return trips.evenly(_start(vehicle, "depart", trips), 0.0, 1, vehicle.place)
