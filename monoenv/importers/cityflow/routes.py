"""The roads that a CityFlow vehicle drives, given the ones that its flow lists."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from heapq import heappop, heappush
from itertools import groupby, pairwise

from monoenv.scenario.streets import UNDRIVABLE, City, Point, Route

ONE_ROAD = "whose route is a single road, which CityFlow does not run"
NO_WAY = "whose roads no way connects, which CityFlow does not run"
NO_LANE = "whose lane links reach no lane that leads on, which CityFlow cannot drive"

_CACHED_ROADS = 2_000_000


@dataclass(frozen=True, kw_only=True)
class Roadnet(City):
    """A city, with what else decides CityFlow's routes.

    Attributes:
        lengths: Each road's `mean_lane_length`.
        exits: The roads that each road leads into, in the order of its intersection's `roads`.
        landings: The lanes that each turn ends on.
        notes: What in the file CityFlow passes over.
    """

    lengths: Mapping[str, float]
    exits: Mapping[str, Sequence[str]]
    landings: Mapping[tuple[str, str], frozenset[int]]
    notes: Sequence[str] = ()


def _unit(vector: complex) -> complex:
    return vector / abs(vector) if vector else 0j


def mean_lane_length(
    shape: Sequence[Point], lane_widths: Sequence[float], start_width: float, end_width: float
) -> float:
    """Return the mean length of a road's lanes, between the rims of its two intersections.

    The lanes lie side by side to the right of `shape`, so a left bend lengthens them.
    """
    line = [complex(*point) for point in shape]
    line[0] += start_width * _unit(line[1] - line[0])
    line[-1] -= end_width * _unit(line[-1] - line[-2])
    headings = [_unit(b - a) for a, b in pairwise(line)]
    rights = [-1j * _unit(a + b) for a, b in pairwise([0j, *headings, 0j])]
    total = edge = 0.0
    for width in lane_widths:
        lane = [p + right * (edge + width / 2) for p, right in zip(line, rights, strict=True)]
        total += sum(abs(b - a) for a, b in pairwise(lane))
        edge += width
    return total / len(lane_widths)


class _Reach(float):
    """The metres to the end of a road.

    Nothing else takes part in comparing two of them. Equally long ways, the rule on a grid, then
    leave `heapq` in the order in which they leave the queue of CityFlow as GCC builds it.
    """

    __slots__ = ("road",)
    road: str


class ShortestRoutes:
    """Completes routes by length. Speeds, turns and signals play no part in the choice."""

    def __init__(self, net: Roadnet) -> None:
        self._net = net
        self._search = lru_cache(max(1, _CACHED_ROADS // max(len(net.roads), 1)))(self._new_search)

    def _new_search(self, start: str) -> tuple[dict[str, str], Iterator[None]]:
        before = {start: start}
        return before, self._spread(start, before)

    def _spread(self, start: str, before: dict[str, str]) -> Iterator[None]:
        """Fill in the road before each road, nearest first, and pause after each step.

        A road adds the same length from every side, so the first way to reach it is a shortest.
        """
        exits, lengths = self._net.exits, self._net.lengths
        queue = [_Reach(0.0)]
        queue[0].road = start
        while queue:
            here = heappop(queue)
            for road in exits.get(here.road, ()):
                if road not in before:
                    before[road] = here.road
                    reach = _Reach(here + lengths[road])
                    reach.road = road
                    heappush(queue, reach)
            yield

    def _after(self, start: str, end: str) -> list[str]:
        """Return the roads after `start` up to `end`, or none if there is no way."""
        if end in self._net.exits.get(start, ()):
            return [end]
        before, steps = self._search(start)
        if end not in before and not any(end in before for _ in steps):
            return []
        backwards = []
        while end != start:
            backwards.append(end)
            end = before[end]
        return backwards[::-1]

    def complete(self, listed: Route) -> tuple[Route, str | None]:
        """Return the whole route, and the reason if no vehicle gets to its end."""
        route = [listed[0]]
        for start, end in pairwise(road for road, _ in groupby(listed)):
            if not (leg := self._after(start, end)):
                return listed, NO_WAY
            route += leg
        return tuple(route), self._obstacle(list(pairwise(route)))

    def _obstacle(self, pairs: Sequence[tuple[str, str]]) -> str | None:
        turns, landings = self._net.turns, self._net.landings
        if not pairs:
            return ONE_ROAD
        if not all(turns[pair].passable for pair in pairs):
            return UNDRIVABLE
        if any(landings[one].isdisjoint(turns[other].lanes) for one, other in pairwise(pairs)):
            return NO_LANE
        return None
