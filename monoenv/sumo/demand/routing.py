"""Fastest routes through an empty network."""

from collections.abc import Iterable, Sequence
from functools import lru_cache
from itertools import pairwise

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from monoenv.numeric import Floats, Ints, floats, ints
from monoenv.scenario.streets import City, Route

_CACHED_VALUES = 20_000_000
_TURN_SECONDS = {"straight": 1.0, "right": 3.0, "left": 4.0, "back": 6.0}


class Router:
    """Routes over the given turns of a city that are ever green."""

    def __init__(self, city: City, turns: Iterable[tuple[str, str]]) -> None:
        self._names = list(city.roads)
        self._index = {name: i for i, name in enumerate(self._names)}
        pairs = [p for p in turns if city.turns[p].passable]
        self._turns = set(pairs)
        seconds = floats(
            city.roads[b].seconds + _TURN_SECONDS[city.turns[a, b].direction] for a, b in pairs
        )
        rows, columns = (ints(self._index[pair[k]] for pair in pairs) for k in (0, 1))
        size = len(self._names)
        self._graph = csr_array((seconds, (rows, columns)), shape=(size, size))
        self._tree = lru_cache(max(1, _CACHED_VALUES // max(size, 1)))(self._grow_tree)

    def _grow_tree(self, start: str) -> tuple[Floats, Ints]:
        origin = ints([self._index[start]])
        found = dijkstra(self._graph, indices=origin, return_predecessors=True, min_only=True)
        return found[0], np.asarray(found[1], dtype=np.int64)

    def _leg(self, start: str, end: str) -> Route:
        (seconds, previous), road = self._tree(start), self._index[end]
        backwards = []
        while road >= 0 and np.isfinite(seconds[road]):
            backwards.append(self._names[road])
            road = int(previous[road])
        return tuple(reversed(backwards))

    def through(self, stops: Sequence[str]) -> Route:
        """Return a route that visits two or more stops in turn. It is empty if there is none.

        Where a turn leads straight from one stop to the next, the route takes it.
        """
        if any(stop not in self._index for stop in stops):
            return ()
        route: list[str] = []
        for pair in pairwise(stops):
            if not (leg := pair if pair in self._turns else self._leg(*pair)):
                return ()
            route[-1:] = leg
        return tuple(route)
