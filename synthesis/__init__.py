"""What can be proved: certificates, their checker, and the ways to find them.

Names load on first use, so that checking a certificate imports no solver.
"""

from typing import TYPE_CHECKING

from monoenv.lazy import lazy_exports

if TYPE_CHECKING:
    from synthesis.answer import Answer
    from synthesis.auto import synthesize
    from synthesis.bounded import solve_bounded
    from synthesis.bounds import certify
    from synthesis.capacity import find_capacity
    from synthesis.certificate import Certificate
    from synthesis.checker import verify
    from synthesis.fragility import fragility_bound
    from synthesis.invariant import InvariantSet
    from synthesis.mpc import RobustMPC
    from synthesis.rewrite import rewrite_safety
    from synthesis.sequences import limit_orbit, solve_bounded_global
    from synthesis.start_set import admissible, inner_start_set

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
        "Certificate": "certificate",
        "InvariantSet": "invariant",
        "RobustMPC": "mpc",
        "admissible": "start_set",
        "certify": "bounds",
        "find_capacity": "capacity",
        "fragility_bound": "fragility",
        "inner_start_set": "start_set",
        "limit_orbit": "sequences",
        "rewrite_safety": "rewrite",
        "solve_bounded": "bounded",
        "solve_bounded_global": "sequences",
        "synthesize": "auto",
        "verify": "checker",
    },
)
