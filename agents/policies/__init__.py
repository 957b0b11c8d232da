"""The `Policy` interface, and all that acts through it: controllers, factories and models."""

from typing import TYPE_CHECKING

from monoenv.moved import old_names

if TYPE_CHECKING:
    from agents.policies.lookup import make_policy

__all__ = ["make_policy"]

__getattr__ = old_names(__name__)
