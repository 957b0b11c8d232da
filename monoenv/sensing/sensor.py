"""Count a city's detector readings into the state of its model."""

from collections.abc import Sequence
from itertools import repeat
from typing import NamedTuple

import numpy as np

from monoenv.jit import packed
from monoenv.numeric import Floats
from monoenv.sensing import kernels
from monoenv.sensing.detectors import Detectors

UNSEEN, OFF_ROAD = -1, -2
"""In place of a lane's number: one with no detector, and none, as when a vehicle is parked."""


class Readings(NamedTuple):
    """Each vehicle's lane, its metres from that lane's start, and its metres a second.

    Attributes:
        others: The lanes on which someone walks, or a vehicle waits to enter the city.
    """

    lanes: Sequence[str]
    positions: Sequence[float]
    speeds: Sequence[float]
    others: Sequence[str] = ()


class Sensor:
    """Turns readings into a state, and remembers only the last of them.

    Attributes:
        vehicles: A row for each: the number of its `LANE`, its `POSITION` and its `SPEED`.
    """

    def __init__(self, detectors: Detectors) -> None:
        self._coverage, self._lanes = packed(detectors.coverage), detectors.lanes | {"": OFF_ROAD}
        self._links = len(detectors.coverage.road)
        self._full = np.zeros(self._links)
        self.vehicles: Floats = np.zeros((0, 3))

    def _numbers(self, lanes: Sequence[str]) -> list[int]:
        return list(map(self._lanes.get, lanes, repeat(UNSEEN)))

    def count(self, readings: Readings) -> Floats:
        lanes, positions, speeds, _ = readings
        self.vehicles = np.array([self._numbers(lanes), positions, speeds], np.float64).T.copy()
        state = np.empty(self._links)
        kernels.count(self._coverage, self.vehicles, self._full, state)
        return state

    def departures(self, lanes: Sequence[str]) -> Floats:
        """Return what has left each link, given where the vehicles of the last count are now."""
        flow, now = np.empty(self._links), np.array(self._numbers(lanes), np.int64)
        kernels.departures(self._coverage, self.vehicles, self._full, now, flow)
        return flow
