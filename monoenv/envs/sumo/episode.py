"""One episode in SUMO: lights go in, and what the detectors count comes out."""

import math
from collections.abc import Iterator, Sequence
from itertools import compress, pairwise, product, repeat
from operator import add
from pathlib import Path
from typing import NamedTuple

import numpy as np

from monoenv.envs.sumo.city import SumoCity
from monoenv.envs.sumo.launch import DECIMALS, Programs, launch
from monoenv.envs.sumo.street import Street
from monoenv.numeric import Floats
from monoenv.scenario.streets import CAR, WALKER
from monoenv.sensing import kernels
from monoenv.sensing.sensor import OFF_ROAD, UNSEEN, Readings, Sensor
from monoenv.signals.lights import Lights
from monoenv.sumo.run.census import Census
from monoenv.sumo.run.dropped import STANDING, Dropped, teleports
from monoenv.sumo.run.travellers import Classes
from monoenv.sumo.run.vehicles import Others, found_states, install_online, vehicles_of
from monoenv.sumo.study.passages import Look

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
        flow: What left each link in the last step, of those that were there before it.
        stayed: The vehicles that did not, and with weights those that wait, by what they add.
        census: Only an episode whose lights are recorded has one.
        looks: If its `passages` are recorded, the vehicles at each decision.

    Args:
        told: As for `Street`.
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
        told: set[str] | None = None,
        passages: Path | None = None,
    ) -> None:
        self._city, self.now = city, city.begin
        self._sensor, self._estimate = Sensor(city.detectors), Sensor(city.detectors)
        self._counted: Floats = np.zeros(len(city.detectors.coverage.road))
        classes = Classes(None if city.mixed else CAR)
        self.street = Street(city, self.now, set() if told is None else told, classes)
        self.census = None if record is None else Census(classes, city.step)
        self._names: Sequence[str] = []
        self.looks: list[Look] | None = None if passages is None else []
        self.session = launch(city, seed, factor, programs, record, passages, gui, traci)
        with self.session.watched():
            self._traffic = vehicles_of(self.session.sumo)
            self._others = Others(self.session.sumo)
            self._dropped = Dropped(self.session.sumo, self.now, city.thinned)
            self._look()
            self.found = found_states(self.session.sumo, [own.name for own in city.controlled])
            for rules in city.controlled if programs == "agent" else ():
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
        self.street.end_step(self.now, over=self.emptied or self.now >= self._city.end)

    def _run_until(self, time: float) -> None:
        sumo, census, names = self.session.sumo, self.census, self._traffic.names
        while self.now < time:
            polls = census is not None and census.polls
            stride = min(self._dropped.stride, self.street.period if polls else math.inf)
            self.now = min(round(self.now + stride, 3), self.street.next_poll, time)
            self._traffic.run_until(self.now)
            self._dropped.look(self.now)
            if self.street.due(self.now):
                self.street.poll(sumo, self.now, names)
            if census and polls:
                census.poll(sumo)

    def _look(self) -> None:
        names, roads, positions, speeds, losses, waits = self._traffic.read(self.now)
        lane_of = dict(zip(names, roads, strict=True)).get
        self.flow = self._sensor.departures(list(map(lane_of, self._names, repeat(""))))
        simulation = self.session.sumo.simulation
        held_out = simulation.getPendingVehicles()
        self._true = Readings(roads, positions, speeds, self._others.lanes(held_out))
        self.stayed = max((self._counted - self.flow).sum(), 0.0)
        self._counted = self._sensor.count(self._true)
        self._sense(names, held_out)
        self._names, lost = names, list(map(add, losses, waits))
        self._dropped.lost = dict(zip(names, lost, strict=True))
        if self.looks is not None:
            self.looks.append(
                Look(self.now, names, roads, np.column_stack([positions, speeds, lost]))
            )
        self.emptied = self._city.open_ended and not simulation.getMinExpectedNumber()
        self.totals = self._totals(math.fsum(lost), held_out)

    def _sense(self, names: Sequence[str], held_out: Sequence[str]) -> None:
        sumo, true = self.session.sumo, self._true
        on_roads = list(compress(names, true.lanes)) if self.street.needs_vehicles else []
        self.readings = self.street.read(sumo, self.now, on_roads, true)
        self.state = self._estimate.count(self.readings) if self._city.installed else self._counted
        if self._city.weights:
            self.stayed += sum(
                own.extra for own in self.readings.travellers if own.speed < STANDING
            )
        ended, self._traffic.ended = self._traffic.ended, []
        if self.census:
            for name in *names, *held_out:  # while they can be asked
                self.street.classes.of(sumo, name)
            still = self._sensor.vehicles[:, kernels.SPEED] < STANDING
            arrived = (name for name in ended if name not in self._dropped.due)
            self.census.look(sumo, self._traffic.names, compress(names, still.tolist()), arrived)

    def bound_for(self) -> Iterator[tuple[str, int, float]]:
        """Yield each vehicle with the next of the city's `stop_lines`, and its wait to enter."""
        lines, vehicle = self._city.stop_lines.lines, self.session.sumo.vehicle
        by_turn = {(own.road, own.onto): k for k, own in enumerate(lines)}
        by_lane = {(own.lane, own.onto): k for k, own in enumerate(lines)}
        with self.session.watched():
            held_out = self.session.sumo.simulation.getPendingVehicles()
            waits = dict(zip(held_out, self._dropped.waits(held_out), strict=True))
            for name, lane in (
                *zip(self._names, self._true.lanes, strict=True),
                *product(waits, [""]),
            ):
                passed = max(vehicle.getRouteIndex(name), 0) + lane.startswith(":")
                turns = (
                    turn for turn in pairwise(vehicle.getRoute(name)[passed:]) if turn in by_turn
                )
                if (lane or name in waits) and (turn := next(turns, None)):
                    yield name, by_lane.get((lane, turn[1]), by_turn[turn]), waits.get(name, 0.0)

    def by_class(self) -> dict[str, tuple[int, float]]:
        """Return each class's trips and their seconds lost, with the charge for dropped ones."""
        assert self.census
        sumo, dropped, totals = self.session.sumo, self._dropped, self.totals
        until, known = self._city.end if self.emptied else self.now, self.street.classes.known
        vehicles = totals.arrived + len(self._names) + totals.held_out + totals.dropped
        with self.session.watched():
            held_out = sumo.simulation.getPendingVehicles()
            unfinished = {
                **dropped.lost,
                **dict(zip(held_out, dropped.waits(held_out), strict=True)),
            }
            unfinished |= {name: until - due for name, due in dropped.due.items() if name in known}
            lost = totals.time_loss_with_dropped * vehicles
            return self.census.totals(sumo, unfinished, vehicles, lost)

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
        """Return each vehicle with the nearest counted lane's number, and its seconds lost.

        They are in those of a car, by the city's weights. A walker's are those before a signal.
        """
        nearest, due = self._city.detectors.nearest, self._dropped.due
        rows = zip(self._dropped.lost.items(), self._true.lanes, strict=True)
        losses = [(name, nearest.get(lane, UNSEEN), lost) for (name, lost), lane in rows]
        wait = self.session.sumo.vehicle.getDepartDelay
        with self.session.watched():
            for name, lane in self.outside():
                losses.append((name, lane, self.now - due[name] if name in due else wait(name)))
            return self._weighed(losses) if self._city.weights else losses + self._walkers(1.0)

    def _weighed(self, losses: list[tuple[str, int, float]]) -> list[tuple[str, int, float]]:
        weights, classes = self._city.weights, self.street.classes
        car = weights.get(CAR, 1.0)

        def weight(name: str) -> float:
            gone = name in self._dropped.due
            kind = classes.known.get(name, CAR) if gone else classes.of(self.session.sumo, name)
            return weights.get(kind, 1.0) / car

        weighed = [(name, lane, lost * weight(name)) for name, lane, lost in losses]
        return weighed + self._walkers(weights.get(WALKER, 1.0) / car)

    def _walkers(self, weight: float) -> list[tuple[str, int, float]]:
        clocks = self.street.travellers.clocks.items()
        return [
            (key, self._city.counted_lanes[clock.signal], weight * clock.waited)
            for key, clock in clocks
            if clock.kind == WALKER
        ]
