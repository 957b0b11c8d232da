"""SUMO's network file, as far as it concerns cars, lorries and buses."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from monoenv.errors import InputError, unknown
from monoenv.files.text import FilePath
from monoenv.files.xml_file import Element, read_xml
from monoenv.scenario.streets import City, Point, Road, Turn
from monoenv.sensing.lanes import Lane, LaneGraph, Way
from monoenv.signals.program import Program
from monoenv.signals.retiming import AS_WRITTEN, Retiming
from monoenv.signals.states import GREEN
from monoenv.sumo.files.conflicts import Conflicts
from monoenv.sumo.files.programs import read_program
from monoenv.sumo.files.schedule import Schedule

ROAD_CLASSES = frozenset(
    {"passenger", "private", "hov", "taxi", "evehicle", "vip", "emergency", "authority", "army"}
    | {"bus", "coach", "delivery", "truck", "trailer", "motorcycle", "moped", "custom1", "custom2"}
)
"""The vehicle classes that queue on roads."""

_DIRECTIONS = {"l": "left", "L": "left", "r": "right", "R": "right", "t": "back", "T": "back"}
_GIVING_WAY = frozenset("m=swZo")
_INSIDE_JUNCTIONS = ("internal", "crossing", "walkingarea")


@dataclass(frozen=True)
class SumoNet:
    """A city, with what is needed to route SUMO's trips and to write its programs.

    Attributes:
        classes: The vehicle classes that may take each turn.
        ends: The junctions at which each edge starts and ends, footways and tracks included.
        schedule: Which programs run when. `programs` are those of one span of time.
        lanes: Those that road vehicles may use, by edge and index.
        inner: The lanes in a row across a junction, by the two edges and the lane of the second.
        graph: All lanes, with those of walkers, cyclists and trams.
        names: The street of each edge that has one.
        crossed: An edge that each crossing leads over.
    """

    city: City
    programs: Mapping[str, Program]
    classes: Mapping[tuple[str, str], frozenset[str]]
    ends: Mapping[str, tuple[str, str]]
    schedule: Schedule
    lanes: Mapping[str, Mapping[int, Lane]]
    inner: Mapping[tuple[str, str, int], list[list[Lane]]]
    graph: LaneGraph
    names: Mapping[str, str]
    crossed: Mapping[str, str]

    def across(self, road: str, onto: str) -> float:
        """Return the fewest metres through the junction between two roads."""
        rows = (row for k in self.lanes[onto] for row in self.inner.get((road, onto, k), ()))
        return min((sum(lane.length for lane in row) for row in rows), default=0.0)


@dataclass(frozen=True)
class _Connection:
    turn: Turn
    classes: frozenset[str]


def _allowed(element: Element) -> frozenset[str]:
    allow, disallow = (frozenset(element.get(key).split()) for key in ("allow", "disallow"))
    if allow:
        return ROAD_CLASSES if "all" in allow else allow & ROAD_CLASSES
    return frozenset() if "all" in disallow else ROAD_CLASSES - disallow


def _shape(lane: Element) -> tuple[Point, ...]:
    points = []
    for point in lane.get("shape").split():
        if len(parts := point.split(",")) not in (2, 3):
            raise lane.error(f"{point!r} in its shape is not a point x,y")
        points.append((lane.parse_number("shape", parts[0]), lane.parse_number("shape", parts[1])))
    return tuple(points)


def _road(edge: Element) -> Road | None:
    """Lanes that cars may not use count only on a road that has no others."""
    lanes = dict(enumerate(edge.find("lane")))
    if not lanes:
        raise edge.error("it has no lane; is this a plain edge file, which netconvert reads?")
    open_lanes = [k for k, lane in lanes.items() if _allowed(lane)]
    used = [k for k in open_lanes if "passenger" in _allowed(lanes[k])] or open_lanes
    if not used:
        return None
    length = min(lanes[k].number("length") for k in used)
    speed = max(lanes[k].number("speed") for k in used)
    return Road(max(length, 0.1), max(speed, 0.1), frozenset(used), _shape(lanes[used[0]]))


def _lanes(edge: Element) -> dict[int, Lane]:
    return {
        k: Lane(lane.get("id"), lane.number("length", 0.0), lane.number("speed", 0.0))
        for k, lane in enumerate(edge.find("lane"))
        if _allowed(lane)
    }


def _classes(element: Element, lanes: Mapping[str, list[frozenset[str]]]) -> frozenset[str]:
    """Return the classes of road vehicle that may take a connection."""
    classes = _allowed(element)
    for end in ("from", "to"):
        if (edge := element.text(end)) not in lanes:
            raise element.error(unknown("edge", edge, lanes))
        if (lane := element.whole(f"{end}Lane")) >= len(lanes[edge]):
            raise element.error(f"the edge {edge!r} has no lane {lane}")
        classes &= lanes[edge][lane]
    return classes


def _connection(
    element: Element, classes: frozenset[str], programs: Mapping[str, Program]
) -> _Connection:
    start = frozenset([element.whole("fromLane")])
    ways = frozenset([(element.whole("fromLane"), element.whole("toLane"))])
    direction = _DIRECTIONS.get(element.get("dir"), "straight")
    if (signal := element.get("tl")) not in programs or element.get("linkIndex") == "-1":
        gives_way = element.get("state") in _GIVING_WAY
        return _Connection(Turn(start, direction, gives_way=gives_way, ways=ways), classes)
    index, states = element.whole("linkIndex"), programs[signal].states
    if any(index >= len(state) for state in states.values()):
        raise element.error(f"the program of {signal!r} has no movement {index}")
    letters = {name: state[index] for name, state in states.items()}
    greens = {name for name, letter in letters.items() if letter in GREEN}
    greens = greens or {name for name, letter in letters.items() if letter == "s"}  # stop, then go
    protected = frozenset(name for name in greens if letters[name].isupper())
    turn = Turn(start, direction, signal, frozenset(greens), protected != greens, protected, ways)
    return _Connection(turn, classes)


def _joined(connections: list[_Connection]) -> Turn:
    """Join the lanes from one edge into another. They flow when all of them are green."""
    usable = [c for c in connections if c.turn.passable] or connections
    turns = [c.turn for c in usable if "passenger" in c.classes] or [c.turn for c in usable]
    best = max(turns, key=lambda turn: (turn.signal is not None, len(turn.greens)))
    lanes, greens = best.lanes, best.greens
    for turn in turns:
        if turn.signal is None:
            lanes |= turn.lanes
        elif turn.signal == best.signal and turn.greens & greens:
            lanes, greens = lanes | turn.lanes, greens & turn.greens
    protected = greens.intersection(*(turn.protected for turn in turns))
    gives_way = all(turn.gives_way for turn in turns)
    ways = frozenset(way for turn in turns for way in turn.ways if way[0] in lanes)
    return Turn(lanes, best.direction, best.signal, greens, gives_way, protected, ways)


def _graph(elements: list[Element], programs: Mapping[str, Program]) -> LaneGraph:
    """A crossing is entered from either end, though SUMO connects only one."""
    lanes, walkways, ways, barred = {}, set(), [], {}
    for edge in (element for element in elements if element.tag == "edge"):
        for k, lane in enumerate(edge.find("lane")):
            name = f"{edge.get('id')}_{k}"
            lanes[name] = Lane(name, lane.number("length", 0.0), lane.number("speed", 0.0))
            if lane.get("allow") == "pedestrian":
                walkways.add(name)
            if listed := lane.get("allow") or lane.get("disallow"):
                barred[name] = bool(lane.get("allow")), frozenset(listed.split())
    for link in (element for element in elements if element.tag == "connection"):
        start, end = (f"{link.get(key)}_{link.get(f'{key}Lane')}" for key in ("from", "to"))
        way = Way(start, link.get("via") if link.get("via") in lanes else end, link.get("to"))
        if start in lanes and way.end in lanes:
            own = programs.get(link.get("tl"))
            given = filter(str.isdecimal, map(link.get, ("linkIndex", "linkIndex2")))
            lit = tuple(i for i in map(int, given) if own and i < len(own.phases[0][0]))
            ways.append(way._replace(signal=link.get("tl"), movements=lit) if lit else way)
    crossings = {w.end: w for w in ways if w.signal and w.end in walkways and w.end[0] == ":"}
    ways += [crossings[w.start]._replace(start=w.end) for w in ways if w.start in crossings]
    return LaneGraph(lanes, ways, frozenset(walkways), barred)


def read_net(
    path: FilePath,
    others: Iterable[Element] = (),
    span: tuple[float, float] = (0, 0),
    retiming: Retiming = AS_WRITTEN,
) -> SumoNet:
    """Read a network, with the program that each signal runs for most of a `span` of seconds.

    Args:
        others: The elements of the other files, which may hold programs and switch between them.
    """
    roads: dict[str, Road] = {}
    lanes: dict[str, list[frozenset[str]]] = {}
    ends: dict[str, tuple[str, str]] = {}
    logics: list[Element] = []
    pending: list[Element] = []
    inner, railway = set(), set()
    measured: dict[str, dict[int, Lane]] = {}
    onward: dict[str, str] = {}  # from a lane in a junction, at whose end vehicles may wait
    conflicts, elements = Conflicts(), list(read_xml(path, ["net"]))
    for element in elements:
        conflicts.add(element)
        if element.tag == "edge" and element.get("function") in _INSIDE_JUNCTIONS:
            inner.add(element.text("id"))
            measured[element.text("id")] = _lanes(element)
        elif element.tag == "edge":
            if (name := element.text("id")) in ends:
                raise element.error("it is given twice")
            ends[name] = element.text("from"), element.text("to")
            lanes[name] = [_allowed(lane) for lane in element.find("lane")]
            if road := _road(element):
                roads[name], measured[name] = road, _lanes(element)
        elif element.tag == "tlLogic":
            logics.append(element)
        elif element.tag == "junction" and element.get("type").startswith("rail_"):
            railway.add(element.text("id"))
        elif element.tag == "connection" and not element.get("from").startswith(":"):
            pending.append(element)
        elif element.tag == "connection" and element.get("via"):
            onward[f"{element.get('from')}_{element.get('fromLane')}"] = element.get("via")
    if not roads:
        raise InputError(f"{path} has no edge that a motor vehicle may use")
    schedule = Schedule(logics, others)
    running = schedule.running(*span)

    inside = {lane.id: lane for edge in inner for lane in measured.pop(edge).values()}
    driven = []
    movements: dict[str, dict[int, float]] = defaultdict(dict)
    for element in pending:
        if inner.isdisjoint((element.get("from"), element.get("to"))):
            if (signal := element.get("tl")) and signal not in running and signal not in railway:
                raise element.error(f"the signal {signal!r} has no tlLogic")
            if allowed := _classes(element, lanes):
                driven.append((element, allowed))
                if signal in running and element.get("linkIndex") != "-1":
                    index, via = element.whole("linkIndex"), element.get("via")
                    room = inside[via].length if via in onward and via in inside else 0.0
                    movements[signal][index] = max(movements[signal].get(index, 0.0), room)
    foes = conflicts.foes()
    programs = {
        k: read_program(own, movements[k], foes[k], retiming) for k, own in running.items() if own
    }
    connections, across = defaultdict(list), defaultdict(list)
    for element, allowed in driven:
        pair = element.text("from"), element.text("to")
        connections[pair].append(_connection(element, allowed, programs))
        vias = [element.get("via"), onward.get(element.get("via"))]
        across[*pair, element.whole("toLane")].append([inside[v] for v in vias if v in inside])
    signals = {name: program.signal for name, program in programs.items()}
    city = City(roads, {pair: _joined(group) for pair, group in connections.items()}, signals)
    classes = {
        pair: frozenset().union(*(c.classes for c in group)) for pair, group in connections.items()
    }
    graph = _graph(elements, programs)
    edges = [element for element in elements if element.tag == "edge"]
    names = {
        edge.get("id"): " ".join(edge.get("name").split()) for edge in edges if edge.get("name")
    }
    crossed = {k.get("id"): road for k in edges for road in k.get("crossingEdges").split()[:1]}
    streets = measured, dict(across), graph, names, crossed
    return SumoNet(city, programs, classes, ends, schedule, *streets)
