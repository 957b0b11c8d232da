"""The certificate that a policy or a run relies on."""

from monoenv.errors import CertificateError
from monoenv.scenario import Scenario
from synthesis.certificate import Certificate
from synthesis.certificate.bounds import certify
from synthesis.certificate.checker import verify
from synthesis.invariant import InvariantSet


def checked_certificate(scenario: Scenario, certificate: Certificate | None) -> Certificate:
    """Verify that a certificate holds for a scenario, or synthesise one if none is given.

    The scenario may start anywhere that a shield could take over from.
    """
    if certificate is None:
        from synthesis.auto import synthesize

        return synthesize(scenario).require()
    if certificate.scenario.fingerprint != scenario.fingerprint:
        raise CertificateError(f"the certificate was not made for the scenario {scenario.name!r}")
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
