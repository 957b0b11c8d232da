"""Whether a certificate holds only because the model cuts a variable off at its `state_bound`.

A cut does no harm if the formula holds with all that the variable can affect taken as infinite
from then on. That is tried on the certificate, and then on the same controls under higher bounds.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from monoenv.errors import CertificateError, InputError
from monoenv.limits import MAX_MAGNITUDE
from monoenv.numeric import exact
from monoenv.systems.affine.piecewise import PiecewiseAffineSystem
from monoenv.systems.affine.switched import SwitchedSystem
from synthesis.certificate.bounds import certify
from synthesis.certificate.certificate import Certificate
from synthesis.certificate.checker import check_formula

_Marks = NDArray[np.bool_]

_HEADROOM = 100


def _affects(system: PiecewiseAffineSystem, certificate: Certificate) -> _Marks:
    """Mark at [j, i] whether variable j can ever change variable i, under these controls."""
    n, controls = len(system.variables), np.vstack([certificate.prefix, certificate.cycle])
    reach = np.eye(n, dtype=np.bool_)
    for setting in np.unique(controls[:, : len(system.choices)], axis=0):
        tested, rows, total = np.zeros(n, np.bool_), [], False
        for piece, needs in zip(system.pieces, system.conditions, strict=True):
            if not total and all(setting[c] == option for c, option in needs.items()):
                reach |= np.array(piece.A).T != 0
                tested |= np.array([row[:n] for row in piece.H]).reshape(-1, n).any(axis=0)
                rows.append(np.column_stack([piece.A, piece.B, piece.E, piece.c]))
                total = not piece.h
        reach[tested] |= np.ptp(rows, axis=0).any(axis=1) if total else True
    for _ in range(n.bit_length()):
        reach = reach @ reach
    return reach


def _at_bound(certificate: Certificate) -> _Marks:
    """Mark, for each step but the first, the variables that may have been cut."""
    return certificate.bounds[1:] >= certificate.scenario.system.ceiling


def _holds_uncut(certificate: Certificate, free: _Marks, affects: _Marks) -> bool:
    cut, lead = _at_bound(certificate) & free, len(certificate.prefix)
    unknown = np.logical_or.accumulate(np.vstack([np.zeros_like(free), cut])) @ affects
    unknown[lead:] = unknown[-1]  # a later lap follows every cut
    bounds = [
        [math.inf if lost else exact(x) for x, lost in zip(state, marks, strict=True)]
        for state, marks in zip(certificate.bounds.tolist(), unknown, strict=True)
    ]
    try:
        check_formula(certificate, bounds, certificate.scenario.requirement)
    except CertificateError:
        return False
    return True


def clipped_variables(certificate: Certificate) -> tuple[str, ...]:
    """Return the variables on whose `state_bound` the proof in a valid certificate rests."""
    scenario, system = certificate.scenario, certificate.scenario.system
    system = system.piecewise if isinstance(system, SwitchedSystem) else system
    if not isinstance(system, PiecewiseAffineSystem):
        return ()
    needed = np.array(_at_bound(certificate).any(axis=0))
    if not needed.any():
        return ()
    affects, higher = _affects(system, certificate), system.ceiling * _HEADROOM

    def holds(free: _Marks) -> bool:
        if _holds_uncut(certificate, free, affects):
            return True
        tops = np.where(free, np.minimum(higher, MAX_MAGNITUDE), system.ceiling)
        roomy = replace(scenario, system=replace(system, state_bound=tuple(tops.tolist())))
        try:
            return _holds_uncut(
                certify(roomy, certificate.prefix, certificate.cycle), free, affects
            )
        except (CertificateError, InputError):  # out there, it may not even be monotone
            return False

    for i in np.flatnonzero(needed):
        needed[i] = False
        needed[i] = not holds(~needed)
    return tuple(name for name, cut in zip(system.variables, needed, strict=True) if cut)


def clipping_words(variables: Sequence[str]) -> str:
    """Return the sentence that must go with a result that rests on these variables' bounds."""
    if not variables:
        return ""
    return (
        f"This rests on state_bound, at which the model cuts off {', '.join(variables)}: nothing "
        "is proved for a system that can go higher. Unless yours saturates there, raise the bound."
    )
