"""What synthesis answers."""

from dataclasses import dataclass
from typing import Literal, get_args

from monoenv.errors import CertificateError, UndecidedError
from synthesis.certificate import Certificate
from synthesis.certificate.clipping import clipped_variables

Grounds = Literal["arithmetic", "intervals", "flow balance", "enumeration", "solver"]
"""What a no rests on, from the surest to the least sure."""


def weakest(*grounds: Grounds) -> Grounds:
    """Return what a proof rests on that needs all of these."""
    return max(grounds, key=get_args(Grounds).index, default="flow balance")


def prover(grounds: Grounds, solver: str) -> str:
    """Return the subject of a sentence such as "... proved that"."""
    return solver if grounds == "solver" else f"exact {grounds}"


def grounds_sentence(grounds: Grounds) -> str:
    if grounds == "solver":
        return "This rests on a solver's word, in floating point, and was not checked exactly."
    if grounds == "intervals":
        return "This rests on interval arithmetic, rounded outward."
    return f"This rests on exact {grounds}."


@dataclass(frozen=True)
class Answer:
    """Yes with a certificate, no with a proof, or undecided.

    Attributes:
        status: "certified", "infeasible" or "undecided".
        reason: One sentence for a person. For "infeasible" it says what the proof covers.
        method: What decided it: the "start", "flow balance", "search" or "milp". For equations
            the "start", a "cycle", "feedback", or the "reachable" states.
        certificate: Verified, and present exactly when the status is "certified".
        all_periods: Whether an "infeasible" covers every period, and not only those asked for.
        bottleneck: The junction or link at which flow balance fails.
        objective: The value of the objective, if one was optimised.
        rests_on: For "infeasible": exact "arithmetic" on the initial state, exact "flow balance",
            exact "enumeration" of the controls, "intervals" that are rounded outward, or the word
            of a "solver". A proof in several parts names the least sure.
        only_for_bound: Whether an "infeasible" under tolerances was shown only for their worst-case
            bound. No certificate exists, but every real network within them may have a controller.
    """

    status: Literal["certified", "infeasible", "undecided"]
    reason: str
    method: str
    certificate: Certificate | None = None
    all_periods: bool = False
    bottleneck: str | None = None
    objective: float | None = None
    rests_on: Grounds | None = None
    only_for_bound: bool = False

    @property
    def clipped(self) -> tuple[str, ...]:
        """The variables on whose `state_bound` a yes rests: the model cuts them off there."""
        return clipped_variables(self.certificate) if self.certificate else ()

    def require(self) -> Certificate:
        """Return the certificate, or raise `CertificateError` with the reason.

        If the answer is "undecided", that error is an `UndecidedError`.
        """
        if self.certificate is None:
            error = UndecidedError if self.status == "undecided" else CertificateError
            grounds = f" {grounds_sentence(self.rests_on)}" if self.rests_on else ""
            raise error(f"no certificate ({self.status}): {self.reason}{grounds}")
        return self.certificate
