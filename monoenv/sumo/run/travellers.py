"""Those who announce themselves at a signal: walkers, and vehicles with a limit or a weight."""

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from monoenv.scenario.streets import CAR, WALKER, class_named
from monoenv.sensing.approaches import Crossing
from monoenv.sensing.detectors import REACH
from monoenv.sensing.sensor import Traveller


class Classes:
    """Each vehicle's class, for which SUMO is asked once.

    Args:
        only: The class of all vehicles, if they have one.
    """

    def __init__(self, only: str | None = None) -> None:
        self._only, self.known = only, dict[str, str]()

    def of(self, sumo: Any, name: str) -> str:
        if self._only is None and name not in self.known:
            self.known[name] = class_named(sumo.vehicle.getVehicleClass(name))
        return self._only or self.known[name]

    def forget_all_but(self, names: Iterable[str]) -> None:
        self.known = {name: self.known[name] for name in names if name in self.known}


@dataclass
class Clock:
    """Someone before one signal. Times are in seconds.

    Attributes:
        movements: Those that they may be waiting for, counted through the city.
        stood: SUMO's waiting time at the last look, which starts afresh whenever they move.
        waited: For how long they have stood here in all.
        called: When they first did.
    """

    kind: str
    signal: str
    movements: tuple[int, ...]
    stood: float = 0.0
    waited: float = 0.0
    called: float | None = None

    def hear(self, now: float, stood: float) -> None:
        self.waited += stood - self.stood * (stood >= self.stood)
        if stood and self.called is None:
            self.called = now - stood
        self.stood = stood


class Travellers:
    """Follows them from one look to the next.

    Args:
        first: The number of each controlled signal's first movement.
        weights: By class.
        kinds: The classes of vehicle to follow.

    Attributes:
        clocks: By "person " or "vehicle ", and the name.
    """

    def __init__(
        self,
        first: Mapping[str, int],
        crossings: Mapping[str, Crossing],
        weights: Mapping[str, float],
        kinds: Collection[str],
    ) -> None:
        self._first, self._crossings, self._weights, self._kinds = first, crossings, weights, kinds
        self.clocks: dict[str, Clock] = {}

    def poll(
        self, sumo: Any, now: float, vehicles: Collection[str], kinds: Collection[str]
    ) -> None:
        """Between two looks, bring the clocks of these classes up to date."""
        walkers = sumo.person.getIDList() if WALKER in kinds and self.clocks else ()
        for key, clock in self.clocks.items():
            domain, _, name = key.partition(" ")
            if clock.kind in kinds and name in (walkers if domain == "person" else vehicles):
                clock.hear(now, getattr(sumo, domain).getWaitingTime(name))

    def _walkers(self, sumo: Any) -> Iterator[tuple[str, Clock, float, float]]:
        for name in sumo.person.getIDList() if self._crossings else ():
            if ahead := self._crossings.get(sumo.person.getNextEdge(name)):
                clock = Clock(WALKER, *ahead[:2], sumo.person.getWaitingTime(name))
                if clock.stood or not ahead.corner:  # a crowd may reach back onto the footway
                    yield f"person {name}", clock, 0.0, float(not clock.stood)

    def _vehicles(
        self, sumo: Any, names: Sequence[str], classes: Classes
    ) -> Iterator[tuple[str, Clock, float, float]]:
        vehicle = sumo.vehicle
        for name in names if self._kinds else ():
            if (kind := classes.of(sumo, name)) in self._kinds:
                for signal, i, metres, _ in vehicle.getNextTLS(name)[:1]:
                    if signal in self._first and metres <= REACH and not vehicle.isStopped(name):
                        own = (self._first[signal] + i,)
                        clock = Clock(kind, signal, own, vehicle.getWaitingTime(name))
                        yield f"vehicle {name}", clock, metres, vehicle.getSpeed(name)

    def look(
        self, sumo: Any, now: float, names: Sequence[str], classes: Classes
    ) -> list[Traveller]:
        """Return those who are before a signal now, given the vehicles on the roads."""
        before, found, self.clocks = self.clocks, [], {}
        for key, new, metres, speed in *self._walkers(sumo), *self._vehicles(sumo, names, classes):
            clock, walks = before.get(key), new.kind == WALKER
            crossed = walks and clock and set(clock.movements).isdisjoint(new.movements)
            if clock is None or clock.signal != new.signal or crossed:
                clock = Clock(new.kind, new.signal, new.movements)
            self.clocks[key], clock.movements = clock, new.movements
            clock.hear(now, new.stood)
            extra = self._weights.get(new.kind, 1.0) / self._weights.get(CAR, 1.0) - (not walks)
            times = clock.waited, 0.0 if clock.called is None else now - clock.called
            found.append(Traveller(new.kind, new.movements, metres, speed, *times, extra))
        return found
