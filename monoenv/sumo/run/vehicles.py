"""Run SUMO on, and read the vehicles that are under way, by the cheapest means of each library."""

from collections.abc import Iterable, Sequence
from types import ModuleType
from typing import Any

from monoenv.sensing.sensor import Readings
from monoenv.sumo.run.bulk import on_the_roads

Columns = Sequence[Sequence[Any]]
"""The vehicles' names, lanes, positions, speeds, time losses and waits to enter.

The lane is "" for one that is parked or teleporting. They are sorted by name.
"""

# TraCI's numbers for the same five variables.
_VARIABLES = (0x51, 0x56, 0x40, 0x8C, 0x3B)
_FOR_EVER = 1e10  # seconds
_GETTERS = ("getLaneID", "getLanePosition", "getSpeed", "getTimeLoss", "getDepartDelay")


class _Followed:
    """In libsumo a call is cheap, but a list of the vehicles goes through all that are to come.

    Attributes:
        names: The vehicles under way.
        ended: Those that have arrived since this was emptied.
    """

    def __init__(self, sumo: Any) -> None:
        self._sumo = sumo
        self.names = {*sumo.vehicle.getIDList(), *sumo.vehicle.getTeleportingIDList()}
        self.ended: list[str] = []

    def run_until(self, time: float) -> None:
        self._sumo.simulationStep(time)
        self.names.update(self._sumo.simulation.getDepartedIDList())
        self.names.difference_update(arrived := self._sumo.simulation.getArrivedIDList())
        self.ended += arrived

    def read(self, now: float) -> Columns:
        names, vehicle = sorted(self.names), self._sumo.vehicle
        return [names, *[list(map(getattr(vehicle, get), names)) for get in _GETTERS]]


class _Subscribed(_Followed):
    """In TraCI each call is a round trip, so one asks for all that are on the roads."""

    def read(self, now: float) -> Columns:
        sumo, names = self._sumo, sorted(self.names)
        seen = on_the_roads(sumo, _VARIABLES, now)
        columns = [
            [seen[k][key] if k in seen else getattr(sumo.vehicle, get)(k) for k in names]
            for key, get in enumerate(_GETTERS)
        ]
        return [names, *columns]


def vehicles_of(sumo: Any) -> _Followed:
    """SUMO must be stepped only through the result."""
    return (_Followed if isinstance(sumo, ModuleType) else _Subscribed)(sumo)


def found_states(sumo: Any, signals: Iterable[str]) -> dict[str, str]:
    """Return what each signal shows, or nothing if no one is there to have seen it."""
    if not (sumo.vehicle.getIDCount() or sumo.person.getIDList()):  # a count has those to come
        return {}
    return {name: sumo.trafficlight.getRedYellowGreenState(name) for name in signals}


class Others:
    """Finds who may wait for a signal, besides the vehicles on the roads.

    SUMO holds a vehicle out of the city if it could not stop at a red, so that one waits too.
    """

    def __init__(self, sumo: Any) -> None:
        self._sumo = sumo
        self._entering: dict[str, tuple[str, str]] = {}  # each one's first road, and its class
        self._open: dict[tuple[str, str], list[str]] = {}

    def _entry(self, name: str) -> tuple[str, str]:
        vehicle = self._sumo.vehicle
        return self._entering.get(name) or (
            vehicle.getRoute(name)[0],
            vehicle.getVehicleClass(name),
        )

    def _lanes(self, road: str, kind: str) -> list[str]:
        if (road, kind) not in self._open:
            lanes = (f"{road}_{k}" for k in range(self._sumo.edge.getLaneNumber(road)))
            self._open[road, kind] = [
                k for k in lanes if kind not in self._sumo.lane.getDisallowed(k)
            ]
        return self._open[road, kind]

    def lanes(self, held_out: Iterable[str]) -> list[str]:
        """Return `Readings.others`, given the vehicles that wait to enter."""
        self._entering, person = {name: self._entry(name) for name in held_out}, self._sumo.person
        entering = (lane for own in set(self._entering.values()) for lane in self._lanes(*own))
        return sorted({*entering, *map(person.getLaneID, person.getIDList())})


def readings_of(sumo: Any, others: Others) -> Readings:
    """Read a SUMO that someone else steps, and leave their subscriptions alone."""
    names = sorted(sumo.vehicle.getIDList())
    lanes, positions, speeds = (list(map(getattr(sumo.vehicle, k), names)) for k in _GETTERS[:3])
    return Readings(lanes, positions, speeds, others.lanes(sumo.simulation.getPendingVehicles()))


def install_online(sumo: Any, signal: str, states: Sequence[str]) -> None:
    """Run the program whose first phase SUMO overwrites with each state that it is given.

    The other phases never run. Without them, SUMO takes each red to last for ever, and drops a
    vehicle that would enter too fast to stop at it.
    """
    signals = sumo.trafficlight
    phases = [signals.Phase(_FOR_EVER, state) for state in states]
    signals.setProgramLogic(signal, signals.Logic("online", 0, 0, phases))
