"""CityFlow's roadnet and flow files. The classes here name their keys as the files do."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from itertools import pairwise

from monoenv.city.city import (
    DEFAULT_CHANGE_SECONDS,
    LONGEST_ALL_RED_SECONDS,
    UNDRIVABLE,
    City,
    Road,
    Signal,
    Trips,
    Turn,
)
from monoenv.city.routing import Router
from monoenv.errors import InputError, unknown
from monoenv.files.text import FilePath, read_json
from monoenv.files.validation import validated
from monoenv.numeric import amount
from monoenv.systems.names import name_of, positions

_DIRECTIONS = {"turn_left": "left", "turn_right": "right", "turn_u": "back"}
_ENDLESS_SECONDS = 3600.0


@dataclass(frozen=True)
class _Point:
    x: float
    y: float

    def __post_init__(self) -> None:
        amount(self.x, "x", signed=True)
        amount(self.y, "y", signed=True)


@dataclass(frozen=True)
class _Lane:
    maxSpeed: float

    def __post_init__(self) -> None:
        amount(self.maxSpeed, "maxSpeed", positive=True)


@dataclass(frozen=True)
class _Road:
    id: str
    startIntersection: str
    endIntersection: str
    points: list[_Point]
    lanes: list[_Lane]

    def __post_init__(self) -> None:
        name_of(self.id, "its id")
        if len(self.points) < 2 or not self.lanes:
            raise InputError("a road needs two points and a lane")


@dataclass(frozen=True)
class _LaneLink:
    startLaneIndex: int


@dataclass(frozen=True)
class _RoadLink:
    startRoad: str
    endRoad: str
    laneLinks: list[_LaneLink]
    type: str = "go_straight"


@dataclass(frozen=True)
class _Phase:
    time: float
    availableRoadLinks: frozenset[int]

    def __post_init__(self) -> None:
        amount(self.time, "time")


@dataclass(frozen=True)
class _Light:
    lightphases: tuple[_Phase, ...] | None = None


@dataclass(frozen=True)
class _Intersection:
    id: str
    virtual: bool
    width: float = 0.0
    roadLinks: tuple[_RoadLink, ...] | None = None
    trafficLight: _Light | None = None

    def __post_init__(self) -> None:
        name_of(self.id, "its id")
        amount(self.width, "width")
        phases = self.trafficLight and self.trafficLight.lightphases
        for key, value in {"roadLinks": self.roadLinks, "trafficLight.lightphases": phases}.items():
            if not self.virtual and value is None:
                raise InputError(f"{key} is missing, and only a virtual intersection needs none")


@dataclass(frozen=True)
class _Roadnet:
    intersections: list[_Intersection]
    roads: list[_Road]


@dataclass(frozen=True)
class _Vehicle:
    length: float
    minGap: float
    headwayTime: float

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


def _green_phases(phases: Sequence[_Phase]) -> tuple[dict[str, frozenset[int]], float]:
    """Part a program into its green phases, named by position, and the time between them."""
    always = frozenset.intersection(*(phase.availableRoadLinks for phase in phases))
    greens: dict[str, frozenset[int]] = {}
    change = 0.0
    for k, phase in enumerate(phases):
        if phase.availableRoadLinks == always and phase.time <= LONGEST_ALL_RED_SECONDS:
            change = max(change, phase.time)
        elif phase.availableRoadLinks not in greens.values():
            greens[str(k)] = phase.availableRoadLinks
    return greens or {"0": always}, change or DEFAULT_CHANGE_SECONDS


def _junction(
    node: _Intersection, roads: dict[str, _Road], turns: dict[tuple[str, str], Turn]
) -> Signal | None:
    """Add an intersection's turns. It has no signal if it is virtual or every light stays green."""
    links = node.roadLinks or ()
    phases = (not node.virtual and node.trafficLight and node.trafficLight.lightphases) or ()
    every = frozenset(range(len(links)))
    for k, phase in enumerate(phases):
        if strangers := phase.availableRoadLinks - every:
            raise InputError(f"phase {k} names road link {min(strangers)} of {len(links)}")
    signalled = any(phase.availableRoadLinks != every for phase in phases)
    greens, change = _green_phases(phases) if signalled else ({}, 0.0)
    for k, link in enumerate(links):
        pair = link.startRoad, link.endRoad
        for name in pair:
            if name not in roads:
                raise InputError(f"road link {k}: {unknown('road', name, roads)}")
        if roads[link.startRoad].endIntersection != node.id:
            raise InputError(f"road link {k}: the road {link.startRoad!r} does not end here")
        lanes = frozenset(lane.startLaneIndex for lane in link.laneLinks)
        if strangers := lanes - set(range(len(roads[link.startRoad].lanes))):
            raise InputError(f"road link {k}: {link.startRoad!r} has no lane {min(strangers)}")
        served = frozenset(name for name, green in greens.items() if k in green)
        if twin := turns.get(pair):  # converters write a road link for each lane
            lanes, served = lanes | twin.lanes, served & twin.greens or twin.greens or served
        if lanes:
            direction = _DIRECTIONS.get(link.type.lower(), "straight")
            turns[pair] = Turn(lanes, direction, node.id if signalled else None, served)
    return Signal(tuple(greens), change) if signalled else None


def _city(roadnet: _Roadnet) -> City:
    positions((road.id for road in roadnet.roads), "road")
    positions((node.id for node in roadnet.intersections), "intersection")
    widths = {node.id: 0.0 if node.virtual else node.width for node in roadnet.intersections}
    roads = {}
    for road in roadnet.roads:
        shape = tuple((point.x, point.y) for point in road.points)
        length = sum(math.dist(*pair) for pair in pairwise(shape))
        for end in (road.startIntersection, road.endIntersection):
            if end not in widths:
                raise InputError(f"road {road.id!r}: {unknown('intersection', end, widths)}")
            length -= widths[end]
        speed = max(lane.maxSpeed for lane in road.lanes)
        roads[road.id] = Road(max(length, 0.1), speed, frozenset(range(len(road.lanes))), shape)
    by_id = {road.id: road for road in roadnet.roads}
    turns: dict[tuple[str, str], Turn] = {}
    signals = {}
    for node in roadnet.intersections:
        try:
            if signal := _junction(node, by_id, turns):
                signals[node.id] = signal
        except InputError as error:
            raise InputError(f"intersection {node.id!r}: {error}") from None
    return City(roads, turns, signals)


def read_roadnet(path: FilePath) -> City:
    data = read_json(path)
    try:
        if isinstance(data, list):
            raise InputError("this is a list, like a flow file, and the roadnet comes first")
        return _city(validated(_Roadnet, data, others=True))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def read_flows(path: FilePath, city: City, trips: Trips) -> None:
    """Add a flow file's vehicles to `trips`. A gap in a route is filled by the fastest way."""
    data = read_json(path)
    if not isinstance(data, list):
        raise InputError(f"{path}: a flow file is a list of flows, and this is not a list")
    router = Router(city)
    complete = cache(lambda route: router.through([(name,) for name in route]))
    for k, entry in enumerate(data, 1):
        place = f"{path}: flow {k}"
        try:
            flow = validated(_Flow, entry, others=True)
            for name in flow.route:
                if name not in city.roads:
                    raise unknown("road", name, city.roads)
        except InputError as error:
            raise InputError(f"{place}: {error}") from None
        if flow.endTime == -1:
            end = max(trips.begin or 0, flow.startTime) + _ENDLESS_SECONDS
            if trips.end is None:
                trips.note("A flow without an end runs for an hour (--end).")
            span = (end if trips.end is None else trips.end) - flow.startTime
            vehicles = max(0, math.ceil(span / flow.interval - 1e-9))
        else:
            vehicles = math.floor((flow.endTime - flow.startTime) / (flow.interval or 1) + 1e-9) + 1
        times = trips.evenly(flow.startTime, flow.interval, vehicles, place)
        if (route := complete(flow.route)) is None:
            trips.drop(vehicles, UNDRIVABLE, place)
            continue
        if route != flow.route:
            trips.note("Where a route skips roads, it takes the fastest way between them.")
        vehicle = flow.vehicle
        trips.add(route, times, vehicle.length + vehicle.minGap, vehicle.headwayTime)
