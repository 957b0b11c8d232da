"""The certificates of an experiment, found once and kept for when it resumes."""

from dataclasses import dataclass
from typing import Any, Self

from monoenv.errors import InputError
from monoenv.scenario import Scenario
from synthesis.certificate import Certificate
from synthesis.certificate.verified import verify_once
from synthesis.purpose import certificate_for


@dataclass(frozen=True)
class Proofs:
    """What is certified about a scenario.

    Attributes:
        shield: The certificate that `Shield` finds by itself.
        timetable: The one of least delay, which the timetable and MPC follow.
        share: The part of the demand that they cover, at which an experiment in the model runs.
        note: Why the share is below 1.
    """

    shield: Certificate
    timetable: Certificate
    share: float = 1.0
    note: str = ""

    def to_data(self) -> dict[str, Any]:
        return vars(self) | {"shield": self.shield.to_data(), "timetable": self.timetable.to_data()}

    @classmethod
    def from_data(cls, data: dict[str, Any]) -> Self:
        shield, timetable = (Certificate.from_data(data[key]) for key in ("shield", "timetable"))
        verify_once(shield)
        verify_once(timetable)
        return cls(shield, timetable, data["share"], data["note"])


def prove(scenario: Scenario, *, in_sumo: bool = False) -> Proofs:
    """Certify a scenario, or else the largest share of its demand that can be."""
    if scenario.once:
        raise InputError(f"the formula of {scenario.name!r} is due once, so nothing can shield it")
    found, note = certificate_for(scenario, "shield", partly=True), ""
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
    timetable = certificate_for(scenario, "mpc", partly=True).certificate
    return Proofs(found.certificate, timetable, found.share, note)
