"""Enlarge the boxes of a certificate's cycle.

A certificate's bounds hug the worst-case orbit, which a rollout only nears step by step. Larger
boxes that the cycle still maps into each other let rollouts end within a few steps.
"""

import math
from dataclasses import replace
from itertools import product

import numpy as np

from monoenv.errors import CertificateError
from monoenv.jit import packed
from monoenv.numeric import Floats
from monoenv.stl.formula import Always, And
from monoenv.stl.normal_form import obligations
from synthesis.certificate import Certificate
from synthesis.certificate.checker import verify_bounds
from synthesis.invariant.kernels import Work, WorstCase, close_boxes

_EFFORT = 60_000_000  # variables times steps, so that the result does not depend on the machine
_FIRST_SHARE = 1 / 512
_SINGLE_SHARES = (1 / 4, 1 / 4, 1 / 8, 1 / 8, 1 / 32)


def _grown(certificate: Certificate, model: WorstCase, drives: Floats, work: Work) -> Floats:
    """Raise all variables together, then each alone, by shares of their headroom."""
    scenario = certificate.scenario
    corners = np.array(certificate.bounds[len(certificate.prefix) : -1])
    ceiling = scenario.system.ceiling
    grid = 10.0 ** min(22, 5 - math.ceil(math.log10(corners.max() or 1e-4)))
    effort, horizon, model, work = 0, model.horizon, packed(model), packed(work)

    def attempt(variables: int | slice, share: float) -> bool:
        nonlocal corners, effort
        trial = corners.copy()
        column = trial[:, variables]
        wanted = column + share * (ceiling[variables] - column.max(axis=0))
        trial[:, variables] = np.maximum(column, np.floor(wanted * grid) / grid)
        laps = close_boxes(model, drives, trial, grid, work)
        effort += abs(laps) * (trial.size + horizon * trial.shape[1])
        if laps > 0:
            corners = trial
        return laps > 0

    # Stop two doublings short of a failure, to leave spare capacity for single variables.
    share, kept = _FIRST_SHARE, [corners] * 3
    while share < 1 and attempt(slice(None), share):
        share, kept = 2 * share, [*kept[1:], corners]
    corners = kept[0] if share < 1 / 8 else kept[-1]
    for share, i in product(_SINGLE_SHARES, range(corners.shape[1])):
        if effort > _EFFORT:
            break
        attempt(i, share)
    return corners


def enlarged_corners(
    certificate: Certificate, model: WorstCase, drives: Floats, work: Work
) -> Floats:
    """Return a corner for each phase: enlarged if the checker accepts that, else as certified."""
    corners = _grown(certificate, model, drives, work)
    scenario = certificate.scenario
    lasting = [duty.formula for duty in obligations(scenario.requirement) if duty.end is None]
    empty = np.zeros(corners.shape[1])
    steady = replace(scenario, spec=Always(And(tuple(lasting))), initial_state=empty)
    # A step from the empty state puts the cycle's last control before its first, as in every lap.
    lead, bounds = certificate.cycle[-1:], np.vstack([empty, corners, corners[0]])
    try:
        verify_bounds(replace(certificate, scenario=steady, prefix=lead, bounds=bounds))
    except CertificateError:
        return np.array(certificate.bounds[len(certificate.prefix) : -1])
    return corners
