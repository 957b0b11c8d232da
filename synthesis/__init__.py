"""What can be proved: certificates, their checker, and the ways to find them.

Names load on first use, so that checking a certificate imports no solver.
"""

from typing import TYPE_CHECKING

from monoenv.lazy import lazy_exports

if TYPE_CHECKING:
    from synthesis.answer import Answer
    from synthesis.auto import synthesize
    from synthesis.capacity import find_capacity
    from synthesis.certificate import Certificate
    from synthesis.certificate.bounds import certify
    from synthesis.certificate.checker import verify
    from synthesis.invariant import InvariantSet
    from synthesis.mpc import RobustMPC
    from synthesis.sequences.bounded import solve_bounded
    from synthesis.sequences.fragility import fragility_bound
    from synthesis.sequences.rewrite import rewrite_safety
    from synthesis.sequences.sequences import limit_orbit, solve_bounded_global
    from synthesis.sequences.start_set import admissible, inner_start_set

__all__ = [
    "Answer",
    "Certificate",
    "InvariantSet",
    "RobustMPC",
    "admissible",
    "certify",
    "find_capacity",
    "fragility_bound",
    "inner_start_set",
    "limit_orbit",
    "rewrite_safety",
    "solve_bounded",
    "solve_bounded_global",
    "synthesize",
    "verify",
]

__getattr__ = lazy_exports(
    __name__,
    {
        "Answer": "answer",
        "Certificate": "certificate.certificate",
        "InvariantSet": "invariant",
        "RobustMPC": "mpc",
        "admissible": "sequences.start_set",
        "certify": "certificate.bounds",
        "find_capacity": "capacity",
        "fragility_bound": "sequences.fragility",
        "inner_start_set": "sequences.start_set",
        "limit_orbit": "sequences.sequences",
        "rewrite_safety": "sequences.rewrite",
        "solve_bounded": "sequences.bounded",
        "solve_bounded_global": "sequences.sequences",
        "synthesize": "auto",
        "verify": "certificate.checker",
    },
)
