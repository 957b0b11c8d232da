"""The robust control invariant (RCI) set of a certificate, and the set that can reach it."""

from synthesis.invariant.sets import DEFAULT_LOOKAHEAD, InvariantSet

__all__ = ["DEFAULT_LOOKAHEAD", "InvariantSet"]
