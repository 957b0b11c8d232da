"""A certified timetable as a SUMO signal plan, and as timing sheets."""

from collections.abc import Sequence

from monoenv.errors import InputError
from monoenv.pages.timing import timing_html
from monoenv.sumo.files.origin import origin_of
from monoenv.sumo.files.plans import SumoPlan, write_programs
from monoenv.sumo.study.sheets import Sheet, read_sheets
from monoenv.sumo.study.streets import streets_of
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


def timing_sheets(certificate: Certificate) -> list[Sheet]:
    return read_sheets(sumo_plan(certificate).xml, origin_of(certificate.scenario).programs)


def sheets_html(certificate: Certificate, route: Sequence[str] = ()) -> list[str]:
    """Return the parts of a page that show a certificate's plan, and what is proved of it."""
    share = origin_of(certificate.scenario).share
    proved = (
        f"This plan is proved to keep its scenario's formula in the fluid model, at {share:.1%} of "
        "the imported demand. Nothing is proved of SUMO or of the street."
    )
    sheets = timing_html(timing_sheets(certificate), streets_of(certificate.scenario), route)
    return [f"<p>{proved}</p>", *sheets]
