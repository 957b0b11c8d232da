"""A street network and its traffic, as every simulator's files describe them."""

from collections import Counter
from collections.abc import Mapping, Sequence, Set
from dataclasses import dataclass, field

import numpy as np

from monoenv.errors import InputError
from monoenv.limits import MAX_VEHICLES
from monoenv.numeric import Floats

Point = tuple[float, float]
Route = tuple[str, ...]

DEFAULT_CHANGE_SECONDS = 3.0
"""The yellow of a signal whose program has none."""
UNDRIVABLE = "whose route is not connected, or meets a light that is never green"
OUTSIDE = "outside the chosen time"
LONGEST_ALL_RED_SECONDS = 10.0
"""A phase that stops all traffic for longer is a phase in its own right, as for pedestrians."""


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
        signal: The light that controls it, if one does.
        greens: The phases of that light which serve it.
        gives_way: Whether it has to wait for gaps in other traffic.
        protected: The phases in which it has priority.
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
class Signal:
    """A light's green phases, and the yellow and all-red that it takes to change them.

    Attributes:
        early_seconds: For how long a phase goes on after its walkers' green has ended.
        lights: By their number, the lights that are ever green, each with the phases that serve it.
        longest_red: The most seconds for which the own program keeps one of them from green.
    """

    phases: tuple[str, ...]
    change_seconds: float
    early_seconds: float
    lights: Mapping[int, frozenset[str]]
    longest_red: float


def lights_of(stages: Mapping[str, Set[int]]) -> dict[int, frozenset[str]]:
    """Return the stages that serve each light, given the lights that are green in each stage."""
    lights = sorted(set().union(*stages.values()))
    return {i: frozenset(name for name, lit in stages.items() if i in lit) for i in lights}


def longest_red(program: Sequence[tuple[Set[int], float]]) -> float:
    """Return the longest wait between two greens, given each phase's green lights and seconds."""
    time, longest = 0.0, 0.0
    ended: dict[int, float] = {}
    for lit, seconds in (*program, *program):
        longest = max([longest, *(time - ended[i] for i in lit if i in ended)])
        time += seconds
        ended |= dict.fromkeys(lit, time)
    return longest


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
    """

    begin: float | None = None
    end: float | None = None
    departures: dict[Route, list[Floats]] = field(default_factory=dict)
    dropped: Counter[str] = field(default_factory=Counter)
    notes: list[str] = field(default_factory=list)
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
