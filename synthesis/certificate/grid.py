"""Grids of closed boxes, and counts over a block of cells in constant time."""

import math
from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from monoenv.numeric import Floats, Ints

Marks = NDArray[np.bool_]


class Blocks(NamedTuple):
    """For each box, the cells that cover its share of the grid, from `first` up to before `end`."""

    first: NDArray[np.int32]  # (axes, boxes)
    end: NDArray[np.int32]
    inside: Marks  # whether all of the box lies in the grid
    apart: Marks  # whether none does

    def of(self, chosen: Ints) -> "Blocks":
        return Blocks._make(array[..., chosen] for array in self)


class Grid:
    """Cells between the `edges` of each axis. They are numbered with the last axis fastest."""

    def __init__(self, edges: Sequence[Floats]) -> None:
        self.edges = tuple(edges)
        self.shape = tuple(len(axis) - 1 for axis in edges)
        self.size = math.prod(self.shape)
        self.hull = np.array([[axis[0] for axis in edges], [axis[-1] for axis in edges]])

    def boxes(self, cells: Ints) -> Floats:
        places = list(zip(self.edges, np.unravel_index(cells, self.shape), strict=True))
        ends = [[axis[place + side] for axis, place in places] for side in (0, 1)]
        return np.moveaxis(np.array(ends), 2, 0)

    def cover(self, boxes: Floats) -> Blocks:
        first, end = np.empty((2, len(self.shape), len(boxes)), np.int32)
        for a, axis in enumerate(self.edges):
            first[a] = np.searchsorted(axis[1:-1], boxes[:, 0, a], "right")
            end[a] = np.maximum(np.searchsorted(axis[1:-1], boxes[:, 1, a], "left"), first[a]) + 1
        low, high = boxes[:, 0], boxes[:, 1]
        inside = ((low >= self.hull[0]) & (high <= self.hull[1])).all(axis=1)
        apart = ((high < self.hull[0]) | (low > self.hull[1])).any(axis=1)
        return Blocks(first, end, inside, apart)

    def at(self, marks: Marks, point: Floats) -> Marks:
        """Return the marks of the cells that hold a point: several on an edge, and none outside."""
        pairs = zip(self.edges, point, strict=True)
        held = (np.flatnonzero((axis[:-1] <= x) & (x <= axis[1:])) for axis, x in pairs)
        return marks.reshape(self.shape)[np.ix_(*held)].ravel()


class Counts:
    """A summed-area table of marked cells, for each mode."""

    def __init__(self, grid: Grid, marks: Marks) -> None:
        table = np.zeros((len(marks), *(cells + 1 for cells in grid.shape)), np.int32)
        table[(slice(None), *[slice(1, None)] * len(grid.shape))] = marks.reshape(-1, *grid.shape)
        for axis in range(1, table.ndim):
            np.cumsum(table, axis=axis, out=table)
        self.table, self.strides = table.ravel(), [s // table.itemsize for s in table.strides]

    def within(self, modes: Ints, blocks: Blocks) -> Ints:
        """Return how many marked cells each block holds in its mode."""
        sides = zip(self.strides[1:], blocks.end, blocks.first, strict=True)
        total, base = np.zeros(len(modes), np.int64), modes * self.strides[0]
        for corner in product(*(((1, s * end), (-1, s * first)) for s, end, first in sides)):
            sign = math.prod(sign for sign, _ in corner)
            total += sign * self.table[sum((offset for _, offset in corner), base)]
        return total
