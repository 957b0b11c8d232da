"""Features as one padded row for each junction, which is what SB3 takes for an observation."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import prod
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from agents.shared.feature_kernels import Features, Singles
from agents.shared.sight import LINKS, Sight, Widths


class Parts(NamedTuple):
    """Views of rows, as arrays or tensors. A link that only pads has the weight 0."""

    links: Any
    service: Any
    options: Any
    inputs: Any
    allowed: Any
    hints: Any  # for the critic alone, so no policy needs them


@dataclass(frozen=True)
class RowShape:
    """The most links and the most options that any input has."""

    links: int
    options: int
    widths: Widths = LINKS
    hints: int = 0

    @classmethod
    def fitting(cls, layouts: Sequence[Sight], hints: int = 0) -> Self:
        links = max(np.bincount(layout.gate, minlength=1).max() for layout in layouts)
        options = max(int(layout.sizes.max()) for layout in layouts)
        return cls(max(int(links), 1), options, layouts[0].widths, hints)

    @property
    def _shapes(self) -> tuple[tuple[int, ...], ...]:
        return (
            (self.links, self.widths.items),
            (self.options, self.links),
            (self.options, self.widths.options),
            (self.widths.inputs,),
            (self.options,),
            (self.hints,),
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

    def __init__(self, layout: Sight, shape: RowShape, episodes: int) -> None:
        pools, inputs = layout.pools, np.arange(len(layout.sizes))
        self._gate, self._input = layout.gate, inputs.repeat(layout.sizes)
        self._slot = np.arange(len(self._gate)) - pools.first_item[self._gate]
        self._position = np.arange(len(self._input)) - pools.first_option[self._input]
        self._rows = np.zeros((episodes, len(inputs), shape.size), np.float32)
        self._parts = shape.split(self._rows)
        option = np.arange(len(self._input)).repeat(np.diff(pools.first_service))
        place = self._input[option], self._position[option], self._slot[pools.served]
        self._parts.service[:, *place] = pools.share

    def write(self, seen: Features, hints: ArrayLike = 0.0) -> Singles:
        """Return the rows, in an array that the next call writes over."""
        parts = self._parts
        parts.links[:, self._gate, self._slot] = seen.links
        parts.options[:, self._input, self._position] = seen.options
        parts.inputs[:], parts.hints[:] = seen.inputs, hints
        # With no choice there is nothing to learn, so one option stands for all.
        allowed = ~seen.locked[:, self._input] | (self._position == 0)
        parts.allowed[:, self._input, self._position] = allowed
        return self._rows.reshape(-1, self._rows.shape[2])
