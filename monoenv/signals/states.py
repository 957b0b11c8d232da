"""A signal's state: a letter for each movement, as SUMO writes them."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import groupby
from typing import TypeVar

_Key = TypeVar("_Key")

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


def spells(
    phases: Iterable[Phase], key: Callable[[str], _Key], start: float = 0.0
) -> Iterator[tuple[_Key, float, float]]:
    """Yield each run of states with the same key: that key, its start and its seconds."""
    for value, run in groupby(phases, lambda phase: key(phase[0])):
        yield value, start, (seconds := sum(own for _, own in run))
        start += seconds
