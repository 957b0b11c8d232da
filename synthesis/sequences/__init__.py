"""The paper's problems: open-loop sequences, for bounded formulas and for ever."""

from typing import TYPE_CHECKING

from monoenv.moved import old_names

if TYPE_CHECKING:
    from synthesis.sequences.sequences import limit_orbit, solve_bounded_global

__all__ = ["limit_orbit", "solve_bounded_global"]

__getattr__ = old_names(__name__)
