"""Features as one padded row for each junction, which is what SB3 takes for an observation."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import prod
from typing import Any, NamedTuple, Self

import numpy as np

from agents.shared.features import INPUT_FEATURES, LINK_FEATURES, OPTION_FEATURES, Features
from agents.shared.layout import Layout, Singles


class Parts(NamedTuple):
    """Views of rows, as arrays or tensors. A link that only pads has the weight 0."""

    links: Any
    service: Any
    options: Any
    inputs: Any
    allowed: Any


@dataclass(frozen=True)
class RowShape:
    """The most links and the most options that any input has."""

    links: int
    options: int

    @classmethod
    def fitting(cls, layouts: Sequence[Layout]) -> Self:
        links = max(np.bincount(layout.gate, minlength=1).max() for layout in layouts)
        return cls(max(int(links), 1), max(int(layout.sizes.max()) for layout in layouts))

    @property
    def _shapes(self) -> tuple[tuple[int, ...], ...]:
        return (
            (self.links, LINK_FEATURES),
            (self.options, self.links),
            (self.options, OPTION_FEATURES),
            (INPUT_FEATURES,),
            (self.options,),
        )

    @property
    def size(self) -> int:
        return sum(map(prod, self._shapes))

    def split(self, rows: Any) -> Parts:
        parts, start = [], 0
        for shape in self._shapes:
            parts.append(rows[..., start : start + prod(shape)].reshape(*rows.shape[:-1], *shape))
            start += prod(shape)
        return Parts(*parts)


class RowWriter:
    """Writes the rows of one scenario's inputs, episode after episode."""

    def __init__(self, layout: Layout, shape: RowShape, episodes: int) -> None:
        self._layout = layout
        order = np.argsort(layout.gate, kind="stable")
        self._slot = np.empty_like(order)
        self._slot[order] = np.arange(len(order)) - np.searchsorted(
            layout.gate[order], layout.gate[order]
        )
        self._rows = np.zeros((episodes, len(layout.sizes), shape.size), np.float32)
        self._parts = shape.split(self._rows)
        pairs = layout.service.tocoo()
        option, link = pairs.coords
        place = layout.input_of[option], layout.position[option], self._slot[link]
        self._parts.service[:, *place] = pairs.data

    def write(self, seen: Features) -> Singles:
        """Return the rows, in an array that the next call writes over."""
        layout, parts = self._layout, self._parts
        parts.links[:, layout.gate, self._slot] = seen.links.T
        parts.options[:, layout.input_of, layout.position] = seen.options.T
        parts.inputs[:] = seen.inputs.T
        # With no choice there is nothing to learn, so one option stands for all.
        allowed = ~seen.locked[layout.input_of].T | (layout.position == 0)
        parts.allowed[:, layout.input_of, layout.position] = allowed
        return self._rows.reshape(-1, self._rows.shape[2])
