"""Piecewise affine systems: x⁺ = A x + B v + E w + c, cut to the box from 0 to the state bound."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np

from monoenv.numeric import decimal_places, exact, floats, ints
from monoenv.systems.affine.monotonicity import examine
from monoenv.systems.affine.pieces import Piece, Pieces, Vector
from monoenv.systems.base import Evidence
from monoenv.systems.kernels import Dynamics
from monoenv.systems.piecewise_kernels import Piecewise


def _meet(p: Piece, q: Piece) -> bool:
    """Whether two pieces agree all along the boundary of the first one's first guard."""
    guard = [exact(a) for a in (*p.H[0], -p.h[0])]
    pivot = max(range(len(guard)), key=lambda j: abs(guard[j]))
    for i in range(len(p.A)):
        ours, theirs = ((*piece.A[i], *piece.B[i], piece.c[i]) for piece in (p, q))
        gap = [exact(a) - exact(b) for a, b in zip(ours, theirs, strict=True)]
        if any(d * guard[pivot] != g * gap[pivot] for d, g in zip(gap, guard, strict=True)):
            return False
    return p.E == q.E


@dataclass(frozen=True)
class PiecewiseAffineSystem(Pieces):
    """A system that follows the first piece that applies, and saturates where none does.

    Attributes:
        variables: The names of the state's components.
        state_bound: Where each component saturates.
        demands: The names of the disturbance's components.
        clip_at_zero: Whether a piece may go below 0 and be cut there, as a queue is. Otherwise
            that is a mistake in the model, and nothing is certified for it.
    """

    type_name: ClassVar[str] = "piecewise"

    @cached_property
    def monotonicity(self) -> Evidence:
        return examine(self)

    def _may_jump(self) -> bool:
        """Whether a guard reads the state, and the pieces do not plainly meet along it."""
        n = len(self.variables)
        if not any(any(row[:n]) for p in self.pieces for row in p.H):
            return False
        for i, (p, needs) in enumerate(zip(self.pieces, self.conditions, strict=True)):
            later = list(zip(self.pieces[i + 1 :], self.conditions[i + 1 :], strict=True))
            following = next((q for q, others in later if others == needs), None)
            if p.h and (
                len(p.h) > 1 or following is None or following.h or not _meet(p, following)
            ):
                return True
        return len({frozenset(needs) for needs in self.conditions}) > 1

    @cached_property
    def dynamics(self) -> Dynamics:
        n, skip = len(self.variables), (0.0,) * len(self.choices)
        rows: list[tuple[Vector, float]] = []
        first_row = [0]
        for p in self.pieces:
            for guard, h in zip(p.H, p.h, strict=True):
                rows.append((tuple(-a for a in (*guard[:n], *skip, *guard[n:])), h))
            rows += [
                ((*a, *skip, *b, *e), c) for a, b, e, c in zip(p.A, p.B, p.E, p.c, strict=True)
            ]
            first_row.append(len(rows))
        entries = [[(j, a) for j, a in enumerate(row) if a] for row, _ in rows]
        when = [[needs.get(i, math.nan) for i in range(len(skip))] for needs in self.conditions]
        return Dynamics(
            piecewise=Piecewise(
                state_bound=self.ceiling.copy(),
                when=np.array(when, dtype=np.float64),
                first_row=ints(first_row),
                row_start=np.cumsum([0, *map(len, entries)], dtype=np.int64),
                column=ints(j for row in entries for j, _ in row),
                coefficient=floats(a for row in entries for _, a in row),
                constant=floats(constant for _, constant in rows),
                sensitive=any(p.h or min(min(p.c), *map(min, p.A)) < 0 for p in self.pieces)
                or any(b < 0 for p in self.pieces for row in p.B for b in row),
                discontinuous=self._may_jump(),
                places=ints(decimal_places(a) for row in entries for _, a in row),
            )
        )
