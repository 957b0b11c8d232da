"""A city's approaches as the arrays from which the shared network's features are made."""

from collections.abc import Sequence

import numpy as np

from agents.shared import lane_kernels as kernels
from agents.shared.feature_kernels import Features
from agents.shared.priority import add_worth
from agents.shared.sight import LANES, Sight
from monoenv.sensing.approaches import Approaches
from monoenv.sensing.survey import Survey
from monoenv.sensing.survey_kernels import HORIZONS


class Lanes(Sight):
    """Its items are the services, of which each option has its own."""

    def __init__(self, approaches: Approaches) -> None:
        self.approaches, tables = approaches, approaches.tables
        stage, sizes = tables.services.stage, np.diff(tables.stages.first)
        gate = tables.lines.signal.repeat(np.diff(tables.services.first))
        super().__init__(LANES, sizes, gate, [(o, s, 1.0) for s, o in enumerate(stage.tolist())])
        lines = len(approaches.names)
        self._work = np.zeros((lines, kernels.SCRATCH_COLUMNS)), np.zeros((sizes.sum(), HORIZONS))

    def features(self, surveys: Sequence[Survey]) -> Features:
        """Describe a batch of episodes, in arrays that the next call writes over."""
        out = self._room_for(len(surveys))
        for e, survey in enumerate(surveys):
            tables, memory, seen = survey.packed
            self._work[1][:] = 0.0
            if survey.travellers:
                add_worth(survey, self._work[1])
            kernels.describe(tables, memory, seen, self.packed_features, e, *self._work)
        return out
