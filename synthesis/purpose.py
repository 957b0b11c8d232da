"""The certificate for a scenario and a purpose: the one given, if it fits, or one that is found."""

import json
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from monoenv.errors import CertificateError, UndecidedError
from monoenv.files.cache import digest_of
from monoenv.progress import working
from monoenv.recent import remembered
from monoenv.scenario import Scenario
from monoenv.scenario.schema import scenario_to_data
from synthesis.answer import Answer
from synthesis.certificate import Certificate
from synthesis.certificate.bounds import certify
from synthesis.certificate.difference import difference, same_but_for_demand
from synthesis.certificate.verified import verify_once
from synthesis.invariant import InvariantSet

Purpose = Literal["shield", "mpc", "timetable"]

_KEPT = 16
_BRIEF = 0.1  # of the search's usual effort


@dataclass(frozen=True)
class Certified:
    """A certificate for a `share` of a scenario's demand, and the `reason` if that is not all."""

    certificate: Certificate
    share: float = 1.0
    reason: str = ""

    @property
    def words(self) -> str:
        name = self.certificate.scenario.name
        return f"{100 * self.share:.4g}% of the demand of {name} is certified in its model"


_kept: dict[str, Certified] = {}


def certificate_for(
    scenario: Scenario,
    purpose: Purpose,
    given: Certificate | None = None,
    *,
    partly: bool = False,
    any_start: bool = False,
    thorough: bool = False,
) -> Certified:
    """Return a verified certificate. One that was found is cached, and each process verifies it.

    Args:
        purpose: A "shield" takes the first that is found; "mpc" and "timetable" the one of least
            delay. A timetable has no feedback, so it must hold from the scenario's own start.
            Equations have one certificate for all three.
        partly: Whether a share of the demand will do, as for a city in SUMO.
        any_start: Whether the start may be one that the given cycle cannot take over from.
        thorough: Whether that share is the largest that can be found, which may take minutes.
            Otherwise a brief search settles it, since no proof covers SUMO anyway.

    Raises:
        CertificateError: If the given one is for another scenario or does not hold, or none exists.
    """
    if given is None:
        partly &= not scenario.system.signed
        least_delay = purpose != "shield" and not scenario.system.signed
        found = _found(scenario, partly, partly and not thorough, least_delay=least_delay)
    else:
        found = Certified(given, _share(given.scenario, scenario, partly))
    verify_once(proof := found.certificate)
    start = scenario.initial_state
    if scenario.system.signed and not any_start:
        return Certified(_from_its_start(proof, scenario))
    if any_start or (start <= proof.bounds[0]).all():
        return found
    if not partly and (not proof.period or InvariantSet(proof).backup(start, time=0) is None):
        raise CertificateError(
            f"the certificate does not cover the start of {scenario.name!r}, and from no phase "
            "does its cycle lead that start back safely"
        )
    if purpose != "timetable":
        return found
    try:
        return Certified(certify(scenario, proof.prefix, proof.cycle))
    except CertificateError as error:
        raise CertificateError(
            f"the timetable does not cover the start of {scenario.name!r}: {error}"
        ) from None


def _from_its_start(proof: Certificate, scenario: Scenario) -> Certificate:
    """Return a certificate for equations as one for a scenario that may start elsewhere."""
    if np.array_equal(proof.scenario.initial_state, scenario.initial_state):
        return proof
    try:
        verify_once(moved := replace(proof, scenario=scenario))
    except CertificateError as error:
        raise CertificateError(
            f"the certificate does not cover the start of {scenario.name!r}: {error}"
        ) from None
    return moved


def _share(theirs: Scenario, ours: Scenario, partly: bool) -> float:
    """Return the share of our demand that a certificate for their scenario covers."""
    if theirs.fingerprint == ours.fingerprint:
        return 1.0
    if not partly:
        raise CertificateError(
            f"the certificate was made for another scenario than {ours.name!r}: "
            + difference(theirs, ours)
        )
    if not same_but_for_demand(theirs, ours):
        raise CertificateError(
            f"the certificate was not made for the model of {ours.name!r} as it is imported "
            f"here: {difference(theirs, ours, demand=False)}. Give the city the certificate's "
            "options, or leave out the certificate, and one is found"
        )
    used = ours.demand_bound > 0
    return round(float(np.min(theirs.demand_bound[used] / ours.demand_bound[used], initial=1.0)), 9)


def _found(scenario: Scenario, partly: bool, brief: bool, *, least_delay: bool) -> Certified:
    @working(
        f"finding the best timetable for {scenario.name}"
        if least_delay
        else f"certifying {scenario.name}"
    )
    def find() -> Certified:
        from synthesis.auto import synthesize
        from synthesis.search.cycles import searchable

        if least_delay:
            first = _found(scenario, partly, brief, least_delay=False)
            best = synthesize(first.certificate.scenario, objective="delay").certificate
            return replace(first, certificate=best or first.certificate)
        if brief and searchable(scenario):
            with suppress(UndecidedError):
                answer = synthesize(scenario, method="search", effort=_BRIEF)
                return _largest_share(scenario, answer, _BRIEF)
        answer = synthesize(scenario)
        return _largest_share(scenario, answer, 1.0) if partly else Certified(answer.require())

    def holds(found: Certified) -> bool:
        try:
            verify_once(found.certificate)
        except CertificateError:
            return False
        wanted = scenario if found.share == 1 else scenario.with_demand(found.share)
        return found.certificate.scenario.fingerprint == wanted.fingerprint

    data = json.dumps(scenario_to_data(scenario), default=repr)
    key = digest_of([data.encode()], partly, brief, least_delay)
    ours = type(scenario.system).__module__.startswith("monoenv.")  # or no digest covers its code
    return remembered(_kept, key, find, _KEPT, module=__name__ if ours else None, holds=holds)


def _largest_share(scenario: Scenario, full: Answer, effort: float) -> Certified:
    from synthesis.capacity import find_capacity

    if full.certificate:
        return Certified(full.certificate)
    with working("searching for a share of its demand") as work:

        def tell(scale: float, certified: bool) -> None:
            if certified:
                work.what = f"searching for a share of its demand above {scale:g}"

        found, reason = find_capacity(scenario, progress=tell, effort=effort), full.reason
    if (proof := found.certificate) is None:
        refusal = CertificateError if found.cap == 0 else UndecidedError
        raise refusal(f"no share of the demand could be certified: {reason}")
    if found.certified >= 1:  # what carries more demand carries this too
        return Certified(certify(scenario, proof.prefix, proof.cycle))
    return Certified(proof, found.certified, reason)
