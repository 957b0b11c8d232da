"""A signal's state: a letter for each movement, as SUMO writes them."""

from collections.abc import Sequence

GREEN = "GgOo"
"""The letters that let traffic go: green and no signal, each with and without priority."""
PRIORITY = "GO"
OFF = "Oo"
YELLOW = "yY"
CHANGING = YELLOW + "u"
TURN_ON_RED = "s"
LETTERS = frozenset(GREEN + CHANGING + TURN_ON_RED + "rR")

Phase = tuple[str, float]
"""A state, and for how many seconds it is shown."""
Foes = Sequence[Sequence[int]]
"""For each movement, those whose paths cross or join its own. Empty if that is not known."""


def greens(state: str) -> frozenset[int]:
    return frozenset(i for i, letter in enumerate(state) if letter in GREEN)
