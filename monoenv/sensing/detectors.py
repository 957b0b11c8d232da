"""The model's state, as detectors on the lanes would count it. No vehicle's route is read.

A link holds the vehicles on its way that are queued, or can reach its stop line within a step.
Detectors cover the last `REACH` metres. What is further back is known only by counting vehicles in
and out, and is taken to be queued when the queue has reached the detectors' end.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from monoenv.numeric import Floats, Ints
from monoenv.sensing.lanes import edge_of

REACH = 200.0


class Coverage(NamedTuple):
    """Lane l has the *shares* from `first[l]`. Each gives a part of its vehicles to one link."""

    first: Ints
    link: Ints
    part: Floats
    distance: Floats  # from the start of the lane to the link's stop line
    in_reach: Floats  # the metres that a step's drive covers there
    road: Ints  # of each link
    reach: float


@dataclass(frozen=True)
class Detectors:
    """The lanes that count for some link, by their numbers.

    Attributes:
        nearest: For those and for every lane that is joined to one, the number of the nearest.
    """

    lanes: dict[str, int]
    coverage: Coverage
    nearest: dict[str, int]

    @cached_property
    def entrances(self) -> dict[str, int]:
        """The number of one lane of each road, or else of the nearest."""
        pairs = *self.nearest.items(), *self.lanes.items()
        return {edge_of(lane): k for lane, k in pairs}

    @cached_property
    def shares(self) -> sparse.csr_array:
        """(link, lane): how a lane's vehicles are split, with those that turn off before a link."""
        cover = self.coverage
        lanes = np.arange(len(self.lanes)).repeat(np.diff(cover.first))
        parts = cover.part / np.bincount(lanes, cover.part)[lanes]
        shape = len(cover.road), len(self.lanes)
        return sparse.csr_array((parts, (cover.link, lanes)), shape=shape)
