"""All that a yes rests on: certificates, their bounds, and the checker. No solver is imported."""

from monoenv.moved import old_names
from synthesis.certificate.certificate import Certificate

__all__ = ["Certificate"]

__getattr__ = old_names(__name__)
