"""The certificate that a policy or a run relies on."""

from dataclasses import dataclass, replace

import numpy as np

from agents.matching import difference
from monoenv.errors import CertificateError, UndecidedError
from monoenv.recent import remembered
from monoenv.scenario import Scenario
from synthesis.certificate import Certificate
from synthesis.certificate.bounds import certify
from synthesis.certificate.checker import verify
from synthesis.invariant import InvariantSet

_KEPT = 8


@dataclass(frozen=True)
class Share:
    """A certificate for a `part` of a scenario's demand, and the `reason` if that is not all."""

    certificate: Certificate
    part: float = 1.0
    reason: str = ""

    @property
    def words(self) -> str:
        name = self.certificate.scenario.name
        return f"{100 * self.part:.4g}% of the demand of {name} is certified in its model"


_shares: dict[str, Share] = {}


def largest_share(scenario: Scenario) -> Share:
    """Certify a scenario, or else the largest share of its demand that can be."""
    from synthesis.auto import synthesize
    from synthesis.capacity import find_capacity

    answer = synthesize(scenario)
    if answer.certificate is not None:
        return Share(answer.certificate)
    found = find_capacity(scenario)
    if (proof := found.certificate) is None:
        refusal = CertificateError if found.cap == 0 else UndecidedError
        raise refusal(f"no share of the demand could be certified: {answer.reason}")
    if found.certified >= 1:  # what carries more demand carries this too
        return Share(certify(scenario, proof.prefix, proof.cycle))
    return Share(proof, found.certified, answer.reason)


def same_but_for_demand(one: Scenario, other: Scenario) -> bool:
    return one.system.demand_names == other.system.demand_names and (
        replace(one, demand_bound=other.demand_bound).fingerprint == other.fingerprint
    )


def share_for(scenario: Scenario, certificate: Certificate | None) -> Share:
    """Return what a certificate covers of a city in SUMO. With none, find one, once a process."""
    if certificate is None:
        return remembered(_shares, scenario.fingerprint, lambda: largest_share(scenario), _KEPT)
    theirs, ours = certificate.scenario, scenario.demand_bound
    if not same_but_for_demand(theirs, scenario):
        raise CertificateError(
            f"the certificate was not made for the model of {scenario.name!r} as it is imported "
            f"here: {difference(theirs, scenario, demand=False)}. Give the city the certificate's "
            "options, or leave out the certificate, and one is found"
        )
    verify(certificate)
    part = np.min(theirs.demand_bound[ours > 0] / ours[ours > 0], initial=1.0)
    return Share(certificate, round(float(part), 9))


def checked_certificate(scenario: Scenario, certificate: Certificate | None) -> Certificate:
    """Verify that a certificate holds for a scenario, or synthesise one if none is given.

    The scenario may start anywhere that a shield could take over from.
    """
    if certificate is None:
        from synthesis.auto import synthesize

        return synthesize(scenario).require()
    if certificate.scenario.fingerprint != scenario.fingerprint:
        raise CertificateError(
            f"the certificate was not made for the scenario {scenario.name!r}: "
            + difference(certificate.scenario, scenario)
        )
    verify(certificate)
    start = scenario.initial_state
    if (start > certificate.bounds[0]).any() and (
        not certificate.period or InvariantSet(certificate).backup(start, time=0) is None
    ):
        raise CertificateError(
            f"the certificate does not cover the start of {scenario.name!r}, and from no phase "
            "does its cycle lead that start back safely"
        )
    return certificate


def as_timetable(scenario: Scenario, certificate: Certificate) -> Certificate:
    """Return a certificate that the same controls, with no feedback, hold from this start."""
    if (scenario.initial_state <= certificate.bounds[0]).all():
        return certificate
    try:
        return certify(scenario, certificate.prefix, certificate.cycle)
    except CertificateError as error:
        raise CertificateError(
            f"the timetable does not cover the start of {scenario.name!r}: {error}"
        ) from None
