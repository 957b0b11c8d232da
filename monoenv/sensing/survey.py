"""What a city's detectors show lane by lane, which the model's state leaves out."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from monoenv.jit import packed
from monoenv.numeric import Floats, floats, ints
from monoenv.sensing import survey_kernels as kernels
from monoenv.sensing.approaches import Approaches
from monoenv.sensing.sensor import Readings

_RED = 30.0  # seconds: until a queue has been seen, it is taken to be what gathers in so long
_SMOOTHING = 20.0  # seconds
_GIVING_WAY = 0.5  # the pace of a turn that must find a gap, until it has been measured


class Survey:
    """Follows the approaches through one episode.

    Attributes:
        travellers: Those of the last readings.
    """

    def __init__(self, approaches: Approaches, first: Readings) -> None:
        self.approaches, tables = approaches, approaches.tables
        lines, services = len(approaches.names), tables.services
        signals, movements = len(tables.stages.least), tables.stages.first_movement[-1]
        self.memory = kernels.Memory(
            held=np.full(signals, -1, np.int64),
            chosen=np.zeros(signals),
            green=np.full(signals, -1.0),
            waited=np.zeros(movements),
            overflow=np.zeros(lines),
            usual=_RED * tables.lines.mean_flow,
            pace=_GIVING_WAY + (1 - _GIVING_WAY) * services.priority / services.green,
            stalled=np.zeros(len(services.stage)),
            share=np.ones(len(first.occupancy)),
            occupancy=floats(first.occupancy),
        )
        self.seen = kernels.Seen(
            approaches=np.zeros((lines, kernels.COLUMNS)),
            called=np.zeros(movements, np.int64),
            running=np.zeros(lines, np.int64),
            start=np.zeros(len(services.stage)),
            cleared=np.zeros((len(services.stage), kernels.HORIZONS)),
            trapped=np.zeros(tables.stages.first[-1]),
        )
        self._work = kernels.Scratch(
            np.zeros(lines, np.int64),
            np.zeros((lines, kernels.MOST_VEHICLES, 3)),
            np.zeros((len(approaches.lanes), kernels.TAIL_COLUMNS)),
        )
        self.packed: tuple[Any, ...] = packed(tables), packed(self.memory), packed(self.seen)
        self._packed_work = packed(self._work)
        self.look(first, np.zeros(0))

    def look(self, readings: Readings, control: Floats) -> None:
        """Take the readings after a step of this control, which has a share for each meter."""
        self.travellers, stages = readings.travellers, self.approaches.tables.stages
        if len(control) > len(stages.least):
            control, self.memory.share[:] = np.split(control, [len(stages.least)])
            fading = -math.expm1(-stages.step / _SMOOTHING)
            self.memory.occupancy[:] += fading * (
                floats(readings.occupancy) - self.memory.occupancy
            )
        lanes, (tables, memory, seen) = self.approaches.lanes, self.packed
        vehicles = readings.rows(lanes)
        others = ints(lanes[lane] for lane in readings.others if lane in lanes)
        kernels.survey(tables, vehicles, others, control, memory, seen, self._packed_work)

    @property
    def standing(self) -> Floats:
        """The vehicles that stand on each lane of the tables."""
        return self._work.tails[:, kernels.STOOD]


class _Measured(np.ndarray[Any, Any]):
    """Owns the memory of some states, so that every view of them leads back to it."""

    latest: Floats
    surveys: Sequence[Survey]


def measured(states: Floats, surveys: Sequence[Survey]) -> Floats:
    """Return a plain copy of the states, from which `surveys_of` finds the surveys.

    A policy is given only observations and states, whose spaces are those of the model. This is
    how one that can use more gets it.

    Args:
        states: The array that the next count writes over.
    """
    owner = _Measured(states.shape)
    owner[:], owner.latest, owner.surveys = states, states, surveys
    return owner.view(np.ndarray)


def surveys_of(states: Floats) -> Sequence[Survey] | None:
    """Return a survey for each row, if this is a view of a street's latest states, unchanged."""
    owner: Any = states
    while owner is not None and not isinstance(owner, _Measured):
        owner = getattr(owner, "base", None)
    return owner.surveys if owner is not None and np.array_equal(owner.latest, states) else None
