"""One episode in SUMO: lights go in, and what the detectors count comes out."""

import heapq
import math
from collections.abc import Sequence
from itertools import count, repeat
from operator import add
from pathlib import Path
from typing import NamedTuple

import numpy as np

from monoenv.envs.sumo.city import SumoCity
from monoenv.envs.sumo.launch import DECIMALS, Programs, launch
from monoenv.jit import packed
from monoenv.numeric import Floats
from monoenv.sensing import kernels
from monoenv.signals.lights import Lights
from monoenv.sumo.run.dropped import STANDING, Dropped, teleports
from monoenv.sumo.run.vehicles import vehicles_of

_OFF_ROAD = -2  # in place of a lane
_FINISHED = "device.tripinfo.vehicleTripStatistics.", "device.tripinfo.bikeTripStatistics."


class Totals(NamedTuple):
    """SUMO's own figures, from the start of the episode unless they are of this moment."""

    time_loss: float  # seconds a vehicle, with the wait to enter
    waiting: int  # vehicles that stand now, or wait to enter
    teleports: int  # out of jams
    arrived: int  # at the end of their trip
    held_out: int  # vehicles that wait to enter now
    dropped: int  # vehicles that SUMO discarded or removed before the end of their trip
    collisions: int
    emergency_braking: int
    time_loss_with_dropped: float  # as if each of those had waited since it was due to depart


class Episode:
    """A running SUMO.

    Attributes:
        now: SUMO's second.
        emptied: Whether the city has no end time, and all its traffic is over.
        state: What the detectors counted last.
        flow: What left each link in the last step, of those that were counted before it.
    """

    def __init__(
        self,
        city: SumoCity,
        seed: int,
        factor: float = 1.0,
        programs: Programs = "agent",
        record: Path | None = None,
        gui: bool = False,
        traci: bool = False,
    ) -> None:
        self._city, self.now = city, city.begin
        self._due: list[tuple[float, int, str, str]] = []
        self._order, self._coverage = count(), packed(city.detectors.coverage)
        self.state, self.flow, self._full = np.zeros((3, len(city.scenario.initial_state)))
        self._lanes = city.detectors.lanes | {"": _OFF_ROAD}
        self._names: Sequence[str] = []
        self._vehicles: Floats = np.zeros((0, 4))
        self.session = launch(city, seed, factor, programs, record, gui, traci)
        with self.session.watched():
            self._traffic = vehicles_of(self.session.sumo)
            self._dropped = Dropped(self.session.sumo, self.now, city.thinned)
            self._look()
            signals, under_way = self.session.sumo.trafficlight, "load-state" in city.staged
            self._lights = [
                Lights(
                    rules, signals.getRedYellowGreenState(rules.junction.id) if under_way else ""
                )
                for rules in city.rules
                if programs == "agent"
            ]

    def step(self, control: Sequence[float]) -> None:
        sumo, due, now = self.session.sumo, self._due, self.now
        end = min(round(now + self._city.step, 3), self._city.end)
        for lights, rules, value in zip(self._lights, self._city.rules, control, strict=False):
            for time, state in lights.follow(int(value), now):
                heapq.heappush(due, (time, next(self._order), rules.junction.id, state))
        with self.session.watched():
            while due and due[0][0] < end:
                time, _, junction, state = heapq.heappop(due)
                self._run_until(time)
                sumo.trafficlight.setRedYellowGreenState(junction, state)
            self._run_until(end)
            self._look()

    def _run_until(self, time: float) -> None:
        while self.now < time:
            self.now = min(round(self.now + self._dropped.stride, 3), time)
            self._traffic.run_until(self.now)
            self._dropped.look(self.now)

    def _look(self) -> None:
        names, roads, positions, speeds, losses, waits = self._traffic.read(self.now)
        lanes = list(map(self._lanes.get, roads, repeat(-1)))
        lane_of = dict(zip(names, lanes, strict=True)).get
        now = np.array(list(map(lane_of, self._names, repeat(-1))), np.int64)
        kernels.departures(self._coverage, self._vehicles, self._full, now, self.flow)
        self._names = names
        lost = list(map(add, losses, waits))
        self._dropped.lost = dict(zip(names, lost, strict=True))
        self._vehicles = np.array([lanes, positions, speeds, lost], np.float64).T.copy()
        kernels.count(self._coverage, self._vehicles, self._full, self.state)
        simulation = self.session.sumo.simulation
        self.emptied = self._city.open_ended and not simulation.getMinExpectedNumber()
        self.totals = self._totals(math.fsum(lost))

    def _totals(self, lost: float) -> Totals:
        """`lost` is the seconds of the vehicles that are under way."""
        sumo, running = self.session.sumo, self._vehicles

        def figure(name: str) -> float:
            return round(float(sumo.simulation.getParameter("", name)), DECIMALS)

        held_out = sumo.simulation.getPendingVehicles()
        arrived = 0.0
        for kind in _FINISHED:
            if trips := figure(f"{kind}count"):
                arrived += trips
                lost += trips * (figure(f"{kind}timeLoss") + figure(f"{kind}departDelay"))
        lost += sum(map(sumo.vehicle.getDepartDelay, held_out))
        standing = (running[:, kernels.SPEED] < STANDING) & (running[:, kernels.LANE] != _OFF_ROAD)
        dropped, removed = self._dropped.due, self._dropped.removed
        vehicles = arrived + len(running) + len(held_out)
        until = self._city.end if self.emptied else self.now  # or an early end would pay
        charge = until * len(dropped) - sum(dropped.values()) - sum(removed.values())
        return Totals(
            lost / max(vehicles, 1),
            int(standing.sum()) + len(held_out),
            teleports(sumo),
            int(arrived) - len(removed),
            len(held_out),
            len(dropped),
            int(figure("stats.safety.collisions")),
            int(figure("stats.safety.emergencyBraking")),
            (lost + charge) / max(vehicles + len(dropped) - len(removed), 1),
        )

    def longest_stand(self) -> float:
        """Return the most seconds for which a vehicle has now stood without a break."""
        with self.session.watched():
            return float(max(map(self.session.sumo.vehicle.getWaitingTime, self._names), default=0))

    def outside(self) -> list[tuple[str, int]]:
        """Return each vehicle that waits to enter or was dropped, with its entrance's lane."""
        entrances, dropped = self._city.detectors.entrances, self._dropped
        with self.session.watched():
            names = *self.session.sumo.simulation.getPendingVehicles(), *dropped.due
            return [(name, entrances.get(dropped.entrance(name), -1)) for name in names]

    def time_losses(self) -> list[tuple[str, int, float]]:
        """Return each vehicle with its lane's number, or its entrance's, and its seconds lost."""
        rows, due = self._vehicles[:, [kernels.LANE, -1]].tolist(), self._dropped.due
        losses = [(k, max(int(v[0]), -1), v[1]) for k, v in zip(self._names, rows, strict=True)]
        wait = self.session.sumo.vehicle.getDepartDelay
        with self.session.watched():
            for name, lane in self.outside():
                losses.append((name, lane, self.now - due[name] if name in due else wait(name)))
        return losses
