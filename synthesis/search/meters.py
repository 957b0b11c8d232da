"""Make a timetable's meters as plain as they can be."""

import numpy as np

from synthesis.certificate import Certificate
from synthesis.certificate.bounds import try_certify
from synthesis.search.runs import Runs
from synthesis.search.tables import meter_rates

_STRIDE = 3  # through the rates of the annealer


def steadied(runs: Runs, certificate: Certificate) -> Certificate:
    """Give each meter its highest constant rate that loses nothing, if it has one.

    Annealing leaves noise in a meter that does not matter under the demand bound.
    """
    space, prefix = runs.scenario.system.controls, len(certificate.prefix)
    given = controls = np.vstack([certificate.prefix, certificate.cycle])
    cost = runs.score(controls, prefix).cost
    for c, level in enumerate(space.levels, len(space.choices)):
        for rate in meter_rates(level.maximum)[::-_STRIDE]:
            trial = controls.copy()
            trial[:, c] = rate
            if (trial == controls).all() or runs.score(trial, prefix) <= (0.0, cost + 1e-9):
                controls = trial
                break
    if (controls == given).all():
        return certificate
    return try_certify(runs.scenario, controls, prefix) or certificate
