"""Search the timetables of one period of a traffic network.

Effort is counted in work, about one unit for each number that a kernel computes, so that results
do not depend on the machine. The clock only ever stops a search.
"""

import numpy as np

from monoenv.numeric import Floats, Ints
from monoenv.systems.controls import CLEAR, ControlSpace
from synthesis.clock import Clock
from synthesis.search import orbit_kernels as k
from synthesis.search.move_kernels import anneal
from synthesis.search.tables import meter_rates

_SLICE = 5_000_000  # the most work between two looks at the clock
_STAGES = 16


def to_controls(plan: Ints, space: ControlSpace) -> Floats:
    """Return the cycle that a plan stands for, one control in each row."""
    rows = plan.astype(np.float64)
    for c, choice in enumerate(space.choices):
        rows[c, plan[c] != np.roll(plan[c], choice.clearance)] = CLEAR
    for c, level in enumerate(space.levels, len(space.choices)):
        rows[c] = meter_rates(level.maximum)[plan[c]]
    return np.ascontiguousarray(rows.T)


class Candidate:
    """A timetable and its worst-case orbit, which the methods improve in place."""

    def __init__(
        self, net: k.LinkTables, duties: k.Duties, plan: Ints, clock: Clock, seed: int = 0
    ) -> None:
        self._net, self._duties, self._clock = net, duties, clock
        self.period = period = plan.shape[1]
        n, count = len(net.flow), len(duties.weight)
        self._orbit = k.Orbit(
            plan=plan.copy(),
            best=plan.copy(),
            late=np.zeros(len(plan), np.int64),
            track=np.zeros((n, 2 * period + 1)),
            fault=np.zeros(count),
            margin=np.full(count, np.inf),
            counts=np.zeros(k.SEED + 1, np.int64),
            totals=np.zeros(k.BEST + 1),
            queue=np.zeros(n, np.int64),
            queued=np.zeros(n, np.int64),
            old_track=np.zeros((n, 2 * period + 1)),
            old_fault=np.zeros(count),
            changed_links=np.zeros(n, np.int64),
            changed_duties=np.zeros(count, np.int64),
            noted=np.zeros(count, np.int64),
            old_row=np.zeros(period, np.int64),
            arrivals=np.zeros(period),
            service=np.zeros(period),
            values=np.zeros((0, period)),
        )
        self._orbit.track[:, period:-1] = net.flow[:, None]
        self._orbit.counts[k.SEED] = 1 + (seed + 1) * 1_103_515_245 % (2**31 - 2)
        self._refresh()

    @property
    def plan(self) -> Ints:
        return self._orbit.plan.copy()

    @property
    def fault(self) -> float:
        """How far a mean step is from meeting the formula; 0 when it is met."""
        return float(self._orbit.fault.sum() / self.period)

    @property
    def delay(self) -> float:
        """The mean delay of a step."""
        return float(self._orbit.track[:, -1].sum() / self.period)

    @property
    def margin(self) -> float:
        """The least robustness on the orbit."""
        return float(self._orbit.margin.min())

    def _problem(self) -> tuple[k.LinkTables, k.Duties, k.Orbit]:
        """What the kernels take. A long formula needs much scratch space, so no plan keeps any."""
        nodes = len(self._duties.program.constant) + len(self._duties.gate)
        return self._net, self._duties, self._orbit._replace(values=np.empty((nodes, self.period)))

    def _refresh(self) -> None:
        """Compute the whole orbit to full precision. Moves only approximate it."""
        orbit = self._orbit
        orbit.queue[:], orbit.queued[:] = np.arange(len(orbit.queue)), 1
        orbit.counts[k.HEAD], orbit.counts[k.WAITING] = 0, len(orbit.queue)
        k.count_late(self._net, orbit)
        k.settle(*self._problem(), 1e-12)
        orbit.totals[k.FAULT], orbit.totals[k.DELAY] = orbit.fault.sum(), orbit.track[:, -1].sum()

    def _cool(self, work: int, hot: float, cold: float, weight: float, optimise: bool) -> None:
        stages = max(_STAGES, work // _SLICE)
        for stage in range(stages):
            if self._clock.expired or not (optimise or self.fault):
                break
            temperature = hot * (cold / hot) ** (stage / (stages - 1))
            anneal(*self._problem(), work // stages, temperature, weight, optimise)
            if not (optimise or self.fault):
                self._refresh()

    def _restore(self, plan: Ints) -> None:
        self._orbit.plan[:] = plan
        self._refresh()

    def _aim(self, margin: float) -> None:
        self._orbit.totals[k.TARGET] = margin
        self._refresh()

    def repair(self, work: int) -> bool:
        """Look for a plan that meets the formula, and say whether it was found."""
        self._cool(work, 0.15, 0.01, 0.01, optimise=False)
        return not self.fault

    def shorten_delay(self, work: int, heat: float) -> None:
        """Anneal toward the least delay. A plan that meets the formula never gets worse."""
        orbit, weight = self._orbit, 0.05
        start, before = self.plan, (self.fault, self.delay)
        orbit.totals[k.BEST] = np.inf
        self._cool(work, heat * weight, 0.05 * weight, weight, optimise=True)
        self._restore(orbit.best if orbit.totals[k.BEST] < np.inf else orbit.plan)
        self.repair(work // 8)
        if (self.fault, self.delay) > before:
            self._restore(start)

    def widen_margin(self, work: int) -> None:
        """Repair the plan for ever larger margins, and keep the last that was reached."""
        if not self.repair(work) or self.margin == np.inf:
            return
        step, stop = float(self._net.flow.max()) / 8, self._orbit.counts[k.WORK] + work
        while self._orbit.counts[k.WORK] < stop and step > 1e-6 and not self._clock.expired:
            start = self.plan
            self._aim(self.margin + step)
            if not self.repair(work // 6):
                self._orbit.plan[:], step = start, step / 4
            self._aim(0.0)
