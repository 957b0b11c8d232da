"""One episode in SUMO: lights go in, and what the detectors count comes out."""

import math
from collections.abc import Sequence
from itertools import repeat
from operator import add
from pathlib import Path
from typing import NamedTuple

from monoenv.envs.sumo.city import SumoCity
from monoenv.envs.sumo.launch import DECIMALS, Programs, launch
from monoenv.sensing import kernels
from monoenv.sensing.sensor import OFF_ROAD, UNSEEN, Readings, Sensor
from monoenv.signals.lights import Lights
from monoenv.sumo.run.dropped import STANDING, Dropped, teleports
from monoenv.sumo.run.vehicles import Others, found_states, install_online, vehicles_of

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
        found: What each signal showed at the start, if traffic was under way.
        readings: What the detectors showed last, and `state` their count.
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
        self._sensor = Sensor(city.detectors)
        self._names: Sequence[str] = []
        self.session = launch(city, seed, factor, programs, record, gui, traci)
        with self.session.watched():
            self._traffic = vehicles_of(self.session.sumo)
            self._others = Others(self.session.sumo)
            self._dropped = Dropped(self.session.sumo, self.now, city.thinned)
            self._look()
            self.found = found_states(self.session.sumo, [rules.name for rules in city.rules])
            for rules in city.rules if programs == "agent" else ():
                first = self.found.get(rules.name, rules.program.changes.common)
                install_online(self.session.sumo, rules.name, [first, *rules.stages])

    def step(self, lights: Lights) -> None:
        """Run for one step, and show what is due in it."""
        end = min(round(self.now + self._city.step, 3), self._city.end)
        with self.session.watched():
            while (time := lights.next_switch) < end:
                self._run_until(time)
                self.session.sumo.trafficlight.setRedYellowGreenState(*lights.switch())
            self._run_until(end)
            self._look()

    def _run_until(self, time: float) -> None:
        while self.now < time:
            self.now = min(round(self.now + self._dropped.stride, 3), time)
            self._traffic.run_until(self.now)
            self._dropped.look(self.now)

    def _look(self) -> None:
        names, roads, positions, speeds, losses, waits = self._traffic.read(self.now)
        lane_of = dict(zip(names, roads, strict=True)).get
        self.flow = self._sensor.departures(list(map(lane_of, self._names, repeat(""))))
        simulation = self.session.sumo.simulation
        held_out = simulation.getPendingVehicles()
        self.readings = Readings(roads, positions, speeds, self._others.lanes(held_out))
        self.state = self._sensor.count(self.readings)
        self._names, lost = names, list(map(add, losses, waits))
        self._dropped.lost = dict(zip(names, lost, strict=True))
        self.emptied = self._city.open_ended and not simulation.getMinExpectedNumber()
        self.totals = self._totals(math.fsum(lost), held_out)

    def _totals(self, lost: float, held_out: Sequence[str]) -> Totals:
        """`lost` is the seconds of the vehicles that are under way."""
        sumo, running = self.session.sumo, self._sensor.vehicles

        def figure(name: str) -> float:
            return round(float(sumo.simulation.getParameter("", name)), DECIMALS)

        arrived = 0.0
        for kind in _FINISHED:
            if trips := figure(f"{kind}count"):
                arrived += trips
                lost += trips * (figure(f"{kind}timeLoss") + figure(f"{kind}departDelay"))
        lost += sum(self._dropped.waits(held_out))
        standing = (running[:, kernels.SPEED] < STANDING) & (running[:, kernels.LANE] != OFF_ROAD)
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
        """Return each vehicle with the nearest counted lane's number, and its seconds lost."""
        nearest, due = self._city.detectors.nearest, self._dropped.due
        rows = zip(self._dropped.lost.items(), self.readings.lanes, strict=True)
        losses = [(name, nearest.get(lane, UNSEEN), lost) for (name, lost), lane in rows]
        wait = self.session.sumo.vehicle.getDepartDelay
        with self.session.watched():
            for name, lane in self.outside():
                losses.append((name, lane, self.now - due[name] if name in due else wait(name)))
        return losses
