"""What can be proved: certificates, their checker, and the ways to find them.

Names load on first use, so that checking a certificate imports no solver.
"""

from typing import TYPE_CHECKING

from monoenv.lazy import lazy_exports

if TYPE_CHECKING:
    from synthesis.bounds import certify
    from synthesis.certificate import Certificate
    from synthesis.checker import verify

__all__ = [
    "Certificate",
    "certify",
    "verify",
]

__getattr__ = lazy_exports(
    __name__,
    {
        "Certificate": "certificate",
        "certify": "bounds",
        "verify": "checker",
    },
)
