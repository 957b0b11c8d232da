"""From a cycle that works once it has settled, to a certificate from the initial state."""

import numpy as np

from monoenv.errors import CertificateError
from monoenv.numeric import Floats
from synthesis.bounds import certify
from synthesis.certificate import Certificate
from synthesis.search.runs import Runs

_LEAD_WORK = 100_000_000


def checked(runs: Runs, controls: Floats, prefix: int = 0) -> Certificate | None:
    """Certify controls of which all after `prefix` repeat, if they pass in floating point first."""
    if runs.score(controls, prefix).fault:
        return None
    try:
        return certify(runs.scenario, controls[:prefix], controls[prefix:])
    except CertificateError:
        return None


def closed(runs: Runs, cycle: Floats) -> Certificate | None:
    """Certify a cycle as it is, from another of its steps, or after a prefix found for it."""
    if (certificate := checked(runs, cycle)) or not runs.transient:
        return certificate
    turns = (np.roll(cycle, -k, axis=0) for k in range(len(cycle)))
    cycle = min(turns, key=lambda turn: runs.score(turn, 0).fault)
    laps = -(-runs.transient // len(cycle))
    for lead in (0, laps, 4 * laps):
        controls, prefix = np.tile(cycle, (lead + 1, 1)), lead * len(cycle)
        if prefix:
            controls = runs.improve(controls, prefix, _LEAD_WORK, free=prefix)
        if certificate := checked(runs, controls, prefix):
            return certificate
    return None
