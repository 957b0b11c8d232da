"""A city's signals lane by lane, as tables. An *approach* is a lane that ends at a stop line.

Signals are in the order of an action. Their stages and their movements are each counted through.
"""

from dataclasses import dataclass
from typing import NamedTuple

from monoenv.numeric import Floats, Ints

MINUTE = 60.0
MAIN = 0.25
"""The least part of a lane's vehicles for which an approach's queue is taken to stand on it."""


class Watched(NamedTuple):
    """Lane l has the entries from `first[l]`. Each names something that its vehicles count for."""

    first: Ints
    item: Ints
    part: Floats  # of each vehicle
    distance: Floats  # from the start of the lane to the stop line


class StopLines(NamedTuple):
    """Signal c has the approaches from `first[c]`. The rest has a value for each approach."""

    first: Ints
    signal: Ints
    speed: Floats
    seen: Floats  # the metres before it that detectors cover
    mean_flow: Floats  # vehicles a second
    hinders: Floats  # vehicles bound elsewhere that a long queue here stops, for each of its own


class Exits(NamedTuple):
    """Approach a has the exits from `first[a]`, and exit x the lanes from `first_lane[x]`."""

    first: Ints
    share: Floats  # of the approach's vehicles
    movement: Ints
    first_lane: Ints
    lane: Ints
    offset: Floats  # from the junction's far side to the start of the lane, or -1 inside it


class Services(NamedTuple):
    """Each stage with each approach that it gives green. Approach a has those from `first[a]`."""

    first: Ints
    stage: Ints
    green: Floats  # the share of the approach's vehicles that may go
    priority: Floats  # and that need not give way


class Stages(NamedTuple):
    """Signal c has the stages from `first[c]`, and the movements from `first_movement[c]`."""

    first: Ints
    first_movement: Ints
    greens: Ints  # (stage, movement of its signal): 1 if that is green
    priority: Ints  # likewise: 1 if it need not give way
    lost: Floats  # (stage, stage of its signal): the seconds for which that change stops traffic
    cleared: Floats  # of each signal: the part of those that is over when the next stage is chosen
    least: Floats  # of each signal: the seconds for which a stage is held once it is chosen
    max_red: Floats
    step: float


class Onward(NamedTuple):
    """The share of one approach's vehicles that come to another next, after so many seconds."""

    source: Ints
    target: Ints
    ratio: Floats
    seconds: Floats


class Tables(NamedTuple):
    """All that a survey's kernels read.

    Attributes:
        traffic: The approaches that a lane's vehicles are coming to.
        calls: The movements that anyone on a lane may be waiting for.
    """

    traffic: Watched
    calls: Watched
    lines: StopLines
    exits: Exits
    services: Services
    stages: Stages
    onward: Onward


class Crossing(NamedTuple):
    """What a walker who heads for a crossing, or for a `corner` that has some, may wait for."""

    signal: str
    movements: tuple[int, ...]
    corner: bool


@dataclass(frozen=True, eq=False)
class Approaches:
    """The tables, with SUMO's names.

    Attributes:
        names: The lane of each approach.
        lengths: Its metres.
        lanes: The number of each lane that the tables name.
        crossings: By SUMO's edge.
        inside: The signal and the movements of each lane inside a junction.
        course: (minute, approach): the imported vehicles that set out then, and come to it.
    """

    names: tuple[str, ...]
    lengths: tuple[float, ...]
    lanes: dict[str, int]
    tables: Tables
    crossings: dict[str, Crossing]
    inside: dict[str, tuple[str, tuple[int, ...]]]
    course: Floats
