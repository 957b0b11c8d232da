"""Search the cycles of any system, knowing nothing of it but its worst-case runs."""

from collections.abc import Iterable

import numpy as np

from monoenv.numeric import Floats
from monoenv.systems.controls import CLEAR, ControlSpace
from synthesis.certificate import Certificate
from synthesis.search.closing import checked
from synthesis.search.runs import Runs, Score

_FIRST_WORK = 1_000_000  # for each step of the controls
_ROUND_WORK = 250_000_000
_SURVIVORS = (6, 2)


def _taking_turns(space: ControlSpace, period: int) -> Floats:
    """Return a cycle in which the options of each choice take equal turns, at half levels."""
    cycle = np.tile(space.highest / 2, (period, 1))
    for c, choice in enumerate(space.choices):
        turns = max(min(len(choice.options), period // (choice.min_dwell + choice.clearance)), 1)
        held = np.arange(period) * turns // period
        cycle[:, c] = np.where(held == np.roll(held, choice.clearance), held, CLEAR)
    return cycle


def search_runs(runs: Runs, periods: Iterable[int], effort: float) -> Certificate | None:
    """Return the first certificate found or, given an objective, the best."""
    space, round_work = runs.scenario.system.controls, int(effort * _ROUND_WORK)
    pool: list[tuple[Score, int, int, Floats]] = []

    def advance(controls: Floats, prefix: int, work: int) -> Certificate | None:
        controls = runs.improve(controls, prefix, work)
        fault, cost = runs.score(controls, prefix)
        if not fault and runs.objective == "feasibility":
            return checked(runs, controls, prefix)
        pool.append((Score(fault, round(cost, 7)), len(controls), prefix, controls))
        return None

    def ranked() -> list[tuple[Floats, int]]:
        return [(entry[3], entry[2]) for entry in sorted(pool, key=lambda entry: entry[:3])]

    for period in periods:
        for prefix in sorted({0, runs.transient}):
            controls = _taking_turns(space, period)[np.arange(-prefix, period) % period]
            work = min(_FIRST_WORK * len(controls), round_work // 16)
            if certificate := advance(controls, prefix, work):
                return certificate
        if runs.clock.expired:
            break
    for survivors in _SURVIVORS:
        leaders = ranked()[:survivors]
        pool.clear()
        for controls, prefix in leaders:
            if certificate := advance(controls, prefix, round_work // survivors):
                return certificate
    return next(filter(None, (checked(runs, *entry) for entry in ranked())), None)
