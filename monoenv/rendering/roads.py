"""The links of a network in pixels, with points as complex numbers."""

from collections import Counter
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from monoenv.numeric import Floats, Ints
from monoenv.rendering.layout import link_paths
from monoenv.systems.traffic.network import TrafficNetwork

Points = NDArray[np.complex128]
Mask = NDArray[np.bool_]

_MOST_PIXELS = 1408
_MOST_HEIGHT = 560  # unless the links would be too short to read
_LEGIBLE_LENGTH, _MOST_LENGTH = 30, 180
_MARGIN = 20


def strokes(starts: Points, ends: Points) -> tuple[Floats, Floats]:
    """Return x and y of separate straight lines, for one `Line2D`: far quicker than many."""
    points = np.column_stack([starts, ends, np.full(len(starts), complex(np.nan, np.nan))]).ravel()
    return points.real, points.imag


def _side_by_side(paths: list[Points], width: float) -> list[Points]:
    """Shift links that lie on one another to their right, each into a lane of its own."""
    keys = [tuple(np.round([p[0], p[-1], p.mean()], 0).tolist()) for p in paths]
    totals, seen = Counter(keys), Counter[tuple[complex, ...]]()
    shifted = []
    for path, key in zip(paths, keys, strict=True):
        two_way = (key[1], key[0], key[2]) in totals
        lane = seen[key] + (0.5 if two_way else (1 - totals[key]) / 2)
        seen[key] += 1
        shifted.append(path - 1j * np.sign(np.gradient(path)) * lane * (width + 1))
    return shifted


@dataclass(frozen=True)
class RoadShapes:
    """The straight pieces of all links, each link's in order.

    Attributes:
        size: The width and height of the map.
        width: Of a road.
        link: The link of each piece.
        ahead: For each piece, the distance from its end to the end of its link.
        lengths: Of each link.
    """

    size: tuple[int, int]
    width: float
    link: Ints
    starts: Points
    ends: Points
    ahead: Floats
    lengths: Floats

    @classmethod
    def of(cls, network: TrafficNetwork, least_width: int) -> Self:
        """Fit a network to a picture that grows with it, up to a limit."""
        paths = [path @ np.array([1, 1j]) for path in link_paths(network)]
        paths = [path[np.append(True, np.diff(path) != 0)] for path in paths]
        points = np.concatenate(paths)
        typical = float(np.median([np.abs(np.diff(path)).sum() for path in paths]))
        wide, high = (max(float(np.ptp(v)), typical / 100) for v in (points.real, points.imag))
        scale = min((least_width - 2 * _MARGIN) / wide, (_MOST_HEIGHT - 2 * _MARGIN) / high)
        scale = max(
            scale, min(_LEGIBLE_LENGTH / typical, (_MOST_PIXELS - 2 * _MARGIN) / max(wide, high))
        )
        scale = min(scale, _MOST_LENGTH / typical)
        size = [
            16 * int(np.ceil(max(least, scale * extent + 2 * _MARGIN) / 16 - 1e-6))
            for least, extent in ((least_width, wide), (160, high))
        ]
        middle = complex(*((v.min() + v.max()) / 2 for v in (points.real, points.imag)))
        width = float(np.clip(scale * typical / 9, 1.5, 14))
        paths = _side_by_side([scale * (p - middle) + complex(*size) / 2 for p in paths], width)
        pieces = [np.abs(np.diff(path)) for path in paths]
        return cls(
            size=(size[0], size[1]),
            width=width,
            link=np.repeat(np.arange(len(paths)), [len(piece) for piece in pieces]),
            starts=np.concatenate([path[:-1] for path in paths]),
            ends=np.concatenate([path[1:] for path in paths]),
            ahead=np.concatenate([piece.sum() - piece.cumsum() for piece in pieces]),
            lengths=np.array([piece.sum() for piece in pieces]),
        )

    @property
    def first(self) -> Ints:
        """The first piece of each link."""
        return np.flatnonzero(np.diff(self.link, prepend=-1))

    @property
    def last(self) -> Ints:
        """The last piece of each link."""
        return np.flatnonzero(np.diff(self.link, append=-1))

    def whole(self, links: Mask) -> tuple[Floats, Floats]:
        """Return strokes along the chosen links."""
        return strokes(self.starts[links[self.link]], self.ends[links[self.link]])

    def queues(self, shares: Floats) -> tuple[Floats, Floats]:
        """Return strokes that cover a share of each link, back from its end."""
        reach = (shares * self.lengths)[self.link] - self.ahead
        covered = (reach > 0.05) & (shares[self.link] > 0)
        back = (self.starts - self.ends)[covered]
        tails = self.ends[covered] + np.sign(back) * np.minimum(reach[covered], np.abs(back))
        return strokes(tails, self.ends[covered])
