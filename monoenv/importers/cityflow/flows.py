"""CityFlow's flow files. The classes here name their keys as the files do."""

import math
from dataclasses import dataclass
from functools import cache
from itertools import groupby

import numpy as np

from monoenv.errors import InputError, located, unknown
from monoenv.files.text import FilePath, read_json
from monoenv.files.validation import validated
from monoenv.importers.cityflow.config import DEFAULT_INTERVAL
from monoenv.importers.cityflow.routes import Roadnet, ShortestRoutes
from monoenv.limits import MAX_MAGNITUDE
from monoenv.numeric import Floats, amount
from monoenv.scenario.streets import Trips

_ENDLESS_SECONDS = 3600.0
_SLACK = 1e-9
_UNSET = {"startTime": 0, "endTime": -1}
_BETWEEN_STEPS = "whose flow ends before CityFlow's next step"
_DECIMAL_TIMES = (
    "Start and end times with a decimal point are taken as written. CityFlow itself ignores such "
    "a time, and starts the flow at 0 or never ends it: write whole numbers for the two to agree."
)
_SLOW_VEHICLES = (
    "Some vehicles have a maxSpeed below the limit of their roads. Lanes are sized by the limit, "
    "and may release fewer in CityFlow (--saturation-flow)."
)


@dataclass(frozen=True)
class _Vehicle:
    length: float
    minGap: float
    headwayTime: float
    maxSpeed: float = MAX_MAGNITUDE

    def __post_init__(self) -> None:
        for key, value in vars(self).items():
            amount(value, key, positive=key == "length")


@dataclass(frozen=True)
class _Flow:
    vehicle: _Vehicle
    route: tuple[str, ...]
    interval: float
    startTime: float = 0.0
    endTime: float = -1.0

    def __post_init__(self) -> None:
        amount(self.startTime, "startTime")
        amount(self.interval, "interval", positive=self.startTime != self.endTime)
        if self.endTime != -1 and amount(self.endTime, "endTime") < self.startTime:
            raise InputError(f"endTime {self.endTime:g} is before startTime {self.startTime:g}")
        if not self.route:
            raise InputError("the route is empty")


def _departures(flow: _Flow, trips: Trips, tick: float, place: str) -> tuple[Floats, int]:
    """Return when a flow's vehicles leave, and how many more are due but find no step to leave in.

    The flow's clock starts at the first step, of `tick` seconds, from its start time on. A vehicle
    leaves at the first step at which it is due.
    """
    gap = flow.interval or 1.0
    first = math.ceil(flow.startTime / tick - _SLACK)
    if flow.endTime == -1:
        if (end := trips.end) is None:
            end = max(trips.begin or 0, flow.startTime) + _ENDLESS_SECONDS
            trips.note("A flow without an end runs for an hour (--end).")
        last, due = math.ceil(end / tick - _SLACK) - 1, 0
    else:
        last = math.floor(flow.endTime / tick + _SLACK)
        due = math.floor((flow.endTime - flow.startTime) / gap + _SLACK) + 1
        if flow.startTime % 1 or flow.endTime % 1:  # CityFlow has no such times to agree with
            return trips.evenly(flow.startTime, gap, due, place), 0
    vehicles = math.floor((last - first) * tick / gap + _SLACK) + 1 if last >= first else 0
    steps = float(first) + np.ceil(trips.evenly(0.0, gap, vehicles, place) / tick - _SLACK)
    return np.round(steps * tick, 9), max(due - vehicles, 0)


def read_flows(
    path: FilePath, city: Roadnet, trips: Trips, interval: float = DEFAULT_INTERVAL
) -> None:
    """Add a flow file's vehicles to `trips`, on the routes and at the times that CityFlow gives.

    Args:
        interval: The seconds in a step of CityFlow.
    """
    data = read_json(path)
    if not isinstance(data, list):
        raise InputError(f"{path}: a flow file is a list of flows, and this is not a list")
    for note in city.notes:
        trips.note(note)
    complete = cache(ShortestRoutes(city).complete)
    for k, entry in enumerate(data, 1):
        place = f"{path}: flow {k}"
        with located(place):
            flow = validated(_Flow, entry, others=True)
            for name in flow.route:
                if name not in city.roads:
                    raise unknown("road", name, city.roads)
        times, missed = _departures(flow, trips, interval, place)
        route, obstacle = complete(flow.route)
        if obstacle:
            trips.drop(len(times) + missed, obstacle, place)
            continue
        trips.drop(missed, _BETWEEN_STEPS, place)
        if len(route) > len(list(groupby(flow.route))):
            trips.note("Where a route skips roads, it takes the shortest way, as in CityFlow.")
        if any(type(entry.get(key)) is float and entry[key] != v for key, v in _UNSET.items()):
            trips.note(_DECIMAL_TIMES)
        vehicle = flow.vehicle
        if any(vehicle.maxSpeed < 0.99 * city.roads[road].speed for road in route):
            trips.note(_SLOW_VEHICLES)
        trips.add(route, times, vehicle.length + vehicle.minGap, vehicle.headwayTime)
