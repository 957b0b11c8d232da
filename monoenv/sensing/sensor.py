"""Count a city's detector readings into the state of its model."""

from collections.abc import Mapping, Sequence
from itertools import repeat
from typing import NamedTuple

import numpy as np

from monoenv.jit import packed
from monoenv.numeric import Floats
from monoenv.sensing import kernels
from monoenv.sensing.detectors import Detectors

UNSEEN, OFF_ROAD = -1, -2
"""In place of a lane's number: one with no detector, and none, as when a vehicle is parked."""


def _numbers(lanes: Sequence[str], known: Mapping[str, int]) -> list[int]:
    return list(map(known.get, lanes, repeat(UNSEEN)))


class Traveller(NamedTuple):
    """A walker at a signal, or a vehicle whose class has a limit or a weight.

    Attributes:
        movements: Those that they may be waiting for, counted through the city.
        metres: To the stop line.
        waited: The seconds for which they have stood at this signal.
        called: The seconds since they first did.
        extra: The cars that they count for, beyond the one that any vehicle does.
        lines: The stop lines of this signal that are still ahead, or 0 inside its junction.
    """

    kind: str
    movements: tuple[int, ...]
    metres: float
    speed: float
    waited: float
    called: float
    extra: float
    lines: int


class Readings(NamedTuple):
    """Each vehicle's lane, its metres from that lane's start, and its metres a second.

    Attributes:
        others: The lanes on which someone walks, or a vehicle waits to enter the city.
        occupancy: The share of the road that vehicles cover, behind each meter's merge.
    """

    lanes: Sequence[str]
    positions: Sequence[float]
    speeds: Sequence[float]
    others: Sequence[str] = ()
    travellers: Sequence[Traveller] = ()
    occupancy: Sequence[float] = ()

    def rows(self, known: Mapping[str, int]) -> Floats:
        """Return the number of each vehicle's `LANE`, its `POSITION` and its `SPEED`."""
        columns = _numbers(self.lanes, known), self.positions, self.speeds
        return np.array(columns, np.float64).T.copy()


class Sensor:
    """Turns readings into a state, and remembers only the last of them.

    Attributes:
        vehicles: The `rows` of those readings.
    """

    def __init__(self, detectors: Detectors) -> None:
        self._coverage, self._lanes = packed(detectors.coverage), detectors.lanes | {"": OFF_ROAD}
        self._links = len(detectors.coverage.road)
        self._full = np.zeros(self._links)
        self.vehicles: Floats = np.zeros((0, 3))

    def count(self, readings: Readings) -> Floats:
        self.vehicles = readings.rows(self._lanes)
        state = np.empty(self._links)
        kernels.count(self._coverage, self.vehicles, self._full, state)
        return state

    def departures(self, lanes: Sequence[str]) -> Floats:
        """Return what has left each link, given where the vehicles of the last count are now."""
        flow, now = np.empty(self._links), np.array(_numbers(lanes, self._lanes), np.int64)
        kernels.departures(self._coverage, self.vehicles, self._full, now, flow)
        return flow
