"""The certificate that a policy or a run relies on."""

from monoenv.errors import CertificateError
from monoenv.scenario import Scenario
from synthesis.certificate import Certificate
from synthesis.checker import verify


def checked_certificate(scenario: Scenario, certificate: Certificate | None) -> Certificate:
    """Verify that a certificate holds for a scenario, or synthesise one if none is given."""
    if certificate is None:
        from synthesis.auto import synthesize

        return synthesize(scenario).require()
    if certificate.scenario.fingerprint != scenario.fingerprint:
        raise CertificateError(f"the certificate was not made for the scenario {scenario.name!r}")
    verify(certificate)
    if (scenario.initial_state > certificate.bounds[0]).any():
        raise CertificateError(f"the certificate does not cover the start of {scenario.name!r}")
    return certificate
