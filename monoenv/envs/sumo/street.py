"""All that a controller senses of a running SUMO, and the judge of the city's own limits."""

import math
import warnings
from collections.abc import Collection, Sequence
from dataclasses import asdict
from typing import Any

import numpy as np

from monoenv.envs.sumo.city import SumoCity
from monoenv.errors import InputError
from monoenv.numeric import Floats, floats
from monoenv.scenario.streets import CAR, WALKER
from monoenv.sensing.installed import FAULTS, Estimator
from monoenv.sensing.sensor import Readings
from monoenv.signals.limits import QUEUE, WAIT, Judge
from monoenv.signals.retiming import rounded_up
from monoenv.signals.states import GREEN, PRIORITY
from monoenv.sumo.run.travellers import Classes, Clock, Travellers


class Street:
    """Call `poll` when it is `due`, and `read` at each decision. It keeps no connection.

    Args:
        told: The warnings that were given already, to which it adds.

    Attributes:
        period: The time between two polls: a second, or the next multiple of SUMO's step.
        failed: What has been wrong with each installed detector, at any time.
        broken: The rules that have been broken.
    """

    def __init__(self, city: SumoCity, now: float, told: set[str], classes: Classes) -> None:
        self._city, self._told, self.classes, self._polled = city, told, classes, now
        self._edges, self._limited = city.limits.watched(QUEUE), city.limits.watched(WAIT)
        car = city.weights.get(CAR, 1.0)
        weighed = (k for k in (*city.classes, *city.weights) if city.weights.get(k, 1.0) != car)
        self._kinds = {*self._limited, *weighed} - {WALKER}
        starts = city.approaches.tables.stages.first_movement.tolist()
        first = {rules.name: start for rules, start in zip(city.rules, starts, strict=False)}
        self.travellers = Travellers(first, city.approaches, city.weights, self._kinds, classes)
        self._estimator = city.installed and Estimator(city.installed, city.approaches)
        self.judge, self._sample = Judge(city.limits), dict[str, float]()
        self.period = rounded_up(1.0, city.tick)
        self._polls = bool(self._edges or self._limited or self._estimator)
        self.needs_vehicles = bool(self._kinds)
        self.failed: dict[str, int] = {}
        self.broken: set[str] = set()

    def require_detectors(self, sumo: Any) -> None:
        installed = self._city.installed
        for name, area in zip(installed.names, installed.areas, strict=True) if installed else ():
            if name not in (sumo.lanearea if area else sumo.inductionloop).getIDList():
                raise InputError(
                    f"SUMO has no detector {name!r}: give it {self._city.given['detectors']} "
                    "among its additional files"
                )

    @property
    def next_poll(self) -> float:
        return round(self._polled + self.period, 3) if self._polls else math.inf

    def due(self, now: float) -> bool:
        return now > self.next_poll - 1e-6

    def _take(self, name: str, value: float) -> None:
        self._sample[name] = max(self._sample.get(name, 0.0), value)

    def _take_waits(self) -> None:
        for clock in self.travellers.clocks.values():
            if clock.kind in self._limited:
                self._take(WAIT + clock.kind, clock.waited)

    def poll(self, sumo: Any, now: float, vehicles: Collection[str]) -> None:
        seconds, self._polled = now - self._polled, now
        for edge in self._edges:
            self._take(QUEUE + edge, sumo.edge.getLastStepHaltingNumber(edge))
        self.travellers.poll(sumo, now, vehicles, self._limited)
        self._take_waits()
        if self._estimator:
            shown = map(
                sumo.trafficlight.getRedYellowGreenState, (k.name for k in self._city.rules)
            )
            letters = "".join(shown)
            lights = (floats(letter in own for letter in letters) for own in (GREEN, PRIORITY))
            self._estimator.poll(
                now - self._city.begin, seconds, *self._presence(sumo, seconds), *lights
            )

    def _presence(self, sumo: Any, seconds: float) -> tuple[Floats, Floats]:
        assert self._estimator
        installed = self._estimator.installed
        count, since = (
            sumo.lanearea.getLastStepVehicleNumber,
            sumo.inductionloop.getTimeSinceDetection,
        )
        pairs = zip(installed.names, installed.areas.tolist(), strict=True)
        read = floats((count if area else since)(name) for name, area in pairs)
        return np.where(installed.areas, read, read == 0), floats((read > 0) & (read <= seconds))

    def _say(self, key: str, words: str) -> None:
        if key not in self._told:
            self._told.add(key)
            warnings.warn_explicit(words, UserWarning, "monoenv", 0)

    def _estimated(self, sumo: Any, now: float) -> Readings:
        assert self._estimator
        installed, speed = self._estimator.installed, sumo.lanearea.getLastStepMeanSpeed
        for name, fault in zip(installed.names, self._estimator.health.tolist(), strict=True):
            if fault:
                self.failed[name] = fault
                self._say(name, f"at {now:g} s, the detector {name!r} {FAULTS[fault]}")
        pairs = zip(installed.names, installed.areas.tolist(), strict=True)
        rows = self._estimator.vehicles(floats(speed(k) if area else -1 for k, area in pairs))
        lanes, positions, speeds = zip(*rows, strict=True) if rows else ((), (), ())
        walkers = sorted(set(map(sumo.person.getLaneID, sumo.person.getIDList())))
        occupancy = self._estimator.occupancy(len(self._city.meters))
        return Readings(lanes, positions, speeds, walkers, (), occupancy)

    def read(self, sumo: Any, now: float, names: Sequence[str], true: Readings | None) -> Readings:
        """Return the readings for a decision.

        Args:
            names: The vehicles on the roads, if it `needs_vehicles`.
            true: What perfect detectors show, unless the city has its own.
        """
        if self._estimator:
            found = self._estimated(sumo, now)
        else:
            assert true is not None
            lanes = ([*map(sumo.lane.getLastStepOccupancy, own)] for own in self._city.merges)
            found = true._replace(occupancy=[sum(own) / len(own) for own in lanes])
        return found._replace(travellers=self.travellers.look(sumo, now, names))

    def end_step(self, now: float, *, over: bool) -> None:
        """Judge the step that the last `read` has ended, and warn of each rule that it broke."""
        self._take_waits()
        names = *(QUEUE + edge for edge in self._edges), *(WAIT + kind for kind in self._limited)
        self.judge.see({name: self._sample.pop(name, 0.0) for name in names})
        for rule, _, kept in self.judge.findings(over=over):
            if not kept:
                self.broken.add(rule)
                self._say(rule, f"at {now:g} s, the rule {rule} is broken")

    def memory(self) -> dict[str, Any]:
        """Return what it remembers, as JSON's types."""
        return {
            "polled": self._polled,
            "clocks": {name: asdict(clock) for name, clock in self.travellers.clocks.items()},
            "estimate": [own.tolist() for own in self._estimator.memory] if self._estimator else [],
            "sample": self._sample,
            "trace": dict(self.judge.trace),
            "failed": self.failed,
            "broken": sorted(self.broken),
        }

    def remember(self, memory: dict[str, Any]) -> None:
        self._polled, self._sample = memory["polled"], memory["sample"]
        self.travellers.clocks = {name: Clock(**own) for name, own in memory["clocks"].items()}
        arrays = self._estimator.memory if self._estimator else ()
        for array, values in zip(arrays, memory["estimate"], strict=True):
            array[:] = values
        self.judge.trace.update(memory["trace"])
        self.failed, self.broken = memory["failed"], set(memory["broken"])
