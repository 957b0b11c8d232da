"""Run SUMO on, and read the vehicles that are under way, by the cheapest means of each library."""

from collections.abc import Sequence
from types import ModuleType
from typing import Any

Columns = Sequence[Sequence[Any]]
"""The vehicles' names, lanes, positions, speeds, time losses and waits to enter.

The lane is "" for one that is parked or teleporting. Those on lanes are sorted by name.
"""

# TraCI's numbers for a vehicle, and for the same five variables.
_VEHICLES, _VARIABLES = 0xA4, (0x51, 0x56, 0x40, 0x8C, 0x3B)
_GETTERS = ("getLaneID", "getLanePosition", "getSpeed", "getTimeLoss", "getDepartDelay")


def _asked(sumo: Any, names: Sequence[str]) -> Columns:
    return [names, *[list(map(getattr(sumo.vehicle, get), names)) for get in _GETTERS]]


class _Followed:
    """In libsumo a call is cheap, but a list of the vehicles goes through all that are to come."""

    def __init__(self, sumo: Any) -> None:
        self._sumo = sumo
        self._names = {*sumo.vehicle.getIDList(), *sumo.vehicle.getTeleportingIDList()}

    def run_until(self, time: float) -> None:
        self._sumo.simulationStep(time)
        self._names.update(self._sumo.simulation.getDepartedIDList())
        self._names.difference_update(self._sumo.simulation.getArrivedIDList())

    def read(self, now: float) -> Columns:
        return _asked(self._sumo, sorted(self._names))


class _Subscribed:
    """In TraCI each call is a round trip, so one asks for all."""

    def __init__(self, sumo: Any) -> None:
        self._sumo = sumo

    def run_until(self, time: float) -> None:
        self._sumo.simulationStep(time)

    def read(self, now: float) -> Columns:
        sumo = self._sumo
        sumo.simulation.subscribeContext("", _VEHICLES, 0, _VARIABLES, now, now)
        seen = sumo.simulation.getContextSubscriptionResults("")
        names = sorted(seen)
        columns = [names, *[[seen[name][key] for name in names] for key in _VARIABLES]]
        unseen = _asked(sumo, [k for k in sumo.vehicle.getTeleportingIDList() if k not in seen])
        return [[*first, *more] for first, more in zip(columns, unseen, strict=True)]


def vehicles_of(sumo: Any) -> _Followed | _Subscribed:
    """SUMO must be stepped only through the result."""
    return (_Followed if isinstance(sumo, ModuleType) else _Subscribed)(sumo)
