"""A town's plan: where its signals stand, and which streets join them."""

import math
from dataclasses import dataclass, field
from itertools import accumulate
from random import Random

from monoenv.scenario.town_signals import between, pick

NORTH, EAST, SOUTH, WEST = ARMS = range(4)
U_TURN, LEFT, STRAIGHT, RIGHT = range(4)
"""What a turn adds to the arm that it comes from, to give the arm that it leaves by."""

_Cell = tuple[int, int]
_STEPS = ((0, 1), (1, 0), (0, -1), (-1, 0))
_STAGGER_ROOM = 110.0  # the least metres to either neighbour, for a signal of two junctions


@dataclass(eq=False)
class Node:
    """A junction. One under a `signal` knows the arms by which traffic may come and go."""

    id: str
    x: float
    y: float
    signal: str | None = None
    ways_in: list[int] = field(default_factory=list)
    ways_out: list[int] = field(default_factory=list)


@dataclass(frozen=True)
class Road:
    """What the streets of one row or column share: lanes each way, and metres a second."""

    lanes: int
    speed: float


@dataclass(frozen=True)
class Street:
    """It leaves `start` by `arm`. If it is one-way, `only_from` is where its traffic starts."""

    start: Node
    end: Node
    arm: int
    road: Road
    only_from: Node | None = None

    def directions(self) -> list[tuple[Node, Node, int]]:
        both = [(self.start, self.end, self.arm), (self.end, self.start, turned(self.arm))]
        return [way for way in both if self.only_from in (None, way[0])]


def turned(arm: int, turn: int = STRAIGHT) -> int:
    return (arm + turn) % 4


def chance(rng: Random, probability: float) -> bool:
    return rng.random() < probability


def spread(rng: Random, low: float, high: float) -> float:
    """Draw a number whose logarithm is uniform."""
    return math.exp(between(rng, math.log(low), math.log(high)))


def _beside(cell: _Cell, arm: int) -> _Cell:
    return cell[0] + _STEPS[arm][0], cell[1] + _STEPS[arm][1]


def _cells(rng: Random, signals: int) -> dict[_Cell, _Cell]:
    """Grow an arterial or a patch of a grid. Return each cell with the one that it grew from."""
    side = math.ceil(math.sqrt(signals))
    columns, rows = (signals, 1) if chance(rng, 0.45) and signals <= 8 else (side + 1, side)
    cells = {(columns // 2, rows // 2): (columns // 2, rows // 2)}
    while len(cells) < signals:
        parent = pick(rng, list(cells))
        x, y = _beside(parent, pick(rng, ARMS))
        if 0 <= x < columns and 0 <= y < rows:
            cells.setdefault((x, y), parent)
    return cells


def _roads(rng: Random, count: int, lanes: tuple[int, ...]) -> list[Road]:
    widths = [pick(rng, lanes) for _ in range(count)]
    speeds = {1: (30, 40, 50, 50, 50), 2: (40, 50, 50, 50, 60, 70), 3: (50, 50, 60, 70)}
    return [Road(width, pick(rng, speeds[width]) / 3.6) for width in widths]


def draw_streets(rng: Random, signals: int) -> list[Street]:
    """Each signal has four arms, of which at most one is missing or one-way."""
    cells = _cells(rng, signals)
    size = 1 + max(max(cell) for cell in cells)
    block = spread(rng, 110, 330)
    gaps = [[min(max(block * spread(rng, 0.45, 1.9), 60), 500) for _ in range(size)] for _ in "xy"]
    xs, ys = (list(accumulate(row, initial=0.0)) for row in gaps)
    columns = _roads(rng, size, pick(rng, ((1,), (1, 1, 2), (1, 2))))
    rows = _roads(rng, size, pick(rng, ((1,), (1, 2), (1, 2, 2), (2, 2, 3))))
    streets: list[Street] = []
    ends: dict[_Cell, list[Node]] = {}
    irregular: set[_Cell] = set()
    for index, (i, j) in enumerate(cells):
        room = [min(row[k], row[k - 1]) for row, k in zip(gaps, (i, j), strict=True)]
        x, y = (at + min(room) * between(rng, -0.1, 0.1) for at in (xs[i], ys[j]))
        name = f"s{index}"
        if chance(rng, 0.12) and room[0] >= _STAGGER_ROOM:
            half = between(rng, 15, 24)
            west, east = Node(f"{name}w", x - half, y, name), Node(f"{name}e", x + half, y, name)
            ends[i, j] = [west, east, east, west]
            streets.append(Street(west, east, EAST, rows[j]))
            irregular.add((i, j))
        else:
            ends[i, j] = [Node(name, x, y, name)] * 4
    for cell, parent in cells.items():
        for arm, start in enumerate(ends[cell]):
            other = _beside(cell, arm)
            if other not in cells:
                end = _fringe(rng, start, arm)
            elif arm in (NORTH, EAST):
                end = ends[other][turned(arm)]
            else:
                continue
            road = rows[cell[1]] if arm % 2 else columns[cell[0]]
            touched, only_from = {cell, other} & cells.keys(), None
            if not touched & irregular and chance(rng, 0.1 if arm % 2 else 0.22):
                irregular |= touched
                if chance(rng, 0.6) and other != parent and cells.get(other) != cell:
                    continue
                only_from = pick(rng, (start, end))
            streets.append(Street(start, end, arm, road, only_from))
    for street in streets:
        for start, end, arm in street.directions():
            start.ways_out.append(arm)
            end.ways_in.append(turned(arm))
    return streets


def _fringe(rng: Random, start: Node, arm: int) -> Node:
    length = between(rng, 40, 80) if chance(rng, 0.25) else between(rng, 90, 350)
    angle = math.radians(90 * arm + between(rng, -25, 25) * pick(rng, (0.2, 1)))
    x, y = start.x + length * math.sin(angle), start.y + length * math.cos(angle)
    return Node(f"{start.id}{'NESW'[arm]}", x, y)
