"""Split a system into parts that are small enough for a grid, and join those that need it."""

import math
from collections.abc import Iterable
from typing import NamedTuple

from scipy.cluster.hierarchy import DisjointSet

from monoenv.limits import MAX_GRID_VARIABLES
from synthesis.certificate.game import Game
from synthesis.equations.fixed_point import MOST_CONTROLS

_MOST_MODES = 4096
_FEW = 3  # variables, which a grid over all of them still resolves well


class Members(NamedTuple):
    variables: tuple[int, ...]
    inputs: tuple[int, ...]


class Partition:
    """At first, a part is what shares an input or a rule.

    Args:
        nodes: For each variable, the node of a repeated part that it belongs to.
    """

    def __init__(self, game: Game, nodes: list[int]) -> None:
        self._game, self._nodes, n = game, nodes, game.variables
        slots = range(n + len(game.inputs))
        self._sets, self._coupled = DisjointSet(slots), DisjointSet(slots)
        for i in range(n):
            for slot in filter(slots.__contains__, game.reads[i]):
                self._coupled.merge(i, slot)
                if slot >= n:
                    self._sets.merge(i, slot)
        for rule in game.rules:
            for slot in (own := game.slots_of(rule)):
                self._sets.merge(own[0], slot)
                self._coupled.merge(own[0], slot)
        for group in self._sets.subsets():
            if min(group) >= n:  # inputs that move nothing
                self._sets.merge(0, min(group))

    def _members(self, group: Iterable[int]) -> Members:
        n, slots = self._game.variables, sorted(group)
        return Members(tuple(s for s in slots if s < n), tuple(s - n for s in slots if s >= n))

    def parts(self) -> list[Members]:
        return sorted(map(self._members, self._sets.subsets()))

    def fits(self, part: Members, rules: Iterable[int] = ()) -> bool:
        """Whether a grid can take a part, with each level at its two ends if need be."""
        if len(part.variables) > MAX_GRID_VARIABLES:
            return False
        controls = math.prod(len(self._game.inputs[c].options) or 2 for c in part.inputs)
        modes = math.prod(len(self._game.rules[r].transitions) for r in rules)
        return controls <= MOST_CONTROLS and modes <= _MOST_MODES

    def neighbours(self, part: Members) -> list[int]:
        """Return the variables of other parts that a part reads, the nearest first."""
        own, nodes = part.variables[0], self._nodes
        read = {s for i in part.variables for s in self._game.reads[i] if s < self._game.variables}
        return sorted(
            read - set(part.variables), key=lambda i: (nodes[i] != nodes[own], abs(i - own), i)
        )

    def is_nearly_alone(self, part: Members) -> bool:
        """Whether all that a part is coupled with would fit in one fine grid."""
        if self._coupled.subset_size(part.variables[0]) > 4 * _FEW:
            return False
        return len(self._members(self._coupled.subset(part.variables[0])).variables) <= _FEW

    def join(self, weak: Iterable[Members]) -> bool:
        """Join each of some parts with one that it reads. Return whether any was."""
        joined: set[int] = set()
        for part in weak:
            own = part.variables[0]
            for other in self.neighbours(part) if own not in joined else ():
                both = self._sets.subset(own) | self._sets.subset(other)
                if other not in joined and self.fits(self._members(both)):
                    self._sets.merge(own, other)
                    joined |= both
                    break
        return bool(joined)
