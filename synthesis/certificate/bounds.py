"""Turn proposed controls into a certificate, by computing bounds that close exactly."""

import math
from fractions import Fraction

import numpy as np
from numpy.typing import ArrayLike

from monoenv.errors import CertificateError
from monoenv.numeric import Floats, Ints, exact, float_above, floats, ints
from monoenv.scenario import Scenario
from synthesis.certificate.certificate import Certificate
from synthesis.certificate.checker import StepError, verify

_PLACES = 9
_MAX_LAPS = 20_000
_MAX_EXACT_WORK = 400_000  # state components, summed over the exact steps of one attempt
_MAX_UNROLLED_LAPS = 64


def _unit_powers(states: Floats) -> Ints:
    """Return the power of ten by which each variable's numbers lie outside the everyday range.

    That is from 0.01 to 100,000. Grids and margins move with it, so that no unit is favoured.
    """
    size = np.nan_to_num(states).max(axis=0)
    power = np.log10(np.where(size > 0, size, size.max() or 1.0))
    outside = np.minimum(np.floor(power) + 2, 0) + np.maximum(np.ceil(power) - 5, 0)
    return ints(np.clip(outside, -100, 100))


def _lap_end(scenario: Scenario, start: Floats, cycle: Floats) -> Floats:
    states = scenario.system.worst_run(start, cycle, scenario.demand_bound, cycle[-1])[0]
    return np.asarray(states[-1])


def _run(
    scenario: Scenario, start: Floats, controls: Floats, powers: Ints, before: Floats | None
) -> Floats:
    """Return the worst-case states, computed exactly and each rounded up to a decimal grid."""
    demand = [exact(w) for w in scenario.demand_bound]
    grids = [10 ** (_PLACES - min(power, 0)) for power in powers.tolist()]
    states = [start]
    for u in controls:
        after = scenario.system.exact_step_after(
            before, [exact(x) for x in states[-1].tolist()], [exact(v) for v in u], demand
        )
        before = u
        rounded = (Fraction(math.ceil(x * g), g) for x, g in zip(after, grids, strict=True))
        states.append(floats(map(float_above, rounded)))
    return np.array(states)


def _settled(scenario: Scenario, start: Floats, cycle: Floats, powers: Ints, pad: float) -> Floats:
    """Estimate the least state above `start` that a lap of the cycle does not raise.

    `pad` units are added after each lap, to leave room for rounding.
    """
    system, x, unit = scenario.system, start, 10.0**powers
    room, limit = pad * unit, system.ceiling + 1e-6 * unit
    for _ in range(_MAX_LAPS):
        after = np.maximum(x, _lap_end(scenario, x, cycle) + room)
        rise, x = np.max((after - x) / unit), after
        if rise <= max(1e-12, pad / 100) or (x > limit).any():
            break
    return np.maximum(start, floats(map(round, x.tolist(), (_PLACES - powers).tolist())))


def _closed_loop(scenario: Scenario, start: Floats, cycle: Floats, powers: Ints) -> Floats:
    """Return bounds for a lap from above `start`: the tightest, or else with room to spare.

    If neither closes, the tightest is returned, for the checker to say why.
    """
    laps = max(3, min(200, _MAX_EXACT_WORK // (len(cycle) * len(start))))
    attempts = []
    for pad in (0.0, 1e-6):
        x = _settled(scenario, start, cycle, powers, pad)
        for _ in range(laps):
            states = _run(scenario, x, cycle, powers, cycle[-1])
            if (states[-1] <= x).all():
                return states
            if (states[1:] > scenario.system.ceiling).any():
                break
            x = np.maximum(x, states[-1])
        attempts.append(states)
        if (states[1:] > scenario.system.ceiling + 1e-6 * 10.0**powers).any():
            break
    return attempts[0]


def _worth_unrolling(
    scenario: Scenario, start: Floats, cycle: Floats, powers: Ints, *, in_cycle: bool
) -> bool:
    """Whether the run is still on its way to an orbit, and has not overflowed.

    A run that only rises tends to the cycle's bounds, so a failure among those would stay.
    """
    after = _lap_end(scenario, start, cycle)
    change = start - after if in_cycle else np.abs(after - start)
    return bool((change > 1e-7 * 10.0**powers).any() and (after <= scenario.system.ceiling).all())


def certify(scenario: Scenario, prefix: ArrayLike, cycle: ArrayLike) -> Certificate:
    """Return a verified certificate for `prefix` followed by `cycle` for ever.

    Controls are rows as in `info["applied"]`. The cycle's bounds cover the state at which it
    starts; if that is too coarse, laps of the cycle are moved into the prefix. Where junctions
    lose time at a change, so is its first step, unless it follows the same phases in every lap.

    Raises:
        CertificateError: With the checker's reason, if the controls cannot be certified.
    """
    controls = scenario.system.controls
    lead, loop = (
        controls.checked(rows).reshape(-1, len(controls))
        if np.size(rows)
        else np.zeros((0, len(controls)))
        for rows in (prefix, cycle)
    )
    costly = controls.costly
    if len(loop) and costly and not (len(lead) and (lead[-1] == loop[-1])[costly].all()):
        lead, loop = np.vstack([lead, loop[0]]), np.roll(loop, -1, axis=0)
    evidence = scenario.system.monotonicity
    _ = scenario.requirement  # a formula that no certificate can prove is bad input, not a "no"

    def checked(lead: Floats, bounds: Floats) -> Certificate:
        certificate = Certificate(scenario, lead, loop, bounds, evidence)
        verify(certificate)
        return certificate

    start, opening = scenario.initial_state, np.vstack([lead, loop, loop])
    powers = _unit_powers(scenario.system.worst_run(start, opening, scenario.demand_bound)[0])
    head = _run(scenario, start, lead, powers, None)
    if not len(loop):
        return checked(lead, head)
    failures = []
    laps = 0
    while True:
        try:
            lap = _closed_loop(scenario, head[-1], loop, powers)
            return checked(lead, np.vstack([head[:-1], lap]))
        except StepError as error:
            failures.append(error)
        in_cycle = failures[-1].args[0] >= max(1, len(lead))  # step 0 also holds what is due once
        more = max(1, laps)
        laps += more
        if laps > _MAX_UNROLLED_LAPS or not _worth_unrolling(
            scenario, head[-1], loop, powers, in_cycle=in_cycle
        ):
            raise failures[0]
        extra = np.tile(loop, (more, 1))
        lead = np.vstack([lead, extra])
        head = np.vstack([head, _run(scenario, head[-1], extra, powers, loop[-1])[1:]])


def try_certify(scenario: Scenario, controls: Floats, prefix: int) -> Certificate | None:
    """Like `certify`, for controls of which all after `prefix` repeat. None if they fail."""
    try:
        return certify(scenario, controls[:prefix], controls[prefix:])
    except CertificateError:
        return None
