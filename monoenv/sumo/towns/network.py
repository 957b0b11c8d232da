"""A town's edges, lanes and turns.

Lanes are numbered from the right. A road's own lanes start at 0, so an extra one on the right
is -1, and a lane keeps its number from one edge to the next.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from random import Random

from monoenv.scenario.town_signals import between, pick
from monoenv.sumo.towns.layout import (
    LEFT,
    RIGHT,
    STRAIGHT,
    U_TURN,
    Node,
    Road,
    Street,
    chance,
    turned,
)

_CLEAR = 22.0  # the least metres from a signal's centre to another node
_SIDE_STREET = Road(1, 30 / 3.6)


@dataclass(eq=False)
class Edge:
    start: Node
    end: Node
    road: Road
    lanes: range
    minor: bool = False
    turns: list["Turn"] = field(default_factory=list)

    @property
    def id(self) -> str:
        return f"{self.start.id}-{self.end.id}"


@dataclass(eq=False)
class Turn:
    """A movement, with its pairs of lanes. At a signal, `arm` is where it comes from."""

    source: Edge
    target: Edge
    kind: int
    lanes: list[tuple[int, int]]
    arm: int = 0

    @property
    def exclusive(self) -> bool:
        """Whether it shares its lanes with no other turn, but a U-turn."""
        others = [turn for turn in self.source.turns if turn.kind not in (self.kind, U_TURN)]
        return not {a for a, _ in self.lanes} & {a for turn in others for a, _ in turn.lanes}


@dataclass
class Network:
    """`arriving` and `leaving` hold the edge on each arm of a junction."""

    edges: list[Edge] = field(default_factory=list)
    arriving: dict[tuple[Node, int], Edge] = field(default_factory=dict)
    leaving: dict[tuple[Node, int], Edge] = field(default_factory=dict)

    def entries(self) -> list[Edge]:
        reached = {turn.target for edge in self.edges for turn in edge.turns}
        return [edge for edge in self.edges if edge not in reached and not edge.start.signal]

    def signals(self) -> dict[str, list[Turn]]:
        found: dict[str, list[Turn]] = {}
        for edge in self.edges:
            if edge.end.signal:
                found.setdefault(edge.end.signal, []).extend(edge.turns)
        return found


def _join(source: Edge, target: Edge, kind: int, lanes: Sequence[int], arm: int = 0) -> None:
    """Lead each of these lanes to one of its own, as far as the target has any."""
    if kind == STRAIGHT:
        pairs = [(lane, lane) for lane in lanes if lane in target.lanes]
    elif kind == RIGHT:
        pairs = list(zip(lanes, target.lanes, strict=False))
    else:
        pairs = list(zip(reversed(lanes), reversed(target.lanes), strict=False))
    source.turns.append(Turn(source, target, kind, pairs, arm))


def _continue(source: Edge, target: Edge) -> None:
    """A new lane branches off its neighbour, and a dropped one leads nowhere."""
    pairs = [(min(max(lane, source.lanes[0]), source.lanes[-1]), lane) for lane in target.lanes]
    source.turns.append(Turn(source, target, STRAIGHT, pairs))


@dataclass(frozen=True)
class _Widening:
    """The extra lanes at one end of a street, which reach `length` from the junction's centre."""

    length: float = 0.0
    left: bool = False
    right: bool = False
    leaving: bool = False


def _widening(rng: Random, node: Node, arm: int, room: float, pockets: float) -> _Widening:
    if not node.signal or room < _CLEAR + 5:
        return _Widening()
    left = turned(arm, LEFT) in node.ways_out and chance(rng, pockets)
    right = turned(arm, RIGHT) in node.ways_out and chance(rng, pockets / 3)
    if turned(arm) not in node.ways_out:
        right = False
    length, leaving = min(between(rng, 27, 92), room), chance(rng, 0.1)
    return _Widening(length, left, right, leaving) if left or right or leaving else _Widening()


def _cuts(rng: Random, length: float, fixed: Sequence[float], chopped: float) -> list[float]:
    """Return where a street is cut into edges, in metres from its start."""
    cuts = list(fixed)
    for from_end in (False, True):
        at = _CLEAR
        for _ in range(pick(rng, (1, 1, 2, 3)) if chance(rng, chopped) else 0):
            at += pick(rng, (between(rng, 4, 10), between(rng, 10, 50)))
            cut = length - at if from_end else at
            if at < length - _CLEAR and all(abs(cut - other) >= 4 for other in cuts):
                cuts.append(cut)
    return sorted(cuts)


def _side_street(rng: Random, net: Network, node: Node, ways: list[list[Edge]]) -> None:
    """Add a street that gives way at `node`, on the right of one direction of travel."""
    passing = [pair for way in ways for pair in pairwise(way) if pair[0].end is node]
    near = pick(rng, passing)
    dx, dy = node.x - near[0].start.x, node.y - near[0].start.y
    scale = between(rng, 35, 70) / math.hypot(dx, dy)
    end = Node(f"{node.id}x", node.x + dy * scale, node.y - dx * scale)
    joining = Edge(end, node, _SIDE_STREET, range(1), minor=True)
    leaving = Edge(node, end, _SIDE_STREET, range(1), minor=True)
    joins, leaves = pick(rng, ((True, True), (True, True), (True, False), (False, True)))
    net.edges += [joining] * joins + [leaving] * leaves
    lefts = near[0].road.lanes == 1 and chance(rng, 0.5)
    for before, after in passing if lefts else [near]:
        kind, lane = (RIGHT, 0) if before is near[0] else (LEFT, -1)
        if joins:
            _join(joining, after, kind, [0])
        if leaves:
            _join(before, leaving, kind, [before.lanes[lane]])


def _lay(rng: Random, net: Network, street: Street, pockets: float, chopped: float) -> None:
    a, b = street.start, street.end
    length = math.hypot(b.x - a.x, b.y - a.y)
    room = length / 2 - 6 if b.signal else length - 20
    wide = {
        a: _widening(rng, a, street.arm, room, pockets),
        b: _widening(rng, b, turned(street.arm), room, pockets),
    }
    fixed = [at for at in (wide[a].length, length - wide[b].length) if 0 < at < length]
    side = pick(rng, (between(rng, 30, 50), length - between(rng, 30, 50), length * rng.random()))
    has_side = chance(rng, 0.3) and 30 <= side <= length - 30
    has_side = has_side and all(abs(side - at) >= 14 for at in fixed)
    cuts = _cuts(rng, length, fixed + [side] * has_side, chopped)
    places = {a: 0.0}
    for index, at in enumerate(cuts):
        x, y = a.x + (b.x - a.x) * at / length, a.y + (b.y - a.y) * at / length
        places[Node(f"{a.id}{'NESW'[street.arm]}{index}", x, y)] = at
    places[b] = length
    ways = []
    for start, end, arm in street.directions():
        way = []
        for u, v in pairwise(places if start is a else reversed(places)):
            gone = abs((places[u] + places[v]) / 2 - places[start])
            pocket = wide[end] if length - gone < wide[end].length else _Widening()
            right = pocket.right or (wide[start].leaving and gone < wide[start].length)
            way.append(Edge(u, v, street.road, range(-right, street.road.lanes + pocket.left)))
        for before, after in pairwise(way):
            _continue(before, after)
        net.leaving[start, arm], net.arriving[end, turned(arm)] = way[0], way[-1]
        net.edges += way
        ways.append(way)
    if has_side:
        _side_street(rng, net, list(places)[1 + cuts.index(side)], ways)


def _mark_lanes(rng: Random, net: Network, node: Node, arm: int) -> None:
    """Give the lanes of one approach to a signal their turns."""
    edge = net.arriving[node, arm]
    exits = {(way - arm) % 4: net.leaving[node, way] for way in node.ways_out}
    lanes, own = list(edge.lanes), edge.road.lanes
    if STRAIGHT in exits:
        turn_only = LEFT in exits and (lanes[-1] == own or (own > 1 and chance(rng, 0.25)))
        used = {RIGHT: lanes[:1], STRAIGHT: lanes[: len(lanes) - turn_only], LEFT: lanes[-1:]}
    else:
        half = len(lanes) // 2
        used = {RIGHT: lanes[: max(half, 1)], LEFT: lanes[half:]}
    if U_TURN in exits and LEFT in exits and own > 1 and chance(rng, 0.35):
        used[U_TURN] = lanes[-1:]
    for kind, chosen in used.items():
        if kind in exits:
            _join(edge, exits[kind], kind, chosen, arm)


def draw_network(rng: Random, streets: Sequence[Street]) -> Network:
    net = Network()
    pockets, chopped = pick(rng, (0.15, 0.5, 0.7, 0.9)), pick(rng, (0.0, 0.2, 0.5))
    for street in streets:
        _lay(rng, net, street, pockets, chopped)
    for node, arm in net.arriving:
        if node.signal:
            _mark_lanes(rng, net, node, arm)
    return net
