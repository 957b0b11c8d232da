"""A certified timetable as a SUMO signal plan."""

from monoenv.errors import InputError
from monoenv.sumo.files.origin import origin_of
from monoenv.sumo.files.plans import SumoPlan, write_programs
from synthesis.certificate import Certificate
from synthesis.certificate.verified import verify_once


def sumo_plan(certificate: Certificate) -> SumoPlan:
    """Return a certificate's timetable for SUMO. Its step 0 falls where the import began.

    Raises:
        CertificateError: If the certificate does not hold.
        InputError: If its scenario was not imported from SUMO, or it has no cycle.
    """
    origin = origin_of(certificate.scenario)
    if not (period := certificate.period):
        raise InputError("the certificate has no cycle, and a signal program must repeat")
    if origin.network.meters:
        raise InputError("a signal plan cannot hold the rates of meters: import with meters=False")
    verify_once(certificate)
    controls = [certificate.control(k) for k in range(len(certificate.prefix) + 4 * period)]
    return write_programs(origin, controls, len(certificate.prefix), period)
