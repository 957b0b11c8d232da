"""Ramp metering by ALINEA (Papageorgiou, Hadj-Salem and Blosseville, 1991)."""

from collections.abc import Sequence

import numpy as np

from monoenv.envs.batch import Control
from monoenv.numeric import Floats, Ints
from monoenv.scenario import Scenario
from monoenv.sensing.survey import Survey

SET_POINT = 0.25
"""The occupancy that it aims at behind the merge."""

_GAIN = 70 * 100 / 60 / 3600  # vehicles a second, each second: 70 an hour for 1 %, each minute
_LEAST = 0.15  # of the highest rate


def alinea(survey: Survey, scenario: Scenario) -> Floats:
    """Return each meter's rate: its last, corrected by how far occupancy is from the set point."""
    controls, step = scenario.system.controls, survey.approaches.tables.stages.step
    highest = controls.highest[len(controls.choices) :]
    change = _GAIN * step**2 * (SET_POINT - survey.memory.occupancy)
    return np.clip(survey.memory.share * highest + change, _LEAST * highest, highest)


def with_alinea(stages: Ints, surveys: Sequence[Survey], scenario: Scenario) -> Ints | Control:
    """Return the action for these stages, with the rates of the city's meters if it has some."""
    if not scenario.system.controls.levels:
        return stages
    return Control(np.hstack([stages, [alinea(survey, scenario) for survey in surveys]]))
