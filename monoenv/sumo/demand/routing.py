"""Fastest routes through an empty network."""

from collections.abc import Collection, Iterable, Sequence
from functools import lru_cache

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from monoenv.numeric import Floats, Ints, floats, ints
from monoenv.scenario.streets import City, Route

_CACHED_VALUES = 20_000_000
_TURN_SECONDS = {"straight": 1.0, "right": 3.0, "left": 4.0, "back": 6.0}


class Router:
    """Routes over the given turns of a city, or over all that are ever green."""

    def __init__(self, city: City, turns: Iterable[tuple[str, str]] | None = None) -> None:
        self._names = list(city.roads)
        self._index = {name: i for i, name in enumerate(self._names)}
        pairs = [p for p in (city.turns if turns is None else turns) if city.turns[p].passable]
        self._turns = set(pairs)
        seconds = floats(
            city.roads[b].seconds + _TURN_SECONDS[city.turns[a, b].direction] for a, b in pairs
        )
        rows, columns = (ints(self._index[pair[k]] for pair in pairs) for k in (0, 1))
        size = len(self._names)
        self._graph = csr_array((seconds, (rows, columns)), shape=(size, size))
        self._tree = lru_cache(max(1, _CACHED_VALUES // max(size, 1)))(self._grow_tree)

    def _grow_tree(self, starts: tuple[str, ...]) -> tuple[Floats, Ints]:
        origins = ints(self._index[name] for name in starts)
        found = dijkstra(self._graph, indices=origins, return_predecessors=True, min_only=True)
        return found[0], np.asarray(found[1], dtype=np.int64)

    def _leg(self, starts: Collection[str], ends: Collection[str]) -> Route | None:
        if not starts or not ends:
            return None
        seconds, previous = self._tree(tuple(starts))
        road = min((self._index[name] for name in ends), key=lambda i: seconds[i])
        if np.isinf(seconds[road]):
            return None
        backwards = []
        while road >= 0:
            backwards.append(self._names[road])
            road = int(previous[road])
        return tuple(reversed(backwards))

    def through(self, stops: Sequence[Collection[str]]) -> Route | None:
        """Return a route that visits one road of each stop in turn, or None if there is none.

        Where a turn leads straight from one stop to the next, the route takes it.
        """
        route: list[str] = []
        for stop in stops[1:] or stops:
            here = route[-1:] or list(stops[0])
            pair = (*here, *stop)
            direct = len(here) == len(stop) == 1 and pair in self._turns
            if (leg := pair if direct else self._leg(here, stop)) is None:
                return None
            route[-1:] = leg
        return tuple(route)
