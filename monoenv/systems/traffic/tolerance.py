"""How far a network's true turn ratios and flow limits may lie from those that it states."""

from dataclasses import dataclass, fields
from fractions import Fraction

from monoenv.errors import InputError
from monoenv.numeric import amount, exact

Range = tuple[Fraction, Fraction]


def share_below_one(value: object, what: str) -> float:
    if (share := amount(value, what)) >= 1:
        raise InputError(f"{what} is a share below 1, such as 0.05 for 5 %, not {share:g}")
    return share


@dataclass(frozen=True)
class Tolerance:
    """Relative tolerances, for every movement and link that has none of its own.

    A true value may lie anywhere within that share of the stated one, and change at every step.

    Attributes:
        turn_ratio: No ratio passes 1, but those of a link may add up to more.
        max_outflow: It scales the limits of lost time and of giving way too, but no meter's rate.
    """

    turn_ratio: float = 0.0
    max_outflow: float = 0.0

    def __post_init__(self) -> None:
        for key in KINDS:
            value = share_below_one(getattr(self, key), f"the tolerance on {key}")
            object.__setattr__(self, key, value)


KINDS = tuple(field.name for field in fields(Tolerance))


def factors(own: float | None, shared: float) -> Range:
    """Return the least and the most that a stated value may be multiplied by."""
    share = exact(shared if own is None else own)
    return max(1 - share, Fraction(0)), 1 + share
