"""What it is worth to serve walkers, and vehicles that stand for more people than a car."""

from collections import defaultdict

import numpy as np

from agents.shared.lane_kernels import PER_MINUTE, PRESENT
from monoenv.numeric import Floats
from monoenv.sensing.approaches import MINUTE
from monoenv.sensing.kernels import SLOW
from monoenv.sensing.sensor import Traveller
from monoenv.sensing.survey import Survey
from monoenv.sensing.survey_kernels import HEADWAY, HORIZON, HORIZONS, SPACING

_ENDS = HORIZON * np.arange(1, HORIZONS + 1)


def _moving(survey: Survey, movement: int, stage: int) -> float:
    """Return how far a stage is trusted to move the lane of a movement, from 0 to 1."""
    tables = survey.approaches.tables
    for x in np.flatnonzero(tables.exits.movement == movement)[:1]:
        a = np.searchsorted(tables.exits.first, x, "right") - 1
        own = slice(*tables.services.first[a : a + 2])
        return float(1 - survey.memory.stalled[own] @ (tables.services.stage[own] == stage))
    return 1.0


def add_worth(survey: Survey, worth: Floats) -> None:
    """Add to `worth`, of (stage, horizon). Those at one movement are priced like a queue."""
    stages, memory = survey.approaches.tables.stages, survey.memory
    groups: dict[int, list[Traveller]] = defaultdict(list)
    for own in survey.travellers:
        groups[own.movements[0]] += [own] * bool(own.extra)
    for m, group in groups.items():
        c = int(np.searchsorted(stages.first_movement, m, "right")) - 1
        first, held, i = stages.first[c], memory.held[c], m - stages.first_movement[c]
        price = 1 + PRESENT * max(sum(own.extra for own in group), 0.0)
        for k in np.flatnonzero(stages.greens[first : stages.first[c + 1], i]):
            stays = k == held and memory.green[c] >= 0
            start = 0.0 if stays or held < 0 else stages.lost[first + held, k]
            for own in group:
                queued = own.speed < SLOW
                way = own.metres * HEADWAY / SPACING if queued else own.metres / own.speed
                due = start + way if queued else max(start, way)
                waited = 1 + PER_MINUTE * min(own.waited / MINUTE, 3.0)
                # The stage that runs is judged by its first horizon, and need not come back.
                ends = _ENDS + HORIZON * stays
                value = price * waited * own.extra * _moving(survey, m, first + k)
                worth[first + k] += value * (due <= ends)
