"""A street network and its traffic, as every simulator's files describe them."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from monoenv.errors import InputError
from monoenv.limits import MAX_VEHICLES
from monoenv.numeric import Floats
from monoenv.signals.timing import Signal

Point = tuple[float, float]
Route = tuple[str, ...]

BOUNDS = ("northbound", "eastbound", "southbound", "westbound")
CAR, WALKER = "passenger", "pedestrian"
UNDRIVABLE = "whose route is not connected, or meets a light that is never green"
OUTSIDE = "outside the chosen time"


def bearing(shape: Sequence[Point]) -> float:
    """Return the degrees from north to the way from a shape's first point to its last."""
    (x, y), (to_x, to_y) = (shape[0], shape[-1]) if shape else ((0, 0), (0, 0))
    return math.degrees(math.atan2(to_x - x, to_y - y)) % 360


def class_named(name: str) -> str:
    """A vehicle that ignores what lanes allow counts as a car."""
    return CAR if name == "ignoring" else name


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


@dataclass(frozen=True)
class Road:
    """One direction of a street between two junctions, in metres and metres a second."""

    length: float
    speed: float
    lanes: frozenset[int]
    shape: tuple[Point, ...]

    @property
    def seconds(self) -> float:
        return self.length / self.speed


@dataclass(frozen=True)
class Turn:
    """The way from one road into another.

    Attributes:
        lanes: The lanes that it starts from.
        signal: The signal that controls it, if one does.
        greens: The stages of that signal which serve it.
        gives_way: Whether it has to wait for gaps in other traffic.
        protected: The stages in which it has priority.
        ways: Each lane that it starts from with a lane that this leads into, if they are known.
    """

    lanes: frozenset[int]
    direction: str
    signal: str | None = None
    greens: frozenset[str] = frozenset()
    gives_way: bool = False
    protected: frozenset[str] = frozenset()
    ways: frozenset[tuple[int, int]] = frozenset()

    @property
    def passable(self) -> bool:
        return self.signal is None or bool(self.greens)


@dataclass(frozen=True)
class City:
    roads: Mapping[str, Road]
    turns: Mapping[tuple[str, str], Turn]
    signals: Mapping[str, Signal]


@dataclass
class Trips:
    """The vehicles that depart from `begin` until before `end`, gathered by route.

    Attributes:
        dropped: How many were left out, by the reason.
        notes: What reading them assumed.
        routes: By class of vehicle, with those that were left out. An unknown route is empty.
    """

    begin: float | None = None
    end: float | None = None
    departures: dict[Route, list[Floats]] = field(default_factory=dict)
    dropped: Counter[str] = field(default_factory=Counter)
    notes: list[str] = field(default_factory=list)
    routes: dict[str, set[Route]] = field(default_factory=dict)
    count: int = 0
    _first_dropped: dict[str, str] = field(default_factory=dict)
    _spacings: float = 0.0
    _headways: float = 0.0

    def add(self, route: Route, times: Floats, spacing: float, headway: float) -> None:
        """Add vehicles that each take `spacing` metres in a queue and follow by `headway` s."""
        late = np.inf if self.end is None else self.end
        inside = times[(times >= (self.begin or 0)) & (times < late)]
        self.drop(len(times) - len(inside), OUTSIDE)
        if len(inside):
            self.departures.setdefault(route, []).append(inside)
            self.count += len(inside)
            self._spacings += spacing * len(inside)
            self._headways += headway * len(inside)

    def drop(self, vehicles: int, reason: str, place: str = "") -> None:
        if vehicles:
            self.dropped[reason] += vehicles
            self._first_dropped.setdefault(reason, f"; the first is in {place}" if place else "")

    @property
    def losses(self) -> list[str]:
        return [
            f"Left out: {counted(vehicles, 'vehicle')} {reason}{self._first_dropped[reason]}."
            for reason, vehicles in self.dropped.items()
        ]

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)

    def evenly(self, first: float, gap: float, vehicles: int, place: str) -> Floats:
        """Return the departures of a flow, less those well outside the chosen time."""
        start, stop = 0, vehicles
        if gap > 0:
            start = int(min(max(((self.begin or 0) - first) / gap - 1, 0), vehicles))
            if self.end is not None:
                stop = int(min(max((self.end - first) / gap + 2, start), vehicles))
        if self.count + stop - start > MAX_VEHICLES:
            raise InputError(
                f"{place}: this passes the limit of {MAX_VEHICLES:,} vehicles; "
                "choose a shorter time with --begin and --end"
            )
        self.drop(vehicles - (stop - start), OUTSIDE)
        return first + gap * np.arange(start, stop, dtype=np.float64)

    @property
    def span(self) -> tuple[float, float] | None:
        """The first departure and the last."""
        batches = [times for batch in self.departures.values() for times in batch]
        if not batches:
            return None
        return float(min(map(np.min, batches))), float(max(map(np.max, batches)))

    @property
    def spacing(self) -> float:
        return self._spacings / self.count

    @property
    def headway(self) -> float:
        return self._headways / self.count
