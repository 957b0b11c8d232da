"""The certificates of an experiment, found once and kept for when it resumes."""

from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple, Self

from monoenv.errors import InputError
from monoenv.scenario import Scenario
from synthesis.certificate import Certificate
from synthesis.certificate.verified import verify_once
from synthesis.purpose import certificate_for


class Needs(NamedTuple):
    """Which certificates are wanted."""

    shield: bool
    timetable: bool


BOTH = Needs(shield=True, timetable=True)


@dataclass(frozen=True)
class Proofs:
    """What is certified about a scenario. In SUMO, a certificate that no one needs is None.

    Attributes:
        shield: The certificate that `Shield` finds by itself.
        timetable: The one of least delay, which the timetable and MPC follow.
        share: The part of the demand that they cover, at which an experiment in the model runs.
        note: Why the share is below 1.
    """

    shield: Certificate | None
    timetable: Certificate | None
    share: float = 1.0
    note: str = ""

    @property
    def certificates(self) -> dict[str, Certificate | None]:
        return {"shield": self.shield, "timetable": self.timetable}

    def to_data(self) -> dict[str, Any]:
        return vars(self) | {key: own and own.to_data() for key, own in self.certificates.items()}

    @classmethod
    def from_data(cls, data: dict[str, Any]) -> Self:
        shield, timetable = (
            data[key] and Certificate.from_data(data[key]) for key in ("shield", "timetable")
        )
        for certificate in filter(None, (shield, timetable)):
            verify_once(certificate)
        return cls(shield, timetable, data["share"], data["note"])


def prove(scenario: Scenario, *, in_sumo: bool = False, needs: Needs = BOTH) -> Proofs:
    """Certify a scenario, or else the largest share of its demand that can be."""
    if not any(needs):
        return Proofs(None, None)
    if scenario.once and not scenario.system.signed:
        raise InputError(f"the formula of {scenario.name!r} is due once, so nothing can shield it")
    find = partial(certificate_for, scenario, partly=True, thorough=not in_sumo)
    found, note = find("shield"), ""
    if found.share < 1 and in_sumo:
        note = (
            f"Only {found.words}, so the shield and the timetable use that. SUMO runs all of the "
            f"demand. {found.reason}"
        )
    elif found.share < 1:
        note = (
            f"The full demand of {scenario.name} could not be certified, so every figure here "
            f"is for {100 * found.share:.4g}% of it. {found.reason}"
        )
    timetable = find("mpc").certificate if needs.timetable else None
    return Proofs(found.certificate, timetable, found.share, note)
