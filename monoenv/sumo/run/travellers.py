"""Those who announce themselves at a signal: walkers, and vehicles with a limit or a weight."""

from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from monoenv.scenario.streets import CAR, WALKER, class_named
from monoenv.sensing.approaches import Approaches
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


class _Place(NamedTuple):
    """Where someone is at a signal, as a `Traveller` has it. One who walks on has no movements."""

    signal: str
    movements: tuple[int, ...]
    metres: float = 0.0
    lines: int = 1


@dataclass
class Clock:
    """Someone at one signal, through all its crossings and stop lines. Times are in seconds.

    Attributes:
        stood: SUMO's waiting time when last asked, which starts afresh whenever they move.
        waited: For how long they have stood here in all.
        called: When they first did.
    """

    kind: str
    signal: str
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
        approaches: Approaches,
        weights: Mapping[str, float],
        kinds: Collection[str],
        classes: Classes,
    ) -> None:
        self._first, self._crossings, self._inside = first, approaches.crossings, approaches.inside
        self._weights, self._kinds, self._classes = weights, kinds, classes
        self.clocks: dict[str, Clock] = {}

    def _everyone(
        self, sumo: Any, vehicles: Iterable[str], kinds: Collection[str]
    ) -> Iterator[tuple[str, str, str, float]]:
        """Yield the key, the name, the class and SUMO's waiting time of all in these classes."""
        for name in sumo.person.getIDList() if self._crossings and WALKER in kinds else ():
            yield f"person {name}", name, WALKER, sumo.person.getWaitingTime(name)
        for name in vehicles if {*kinds} - {WALKER} else ():
            if (kind := self._classes.of(sumo, name)) in kinds:
                yield f"vehicle {name}", name, kind, sumo.vehicle.getWaitingTime(name)

    def _of_a_walker(self, person: Any, name: str, stood: float) -> Iterator[_Place]:
        ahead = self._crossings.get(person.getNextEdge(name))
        if ahead and (stood or not ahead.corner):  # a crowd may reach back onto the footway
            yield _Place(ahead.signal, ahead.movements)
        elif here := self._crossings.get(person.getRoadID(name)):
            yield _Place(here.signal, ())

    def _of_a_vehicle(self, vehicle: Any, name: str) -> Iterator[_Place]:
        if inside := self._inside.get(vehicle.getLaneID(name)):
            yield _Place(*inside, lines=0)
        near = [own for own in vehicle.getNextTLS(name) if own[2] <= REACH]
        for signal, i, metres, _ in near[:1]:
            if signal in self._first and not vehicle.isStopped(name):
                lines = sum(own[0] == signal for own in near)
                yield _Place(signal, (self._first[signal] + i,), metres, lines)

    def _places(self, sumo: Any, name: str, kind: str, stood: float) -> list[_Place]:
        """Return where someone is, and for a vehicle inside a junction also its next stop line."""
        if kind == WALKER:
            return [*self._of_a_walker(sumo.person, name, stood)]
        return [*self._of_a_vehicle(sumo.vehicle, name)]

    def _clock(self, key: str, kind: str, signal: str) -> Clock:
        clock = self.clocks.get(key)
        return clock if clock and clock.signal == signal else Clock(kind, signal)

    def poll(self, sumo: Any, now: float, vehicles: Iterable[str], kinds: Collection[str]) -> None:
        """Between two looks, hear those of these classes who stand. They may creep on unseen."""
        for key, name, kind, stood in self._everyone(sumo, vehicles, kinds):
            if stood and (places := self._places(sumo, name, kind, stood)):
                self.clocks[key] = self._clock(key, kind, places[0].signal)
                self.clocks[key].hear(now, stood)
            elif key in self.clocks:
                self.clocks[key].stood = stood

    def look(self, sumo: Any, now: float, vehicles: Iterable[str]) -> list[Traveller]:
        """Return those who are at a signal now, given the vehicles on the roads."""
        clocks, found = {}, []
        for key, name, kind, stood in self._everyone(sumo, vehicles, {*self._kinds, WALKER}):
            if not (places := self._places(sumo, name, kind, stood)):
                continue
            clocks[key] = clock = self._clock(key, kind, places[0].signal)
            clock.hear(now, stood)
            walks = kind == WALKER
            speed = float(not stood) if walks else sumo.vehicle.getSpeed(name)
            extra = self._weights.get(kind, 1.0) / self._weights.get(CAR, 1.0) - (not walks)
            for signal, movements, metres, lines in (own for own in places if own.movements):
                here = clock if signal == clock.signal else Clock(kind, signal)
                times = here.waited, 0.0 if here.called is None else now - here.called
                found.append(
                    Traveller(kind, movements, metres, speed, *times, extra * (lines > 0), lines)
                )
        self.clocks = clocks
        return found
