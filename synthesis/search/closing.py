"""From a cycle that works once it has settled, to a certificate from the initial state."""

import numpy as np

from monoenv.numeric import Floats
from monoenv.systems.controls import CLEAR, ControlSpace
from synthesis.certificate import Certificate
from synthesis.certificate.bounds import try_certify
from synthesis.search.runs import Runs

_LEAD_WORK = 100_000_000


def checked(runs: Runs, controls: Floats, prefix: int = 0) -> Certificate | None:
    """Certify controls of which all after `prefix` repeat, if they pass in floating point first."""
    fault = runs.score(controls, prefix).fault
    return None if fault else try_certify(runs.scenario, controls, prefix)


def entered(cycle: Floats, space: ControlSpace) -> tuple[Floats, int]:
    """Return controls that lead into a cycle within the timing rules, and their prefix's length.

    A cycle may begin in the last steps of a phase. At step 0 those would be too short a green, so
    the next phase starts early instead.
    """
    lead, prefix = cycle.copy(), 0
    for c, dwell, _ in space.timing.tolist():
        column = cycle[:, c]
        switches = np.flatnonzero(column[1:] != column[:-1]) + 1
        if column[0] != CLEAR and len(switches) and switches[0] < dwell:
            start = next(int(t) for t in switches if column[t] != CLEAR)
            lead[:start, c], prefix = column[start], max(prefix, start)
    return np.vstack([lead[:prefix], np.roll(cycle, -prefix, axis=0)]), prefix


def closed(runs: Runs, cycle: Floats) -> Certificate | None:
    """Certify a cycle as it is, from another of its steps, or after a prefix found for it."""
    space, period = runs.scenario.system.controls, len(cycle)
    if not runs.transient and not len(space.timing):
        return checked(runs, cycle)
    turns = (entered(np.roll(cycle, -k, axis=0), space) for k in range(period))
    controls, prefix = min(turns, key=lambda turn: (runs.score(*turn).fault, turn[1]))
    laps = -(-max(runs.transient, 1) // period)
    for more in (0, laps, 3 * laps):
        controls = np.vstack([controls, np.tile(controls[prefix:], (more, 1))])
        if prefix := prefix + more * period:
            controls = runs.improve(controls, prefix, _LEAD_WORK, free=prefix)
        if certificate := checked(runs, controls, prefix):
            return certificate
    return None
