"""The vehicles that SUMO gives up: it discards them before they enter, or removes them later.

SUMO names neither kind. The first vanishes, and the second is listed among the arrivals.
"""

import heapq
import math
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from monoenv.sumo.files.config import is_true

STANDING = 0.1  # metres a second, as SUMO has it


def teleports(sumo: Any) -> int:
    """Return how often SUMO has taken a vehicle out of a jam. Its own total has collisions too."""
    causes = "jam", "yield", "wrongLane"
    return sum(int(sumo.simulation.getParameter("", f"stats.teleports.{k}")) for k in causes)


def removes(options: Mapping[str, str], thinned: bool) -> bool:
    """Whether SUMO is set to take vehicles off the road, so that arrivals must be looked into."""
    jams_end = is_true(options.get("time-to-teleport.remove", ""))
    return thinned or jams_end or options.get("collision.action") == "remove"


def _flow_of(name: str) -> str:
    """Return what the names of a flow's vehicles start with."""
    return name[: name.rfind(".") + 1] or name


class Dropped:
    """Call `look` after each run of SUMO, which must keep its arrivals that long if it `removes`.

    Attributes:
        due: The second at which each dropped vehicle was to depart.
        removed: For those that had entered, the seconds lost that SUMO's statistics hold.
        lost: Set it to the seconds that each vehicle under way has lost, whenever those are read.
        stride: The longest run that still shows when a vehicle of a flow was due.

    Args:
        thinned: Whether the city has calibrators or vaporizers, which remove vehicles unasked.
    """

    def __init__(self, sumo: Any, now: float, thinned: bool) -> None:
        self._sumo, self._now, self._thinned = sumo, now, thinned
        self._tick, option = sumo.simulation.getDeltaT(), sumo.simulation.getOption
        self._crashes_end = option("collision.action") == "remove"
        self._jams_end = is_true(option("time-to-teleport.remove"))
        self._jams = teleports(sumo)
        self.stride = math.inf if option("max-depart-delay").startswith("-") else self._tick
        self.due: dict[str, float] = {}
        self.removed: dict[str, float] = {}
        self._lifted = Counter[str](sumo.vehicle.getTeleportingIDList())
        self.lost: Mapping[str, float] = {}
        self._loaded = {*sumo.vehicle.getLoadedIDList()}
        self._entered = {k: self._due_of(k) for k in (*sumo.vehicle.getIDList(), *self._lifted)}
        outside = self._loaded - self._entered.keys()
        self._outside = {name: now - sumo.vehicle.getDepartDelay(name) for name in outside}
        self._coming = sorted((due, name) for name, due in self._outside.items())
        self._late: set[str] = set()
        self._roads: dict[str, str] = {}  # of vehicles, and of flows
        for name in outside if self.stride < math.inf else ():  # they may vanish unseen
            self.entrance(name)

    def entrance(self, name: str) -> str:
        """Return the first road of a vehicle that is loaded or dropped, or "" if it is unknown."""
        if name not in self._roads:
            if name in self.due:
                return self._roads.get(_flow_of(name), "")
            self._roads[name] = self._sumo.vehicle.getRoute(name)[0]
            self._roads.setdefault(_flow_of(name), self._roads[name])
        return self._roads[name]

    def waits(self, names: Iterable[str]) -> Iterator[float]:
        """Yield how long each of these has waited to enter, which saves asking SUMO about each."""
        for name in names:
            if name in self._late:
                yield round(self._now - self._outside[name], 3)
            else:
                yield self._sumo.vehicle.getDepartDelay(name)

    def look(self, now: float) -> None:
        self._find_discarded(now)
        self._find_removed()
        self._now = now

    def _find_discarded(self, now: float) -> None:
        sumo, outside, late = self._sumo, self._outside, self._late
        new = {*sumo.simulation.getLoadedIDList()} - self._loaded  # flows make theirs when due
        outside |= dict.fromkeys(new, self._now - self._tick)  # at the earliest
        for name in sumo.simulation.getDepartedIDList():
            self._entered[name] = outside.pop(name, self._now)
            unknown = self.stride < math.inf and _flow_of(name) not in self._roads
            if unknown and name not in sumo.simulation.getArrivedIDList():
                self.entrance(name)
        while self._coming and self._coming[0][0] < now - self._tick + 1e-6:
            late.add(heapq.heappop(self._coming)[1])
        late = {name for name in late | new if name in outside}
        self._late = late.intersection(sumo.simulation.getPendingVehicles()) if late else late
        for name in self._late & new:
            outside[name] = now - sumo.vehicle.getDepartDelay(name)
            if self.stride < math.inf:
                self.entrance(name)
        if gone := late - self._late:  # unless it waits for a passenger
            for name in sorted(gone.difference(sumo.vehicle.getLoadedIDList())):
                self.due[name] = outside.pop(name)

    def _find_removed(self) -> None:
        simulation, vehicle = self._sumo.simulation, self._sumo.vehicle
        self._lifted.update(simulation.getStartingTeleportIDList())
        if self._lifted:
            self._lifted -= Counter(simulation.getEndingTeleportIDList())
        if not (self._lifted or self._crashes_end or self._jams_end or self._thinned):
            return
        ended = {*simulation.getArrivedIDList()}
        removed = set[str]()
        if lifted := sorted(k for k in ended if self._lifted.pop(k, 0)):
            # They were teleported past the end of their route, and can be asked no more.
            self.due |= {name: self._entered[name] for name in lifted}
            self.removed |= {name: self.lost.get(name, 0.0) for name in lifted}
            ended.difference_update(lifted)
        if self._crashes_end:
            removed |= ended.intersection(simulation.getCollidingVehiclesIDList())
        if self._jams_end:
            before, self._jams = self._jams, teleports(self._sumo)
            if self._jams > before:
                removed.update(sorted(ended - removed, key=self._freedom)[: self._jams - before])
        if self._thinned:
            removed |= {k for k in ended if vehicle.getRouteIndex(k) < len(vehicle.getRoute(k)) - 1}
        for name in sorted(removed):
            self.entrance(name)
            self.due[name] = self._due_of(name)
            self.removed[name] = vehicle.getTimeLoss(name) + vehicle.getDepartDelay(name)

    def _due_of(self, name: str) -> float:
        return float(
            self._sumo.vehicle.getDeparture(name) - self._sumo.vehicle.getDepartDelay(name)
        )

    def _freedom(self, name: str) -> tuple[float, float, str]:
        """Of the vehicles that have just ended, those taken out of a jam come first by this."""
        speed = float(self._sumo.vehicle.getParameter(name, "device.tripinfo.arrivalSpeed"))
        return max(speed, STANDING), -self._sumo.vehicle.getAccumulatedWaitingTime(name), name
