"""The delay and the longest wait of each class of road user, from SUMO's own clocks."""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Mapping
from functools import cache, partial
from typing import Any

from monoenv.scenario.streets import CAR, WALKER
from monoenv.sumo.run.travellers import Classes

_WALKING = 2  # the type of such a stage
_STANDING = "device.tripinfo.waitingTime"
_WALKS = "device.tripinfo.pedestrianStatistics."


class Census:
    """Cars are what the other classes leave of SUMO's totals, so that few vehicles are asked.

    SUMO must keep each vehicle for a step after it arrives, if there are others than cars.

    Attributes:
        longest: By class, the most seconds for which anyone has stood without a break.
    """

    def __init__(self, classes: Classes, step: float) -> None:
        self._classes, self._step = classes, step
        self.longest: dict[str, float] = defaultdict(float)
        self._trips, self._lost = Counter[str](), defaultdict[str, float](float)
        self._looks: dict[str, int] = {}  # for how many in a row each vehicle has stood
        # Those who may break a record before the next look. A vehicle has its stand so far less
        # all its standing, and SUMO keeps no such sum for a walker.
        self._vehicles: dict[str, float] = {}
        self._walkers: list[str] = []

    @property
    def polls(self) -> bool:
        return bool(self._walkers)

    def _note(self, kind: str, stood: float) -> bool:
        """Take a stand, and return whether it may yet break a record within a step."""
        self.longest[kind] = max(self.longest[kind], stood)
        return stood > 0 and stood + self._step > self.longest[kind]

    def poll(self, sumo: Any) -> None:
        there, stood = sumo.person.getIDList(), sumo.person.getWaitingTime
        self._walkers = [k for k in self._walkers if k in there and self._note(WALKER, stood(k))]

    def look(
        self, sumo: Any, running: Collection[str], standing: Iterable[str], ended: Iterable[str]
    ) -> None:
        """Take the vehicles under way, those that stand, and those that have just arrived."""
        vehicle, class_of = sumo.vehicle, partial(self._classes.of, sumo)
        for name in ended:
            if (kind := class_of(name)) != CAR:
                self._trips[kind] += 1
                self._lost[kind] += vehicle.getTimeLoss(name) + vehicle.getDepartDelay(name)
        stands = cache(vehicle.getWaitingTime)
        in_all = cache(lambda name: float(vehicle.getParameter(name, _STANDING)))
        for name, offset in self._vehicles.items():
            if name in running:  # a stand that has ended lacks only the one that began since
                self._note(class_of(name), round(offset + in_all(name) - stands(name), 2))
        self._looks = {name: self._looks.get(name, 0) + 1 for name in standing}
        rivals = [
            k for k, n in self._looks.items() if (n + 1) * self._step > self.longest[class_of(k)]
        ]
        self._vehicles = {}
        for name in sorted(rivals, key=stands, reverse=True):
            self._looks[name] = int(stands(name) // self._step) + 1
            if self._note(class_of(name), stands(name)):
                self._vehicles[name] = stands(name) - in_all(name)
        self._walkers = [k for k, stood in _walkers(sumo).items() if self._note(WALKER, stood)]

    def totals(
        self, sumo: Any, unfinished: Mapping[str, float], vehicles: int, lost: float
    ) -> dict[str, tuple[int, float]]:
        """Return each class's trips and their seconds lost.

        Args:
            unfinished: The seconds lost by each vehicle that has not arrived, of a known class.
            vehicles: All of them, who have `lost` so many seconds.
        """
        trips, seconds = Counter(self._trips), defaultdict(float, self._lost)
        for name, own in unfinished.items():
            if (kind := self._classes.of(sumo, name)) != CAR:
                trips[kind] += 1
                seconds[kind] += own
        trips[CAR], seconds[CAR] = vehicles - trips.total(), lost - sum(seconds.values())
        walks, mean = (sumo.simulation.getParameter("", _WALKS + k) for k in ("number", "timeLoss"))
        walking = _walkers(sumo)
        trips[WALKER] = int(walks) + len(walking)
        seconds[WALKER] = int(walks) * float(mean) + sum(walking.values())
        return {kind: (own, seconds[kind]) for kind, own in trips.items()}


def _walkers(sumo: Any) -> dict[str, float]:
    """Return for how long each has now stood. One who waits for a ride is not walking."""
    person = sumo.person
    stands = {name: person.getWaitingTime(name) for name in person.getIDList()}
    return {k: stood for k, stood in stands.items() if person.getStage(k).type == _WALKING}
