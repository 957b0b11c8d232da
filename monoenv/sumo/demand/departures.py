"""When the vehicles of a SUMO vehicle, trip or regular flow depart."""

import math

from monoenv.files.xml_file import Element
from monoenv.numeric import Floats
from monoenv.scenario.streets import Trips
from monoenv.sumo.files.times import seconds

RATES = ("period", "vehsPerHour", "perHour", "probability")


def _milliseconds(time: float) -> int:
    """SUMO's clock counts these, which can give a flow one vehicle more or less."""
    return math.floor(time * 1000 + 0.5)


def mean_gap(flow: Element) -> float | None:
    """Return the mean seconds between two vehicles, or None if the flow has only a number."""
    keys = [key for key in RATES if flow.get(key)]
    if len(keys) > 1 or not (keys or flow.get("number")):
        raise flow.error(f"it needs a number, or one of {', '.join(RATES)}, and only one of those")
    if not keys:
        return None
    key, text = keys[0], flow.get(keys[0])
    if key == "period" and not text.startswith("exp("):
        gap = seconds(flow, key)
    else:
        rate = flow.parse_number(key, text[4:-1]) if key == "period" else flow.number(key)
        gap = (3600 if key.endswith("Hour") else 1) / rate if abs(rate) > 1e-12 else math.inf
    if gap < 1e-3:
        raise flow.error(f"{key} cannot be {text}: vehicles must be at least 0.001 s apart")
    return gap


def flow_time(flow: Element, interval: Element | None, key: str) -> float | None:
    """Return a flow's begin or end, which it may take from its interval."""
    return next((seconds(e, key) for e in (flow, interval) if e and e.get(key)), None)


def _flow(flow: Element, interval: Element | None, trips: Trips) -> Floats:
    begin, end = flow_time(flow, interval, "begin"), flow_time(flow, interval, "end")
    assert end is not None
    if begin is None:
        begin = min(trips.begin or 0.0, end)
    if end < begin:
        raise flow.error(f"it ends at {end:g}, before it begins at {begin:g}")
    span = _milliseconds(end) - _milliseconds(begin)
    if (gap := mean_gap(flow)) is None:
        vehicles = flow.whole("number")
        return trips.evenly(begin, span // max(vehicles, 1) / 1000, vehicles, flow.place)
    if math.isinf(gap):
        return trips.evenly(begin, 0.0, 0, flow.place)
    vehicles = flow.whole("number") if flow.get("number") else -(-span // _milliseconds(gap))
    if flow.get("end"):
        vehicles = min(vehicles, -(-span // _milliseconds(gap)))
    return trips.evenly(begin, _milliseconds(gap) / 1000, vehicles, flow.place)


def departures(vehicle: Element, interval: Element | None, trips: Trips) -> Floats:
    """Return the times in seconds. A flow needs an end, its own or that of its `interval`."""
    if vehicle.tag == "flow":
        return _flow(vehicle, interval, trips).round(3)
    return trips.evenly(seconds(vehicle, "depart"), 0.0, 1, vehicle.place)
