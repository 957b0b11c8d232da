"""The lookahead shield: its wrappers, the guard that they share, and its compiled decision."""

from typing import TYPE_CHECKING

from monoenv.moved import old_names

if TYPE_CHECKING:
    from agents.shield.wrappers import Shield, VectorShield

__all__ = ["Shield", "VectorShield"]

__getattr__ = old_names(__name__)
