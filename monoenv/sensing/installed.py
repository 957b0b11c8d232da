"""Queues from the detectors that a city has installed, which see a few metres of some lanes.

The estimate is given as vehicles, so that all which reads a street works on it unchanged.
"""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from monoenv.numeric import Floats, Ints
from monoenv.sensing.approaches import MINUTE, Approaches
from monoenv.sensing.detectors import REACH
from monoenv.sensing.lanes import edge_of
from monoenv.sensing.survey_kernels import CROWD, HEADWAY, SPACING, WAVE_SPEED

WORKING, STUCK, SILENT = range(3)
FAULTS = {
    STUCK: "has shown the same vehicles through 60 s of green: it is stuck, or its lane is blocked",
    SILENT: "has seen no one while 15 vehicles were due: it is silent, or its lane is closed",
}

_STUCK_GREEN, _MISSED = 60.0, 15.0
_ON_THE_WAY = 120.0  # seconds after its departure, by which a vehicle is due at a detector
_GIVING_WAY = 0.25  # what a second of green counts for, where turns must find a gap
_GAP, _SETTLED = 3.0, 8.0  # seconds: that end a platoon, and in which a queue closes up at red
_CAR = 5.0  # metres
_FOLLOWERS = 2.0  # vehicles that are taken to follow an unbroken platoon
_DISCHARGE = 6.0  # metres a second
_LIKELY = 0.5  # turns that are due inside a junction, from which on one is taken to be there
_BLIND = 1.3  # a lane with no working detector is taken to have so many times its usual flow


class Installed(NamedTuple):
    """A value for each detector.

    Attributes:
        areas: Whether it is a lane-area detector, and not an induction loop.
        approach: The one that it lies before, or -1.
        meter: The one behind whose merge it lies, or -1.
        near: The metres from its end to the stop line.
    """

    names: tuple[str, ...]
    areas: NDArray[np.bool_]
    approach: Ints
    meter: Ints
    near: Floats
    length: Floats


class Memory(NamedTuple):
    """What an estimator remembers. Times are in seconds, and the rest is for each detector."""

    green: Floats  # of each approach: for how long it has had green, or less than 0 for red
    blind: Floats  # of each approach: its queue by its usual flow and its greens alone
    turns: Floats  # of each exit: the vehicles that may wait for a gap inside the junction
    present: Floats  # the vehicles on it
    steady: Floats  # for how long that has not changed
    ahead: Floats  # the vehicles between it and the stop line
    beyond: Floats  # and in the queue behind it
    unbroken: Floats  # 1 if it has seen no gap since the green began
    unmoved: Floats  # the green through which it has shown the same vehicles
    missed: Floats  # the vehicles that were due since it saw one
    covered: Floats  # the share of it that vehicles cover, of late


class Estimator:
    """Follows each queue second by second, and notices detectors that have failed."""

    def __init__(self, installed: Installed, approaches: Approaches) -> None:
        self.installed, self._approaches = installed, approaches
        lines, size = len(approaches.names), len(installed.names)
        exits = approaches.tables.exits
        sizes = lines, lines, len(exits.share), *[size] * (len(Memory._fields) - 3)
        self.memory = Memory(*map(np.zeros, sizes))
        self._source = np.arange(lines).repeat(np.diff(exits.first))
        roads = [edge_of(lane) for lane in approaches.names]
        self._road = np.unique(roads, return_inverse=True)[1]
        names = {number: name for name, number in approaches.lanes.items()}
        self._inside = {
            x: names[exits.lane[k]]
            for x, (k, end) in enumerate(pairwise(exits.first_lane))
            if k < end and exits.offset[k] < 0
        }
        self._flow = self._of_each(approaches.tables.lines.mean_flow)
        self._holds = np.maximum(np.ceil((installed.length - _CAR) / SPACING), 1)

    def _of_each(self, values: Floats) -> Floats:
        """Return a value of the approaches for each detector, or 0 where it has none."""
        return np.append(values, 0.0)[self.installed.approach]

    def _shares(self, flags: Floats) -> Floats:
        exits = self._approaches.tables.exits
        if not len(exits.share):
            return np.zeros(0)
        return np.add.reduceat(exits.share * flags[exits.movement], exits.first[:-1])

    @property
    def health(self) -> Ints:
        own = self.memory
        silent = own.missed >= _MISSED
        return np.where(own.unmoved >= _STUCK_GREEN, STUCK, np.where(silent, SILENT, WORKING))

    def _full(self) -> NDArray[np.bool_]:
        own = self.memory
        return (own.present >= self._holds) & (self.installed.areas | (own.steady >= _GAP))

    def poll(
        self,
        time: float,
        seconds: float,
        present: Floats,
        passed: Floats,
        green: Floats,
        priority: Floats,
    ) -> None:
        """Take in the `seconds` before this `time`, which counts from the city's begin.

        Args:
            present: The vehicles on each detector now.
            passed: 1 for each loop that a vehicle has just left.
            green: 1 for each movement that has it, and likewise `priority`.
        """
        own, flow = self.memory, self._approaches.tables.lines.mean_flow
        going, free = self._shares(green), self._shares(priority)
        lit = np.where(going > 0.5, 1.0, -1.0)
        own.green[:] = np.where(own.green * lit > 0, own.green, 0.0) + lit * seconds
        leaving = seconds * (going + free) / 2 / HEADWAY
        own.blind[:] = np.maximum(own.blind + _BLIND * flow * seconds - leaving, 0.0)

        left = np.where(self.installed.areas, np.maximum(own.present - present, 0.0), passed)
        same = (present == own.present) & (left == 0)
        own.present[:], own.steady[:] = present, (own.steady + seconds) * same
        usable = self._of_each(free + _GIVING_WAY * (going - free)) ** 2
        own.unmoved[:] = (own.unmoved + seconds * usable) * (same & (present > 0))
        busy = own.steady.min() < _ON_THE_WAY  # or else the traffic may be over
        course, minute = self._approaches.course, max(int((time - _ON_THE_WAY) // MINUTE), 0)
        due = self._of_each(course[minute] / MINUTE) if minute < len(course) else self._flow * busy
        due = due * seconds * (own.steady > _ON_THE_WAY)
        own.missed[:] = (own.missed + due) * (same & (present == 0))
        share = np.minimum(present * _CAR / np.maximum(self.installed.length, _CAR), 1.0)
        own.covered[:] += (share - own.covered) * min(seconds / _SETTLED, 1.0)
        self._follow_turns(seconds, left, green - priority, free)
        self._follow_queues(seconds, left, self._of_each(leaving), self._of_each(own.green))

    def _by_approach(self, values: Floats) -> Floats:
        """Return the mean over each approach's working detectors, or NaN if it has none."""
        lines, working = len(self.memory.green), self.health == WORKING
        places = np.where(working, self.installed.approach, -1) + 1
        sums, counts = (np.bincount(places, own, lines + 1)[1:] for own in (values, None))
        return np.asarray(sums / np.where(counts, counts, np.nan))

    def _follow_turns(self, seconds: float, left: Floats, giving_way: Floats, free: Floats) -> None:
        """Turns enter with their lane's traffic, and wait for that of other roads with priority."""
        own, tables = self.memory, self._approaches.tables
        lines, exits = tables.lines, tables.exits
        queued = (own.blind >= 0.5) & (own.green > 0)
        counted = self._by_approach(left)
        counted = np.where(np.isnan(counted), lines.mean_flow * seconds, counted)
        entering = np.maximum(counted, queued * seconds / HEADWAY)[self._source]
        passing = self._by_approach(own.present + (own.steady < _GAP)) > 0
        ahead = (queued | passing) * (free > 0)
        at_signal, on_road = (np.bincount(k, ahead)[k] for k in (lines.signal, self._road))
        opposed = (at_signal > on_road)[self._source]
        turns = own.turns + exits.share * entering - ~opposed * seconds / HEADWAY
        own.turns[:] = np.clip(turns, 0.0, CROWD) * giving_way[exits.movement]

    def _follow_queues(self, seconds: float, left: Floats, leaving: Floats, green: Floats) -> None:
        own, room = self.memory, self.installed.near / SPACING
        # A queue may end just before a loop, or stand on either side of it.
        full = self._full() | ((green < 0) & (own.ahead >= np.maximum(np.round(room), 1) - 0.5))
        reached = green - self.installed.near / WAVE_SPEED
        lull = np.where(green > 0, np.minimum(own.steady, reached), own.steady) >= _GAP
        gap = lull & np.where(green > 0, own.present == 0, ~full & (green <= -_SETTLED))
        own.unbroken[:] = np.where(green > 0, own.unbroken * ~gap, full)
        arriving = self._flow * seconds * (full | (own.beyond > 0))
        beyond = own.beyond + arriving - leaving * (np.minimum(own.steady, green) < _SETTLED)
        own.beyond[:] = np.maximum(beyond * ~gap, _FOLLOWERS * own.unbroken * (green > 0))
        ahead = np.clip(own.ahead + left - leaving, 0.0, np.round(room))
        own.ahead[:] = np.where(self._full() & lull, np.round(room), ahead)

    def _queues(self, speeds: Floats) -> tuple[Floats, Floats, Floats]:
        """Return each approach's queue, the speed of that, and the metres that are seen of it."""
        own, installed = self.memory, self.installed
        moving = np.where(installed.areas & (speeds >= 0), speeds, _DISCHARGE * ~self._full())
        totals = own.ahead + own.present + own.beyond
        queue, speed, seen = np.full((3, len(own.green)), -1.0)
        for d in np.flatnonzero((self.health == WORKING) & (installed.approach >= 0)):
            if totals[d] > queue[a := installed.approach[d]]:
                queue[a], speed[a] = totals[d], moving[d]
            seen[a] = max(seen[a], installed.near[d] + installed.length[d])
        blind = queue < 0
        own.blind[:] = np.where(blind, own.blind, queue)
        return own.blind, np.where(blind, _DISCHARGE, speed) * (own.green > 0), np.maximum(seen, 0)

    def vehicles(self, speeds: Floats) -> list[tuple[str, float, float]]:
        """Return the lane, the position and the speed of each vehicle that is taken to be there.

        Those that are queued come first, and behind them others come at the usual flow. All are
        put on the last lane before the stop line, however short that is.

        Args:
            speeds: The mean on each lane-area detector, or less than 0 if that is empty.
        """
        lines, found = self._approaches.tables.lines, []
        for a, (queue, speed, seen) in enumerate(zip(*self._queues(speeds), strict=True)):
            metres = np.arange(round(queue)) * (SPACING + speed) + 1.0
            rows = [(own, speed) for own in metres[metres < REACH]]
            if (flow := lines.mean_flow[a]) > 0:
                apart, free = max(lines.speed[a] / flow, SPACING), max([seen, *metres[-1:]])
                rows += [(own, lines.speed[a]) for own in np.arange(free + apart / 2, REACH, apart)]
            lane, length = self._approaches.names[a], self._approaches.lengths[a]
            found += [(lane, length - own, float(pace)) for own, pace in rows]
        return [*found, *self._in_junctions()]

    def _in_junctions(self) -> Iterator[tuple[str, float, float]]:
        """One turn that waits is enough to wedge in those that follow it."""
        own = self.memory
        for x, lane in self._inside.items():
            if own.turns[x] >= _LIKELY:
                inside = min(own.turns[x] + own.blind[self._source[x]], CROWD)
                yield from [(lane, 0.0, 0.0)] * round(inside)

    def occupancy(self, meters: int) -> list[float]:
        """Return that behind each meter's merge, or 0 if no detector works there."""
        working, covered = self.health == WORKING, self.memory.covered
        groups = (covered[working & (self.installed.meter == m)] for m in range(meters))
        return [float(own.mean()) if len(own) else 0.0 for own in groups]
