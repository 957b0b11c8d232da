"""CityFlow's roadnet file. The classes here name their keys as the file does."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

from monoenv.errors import InputError, located, unknown
from monoenv.files.text import FilePath, read_json
from monoenv.files.validation import validated
from monoenv.importers.cityflow.routes import Roadnet, mean_lane_length
from monoenv.numeric import amount
from monoenv.scenario.streets import Road, Turn, counted
from monoenv.signals.intergreens import DEFAULT_CHANGE_SECONDS
from monoenv.signals.stages import LONGEST_ALL_RED_SECONDS
from monoenv.signals.timing import Signal, longest_red, movements_of
from monoenv.systems.names import name_of, positions

_DIRECTIONS = {"turn_left": "left", "turn_right": "right", "turn_u": "back"}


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
    width: float = 0.0

    def __post_init__(self) -> None:
        amount(self.maxSpeed, "maxSpeed", positive=True)
        amount(self.width, "width")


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
    endLaneIndex: int | None = None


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
class _TrafficLight:
    lightphases: tuple[_Phase, ...] | None = None


@dataclass(frozen=True)
class _Intersection:
    id: str
    virtual: bool
    width: float = 0.0
    roads: tuple[str, ...] | None = None
    roadLinks: tuple[_RoadLink, ...] | None = None
    trafficLight: _TrafficLight | None = None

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


def _lanes(road: _Road, indices: Sequence[int | None], k: int) -> frozenset[int]:
    """Return the lanes at one end of road link `k`. A lane link that names none reaches all."""
    every = frozenset(range(len(road.lanes)))
    named = frozenset(index for index in indices if index is not None)
    if unknowns := named - every:
        raise InputError(f"road link {k}: {road.id!r} has no lane {min(unknowns)}")
    return every if None in indices else named


def _junction(
    node: _Intersection,
    roads: dict[str, _Road],
    turns: dict[tuple[str, str], Turn],
    landings: dict[tuple[str, str], frozenset[int]],
) -> Signal | None:
    """Add a real intersection's turns. It has no signal if every movement stays green."""
    links = node.roadLinks or ()
    phases = (node.trafficLight and node.trafficLight.lightphases) or ()
    every = frozenset(range(len(links)))
    for k, phase in enumerate(phases):
        if unknowns := phase.availableRoadLinks - every:
            raise InputError(f"phase {k} names road link {min(unknowns)} of {len(links)}")
    signalled = any(phase.availableRoadLinks != every for phase in phases)
    greens, change = _green_phases(phases) if signalled else ({}, 0.0)
    for k, link in enumerate(links):
        pair = link.startRoad, link.endRoad
        for name in pair:
            if name not in roads:
                raise InputError(f"road link {k}: {unknown('road', name, roads)}")
        if roads[link.startRoad].endIntersection != node.id:
            raise InputError(f"road link {k}: the road {link.startRoad!r} does not end here")
        lanes = _lanes(roads[link.startRoad], [lane.startLaneIndex for lane in link.laneLinks], k)
        ends = _lanes(roads[link.endRoad], [lane.endLaneIndex for lane in link.laneLinks], k)
        if not lanes:
            continue
        served = frozenset(name for name, green in greens.items() if k in green)
        if twin := turns.get(pair):  # converters write a road link for each lane
            lanes, served = lanes | twin.lanes, served & twin.greens or twin.greens or served
        direction = _DIRECTIONS.get(link.type.lower(), "straight")
        turns[pair] = Turn(lanes, direction, node.id if signalled else None, served)
        landings[pair] = ends | landings.get(pair, frozenset())
    if not signalled:
        return None
    own = longest_red([(phase.availableRoadLinks, phase.time) for phase in phases])
    return Signal(tuple(greens), change, 0.0, movements_of(greens), own)


def _exits(roadnet: _Roadnet, turns: Iterable[tuple[str, str]]) -> dict[str, list[str]]:
    """Return the roads after each road. CityFlow finds only those that the intersection lists."""
    listed = {node.id: node.roads for node in roadnet.intersections}
    ends: dict[str, list[str]] = {road.id: [] for road in roadnet.roads}
    for start, end in turns:
        ends[start].append(end)
    for road in roadnet.roads:
        if (names := listed[road.endIntersection]) is not None:
            ends[road.id] = [name for name in names if name in ends[road.id]]
    return ends


def _notes(roadnet: _Roadnet, unlisted: Sequence[tuple[str, str]]) -> Iterator[str]:
    if virtual := [node.id for node in roadnet.intersections if node.virtual and node.roadLinks]:
        yield (
            f"As in CityFlow, no vehicle crosses a virtual intersection. Ignored: the road links "
            f"of {counted(len(virtual), 'virtual intersection')}; the first is {virtual[0]!r}."
        )
    if unlisted:
        yield (
            f"As in CityFlow, no vehicle takes a turn into a road that is missing from the "
            f"intersection's list of roads. Ignored: {counted(len(unlisted), 'turn')}; the first "
            f"is from {unlisted[0][0]!r} into {unlisted[0][1]!r}."
        )


def _city(roadnet: _Roadnet) -> Roadnet:
    positions((road.id for road in roadnet.roads), "road")
    positions((node.id for node in roadnet.intersections), "intersection")
    widths = {node.id: 0.0 if node.virtual else node.width for node in roadnet.intersections}
    roads, lengths = {}, {}
    for road in roadnet.roads:
        shape = tuple((point.x, point.y) for point in road.points)
        length = sum(math.dist(*pair) for pair in pairwise(shape))
        for end in (road.startIntersection, road.endIntersection):
            if end not in widths:
                raise InputError(f"road {road.id!r}: {unknown('intersection', end, widths)}")
            length -= widths[end]
        speed = max(lane.maxSpeed for lane in road.lanes)
        roads[road.id] = Road(max(length, 0.1), speed, frozenset(range(len(road.lanes))), shape)
        rims = widths[road.startIntersection], widths[road.endIntersection]
        lengths[road.id] = mean_lane_length(shape, [lane.width for lane in road.lanes], *rims)
    by_id = {road.id: road for road in roadnet.roads}
    turns: dict[tuple[str, str], Turn] = {}
    landings: dict[tuple[str, str], frozenset[int]] = {}
    signals = {}
    for node in roadnet.intersections:
        with located(f"intersection {node.id!r}"):
            if not node.virtual and (signal := _junction(node, by_id, turns, landings)):
                signals[node.id] = signal
    exits = _exits(roadnet, turns)
    notes = tuple(_notes(roadnet, [(a, b) for a, b in turns if b not in exits[a]]))
    return Roadnet(
        roads, turns, signals, lengths=lengths, exits=exits, landings=landings, notes=notes
    )


def read_roadnet(path: FilePath) -> Roadnet:
    data = read_json(path)
    with located(path):
        if isinstance(data, list):
            raise InputError("this is a list, like a flow file, and the roadnet comes first")
        if isinstance(data, dict) and "roadnetFile" in data and "roads" not in data:
            raise InputError("this is a config, which names its own flow file: give it alone")
        return _city(validated(_Roadnet, data, others=True))
