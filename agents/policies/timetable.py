"""The certificate that the policies `timetable` and `mpc` follow, unless they are given one."""

from monoenv.recent import remembered
from monoenv.scenario.file import scenario_text
from synthesis.certificate import Certificate

_KEPT = 8
_found: dict[str, Certificate] = {}


def least_delay(certificate: Certificate) -> Certificate:
    """Return the certificate of least delay that the search finds for the same scenario."""
    from synthesis.auto import synthesize

    def find() -> Certificate:
        return synthesize(certificate.scenario, objective="delay").certificate or certificate

    return remembered(_found, scenario_text(certificate.scenario), find, _KEPT)
