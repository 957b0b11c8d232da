"""Every lane of a city, for whatever moves on it, and how the lanes join."""

from collections import defaultdict, deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple


def edge_of(lane: str) -> str:
    """Return the id of a lane's edge, which is the lane's own without its index."""
    return lane.rpartition("_")[0]


class Lane(NamedTuple):
    id: str
    length: float
    speed: float


class Way(NamedTuple):
    """From the end of one lane to the start of the next, which may lie inside a junction.

    Attributes:
        road: The one that it leads to, beyond any junction.
        movements: Those of the `signal` that can stop it.
    """

    start: str
    end: str
    road: str
    signal: str = ""
    movements: tuple[int, ...] = ()


@dataclass(frozen=True)
class LaneGraph:
    """The lanes by name, and the ways between them.

    Attributes:
        walkways: The lanes that only walkers use.
        barred: The lanes that some classes of road user may not use: whether it lists the others,
            and its list.
    """

    lanes: Mapping[str, Lane]
    ways: Sequence[Way]
    walkways: frozenset[str]
    barred: Mapping[str, tuple[bool, frozenset[str]]] = field(default_factory=dict)

    def allows(self, lane: str, kind: str) -> bool:
        only, listed = self.barred.get(lane, (False, frozenset()))
        return only != listed.isdisjoint((kind, "all"))

    def _by(self, lane: Callable[[Way], str]) -> Mapping[str, list[Way]]:
        ways = defaultdict(list)
        for way in self.ways:
            ways[lane(way)].append(way)
        return ways

    @cached_property
    def leaving(self) -> Mapping[str, list[Way]]:
        return self._by(lambda way: way.start)

    @cached_property
    def entering(self) -> Mapping[str, list[Way]]:
        return self._by(lambda way: way.end)

    def nearest(self, numbers: Mapping[str, int]) -> dict[str, int]:
        """Give each lane the number of the numbered one that the fewest ways join it to."""
        found, todo = dict(numbers), deque(numbers)
        while todo:
            own = todo.popleft()
            for way in *self.entering[own], *self.leaving[own]:
                for lane in way.start, way.end:
                    if lane not in found:
                        found[lane] = found[own]
                        todo.append(lane)
        return found

    def behind(self, lane: str, metres: float) -> Iterator[tuple[str, float]]:
        """Yield the lanes that end within so many metres before this one's end, up to any signal.

        Each comes with the metres from its own start.
        """
        ends, todo = {lane: 0.0}, [lane]
        while todo:
            ahead = ends[own := todo.pop()] + self.lanes[own].length
            for way in self.entering[own] if ahead < metres else ():
                if not way.signal and ahead < ends.get(way.start, metres):
                    ends[way.start] = ahead
                    todo.append(way.start)
        return ((name, end + self.lanes[name].length) for name, end in ends.items())
