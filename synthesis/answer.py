"""What synthesis answers."""

from dataclasses import dataclass
from typing import Literal

from monoenv.errors import CertificateError
from synthesis.certificate import Certificate


@dataclass(frozen=True)
class Answer:
    """Yes with a certificate, no with a proof, or undecided.

    Attributes:
        status: "certified", "infeasible" or "undecided".
        reason: One sentence for a person. For "infeasible" it says what the proof covers.
        method: What decided it: "flow balance", "search" or "milp".
        certificate: Verified, and present exactly when the status is "certified".
        all_periods: Whether an "infeasible" covers every period, and not only those asked for.
        bottleneck: The junction or link that flow balance blames.
        objective: The value of the objective, if one was optimised.
    """

    status: Literal["certified", "infeasible", "undecided"]
    reason: str
    method: str
    certificate: Certificate | None = None
    all_periods: bool = False
    bottleneck: str | None = None
    objective: float | None = None

    def require(self) -> Certificate:
        """Return the certificate, or raise `CertificateError` with the reason."""
        if self.certificate is None:
            raise CertificateError(f"no certificate ({self.status}): {self.reason}")
        return self.certificate
