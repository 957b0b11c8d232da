"""The shield's advice in SUMO. It proves nothing, so it acts at one signal, and on evidence."""

import numpy as np

from monoenv.envs.sumo.city import SumoCity
from monoenv.numeric import Floats
from monoenv.sensing import survey_kernels as lanes
from monoenv.sensing.survey import Survey
from monoenv.systems.controls import CLEAR
from synthesis.invariant.kernels import Flags

_LONG, _SHORT = 6.0, 2.0  # vehicles in the queue of one lane
_NEARLY = 0.8  # of the most that the shield's set allows a link
_NEGLECT = 30.0  # seconds
_TRUST = 0.5  # the least pace at which a green has been seen to move a queue
_FORECAST = 2  # of the survey's horizons
_ODDS, _MARGIN = 2.0, 2.0  # the gain must be so many times the loss, and so many vehicles more


class Advice:
    """Names a better stage for a signal that neglects a queue at risk, or is about to lock up.

    Args:
        limits: The most that the shield's set allows each link of the model.
    """

    def __init__(self, city: SumoCity, limits: Floats) -> None:
        self._tables = tables = city.approaches.tables
        names, counted = city.approaches.names, city.detectors.lanes
        self._counted = [a for a, lane in enumerate(names) if lane in counted]
        self._links = city.detectors.shares[:, [counted[names[a]] for a in self._counted]].T
        self._limits = _NEARLY * limits
        self._approach = np.arange(len(names)).repeat(np.diff(tables.services.first))
        self._source = np.arange(len(names)).repeat(np.diff(tables.exits.first))
        self._first_service = tables.services.first[tables.lines.first]

    def at_risk(self, survey: Survey, state: Floats) -> Flags:
        """Return whether each approach's queue is long, fills its lane, or nears the set's edge."""
        queued, length = survey.seen.approaches[:, [lanes.QUEUED, lanes.LENGTH]].T
        tight = length >= 1
        tight[self._counted] |= self._links @ (state > self._limits) > 0
        risky: Flags = queued >= np.where(tight, _SHORT, _LONG)
        return risky

    def traps(self, survey: Survey, c: int, stage: int) -> bool:
        """Return whether a change to this stage would leave a crowd inside the junction."""
        first = self._tables.stages.first[c]
        return stage != CLEAR and bool(survey.seen.trapped[first + stage] >= lanes.CROWD)

    def arrow(self, survey: Survey, c: int) -> int | None:
        """Return the stage that frees most of those inside, if any change would trap them."""
        stages, exits = self._tables.stages, self._tables.exits
        first, last = stages.first[c : c + 2]
        if survey.seen.trapped[first:last].max() < lanes.CROWD:
            return None
        own = slice(*exits.first[self._tables.lines.first[c : c + 2]])
        inside = survey.seen.approaches[self._source[own], lanes.INSIDE] * exits.share[own]
        priority = stages.priority[first:last, exits.movement[own] - stages.first_movement[c]]
        return int(((priority > priority[survey.memory.held[c]]) @ inside).argmax())

    def stage(self, survey: Survey, risky: Flags, c: int, asked: int, advised: bool) -> int | None:
        """Return the stage that a neglected queue needs in place of the one asked for, if any.

        Args:
            asked: It may be `CLEAR`, to end the stage that runs.
            advised: Whether that stage was this advice's, which may then hold it.
        """
        first, last = self._tables.lines.first[c : c + 2]
        tables, memory, own = self._tables, survey.memory, slice(*self._first_service[c : c + 2])
        stages, held = tables.stages.first, int(memory.held[c])
        if not risky[first:last].any():
            return None
        place = tables.services.stage[own] - stages[c], self._approach[own] - first
        cleared, trusted = np.zeros((2, stages[c + 1] - stages[c], last - first))
        cleared[place] = survey.seen.cleared[own, _FORECAST]
        trusted[place] = (memory.pace[own] >= _TRUST) & (memory.stalled[own] < _TRUST)
        running = survey.seen.running[first:last]
        stalled = (running >= 0) & (memory.stalled[running] >= _TRUST)
        neglected = survey.seen.approaches[first:last, lanes.WAITED] >= _NEGLECT
        due = trusted * (stalled | neglected)
        if advised:
            due[held] = trusted[held]
        if asked == CLEAR:  # which stage is to follow is not known, so take the best of each
            if not advised or memory.green[c] < 0:
                return None
            gains = cleared - np.delete(cleared, held, axis=0).max(axis=0)
        else:
            gains = cleared - cleared[asked]
        gain, loss = (gains * due * risky[first:last]).max(axis=1), -gains.min(axis=1, initial=0)
        worth = gain - _ODDS * loss
        return int(worth.argmax()) if worth.max() >= _MARGIN else None
