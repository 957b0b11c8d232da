"""A matplotlib figure that stays off the screen, and redraws only what moves."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

import matplotlib.style
import numpy as np
from matplotlib.artist import Artist
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from numpy.typing import NDArray

from monoenv.rendering import theme

Frame = NDArray[np.uint8]
_A = TypeVar("_A", bound=Artist)

_STYLE = {
    "text.parse_math": False,  # users' names stay text
    "font.size": 12,
    "text.color": theme.INK,
    "axes.edgecolor": theme.MUTED,
    "axes.labelcolor": theme.INK,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "xtick.color": theme.MUTED,
    "ytick.color": theme.MUTED,
    "legend.frameon": False,
}


@contextmanager
def own_style() -> Iterator[None]:
    """Draw in our style whatever the user's is, and then put theirs back."""
    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        yield


class Canvas:
    """A figure in which a point is a pixel. Build on it inside `own_style`."""

    def __init__(self, width: int, height: int) -> None:
        self.figure = Figure((width / 72, height / 72), dpi=72, facecolor=theme.PAPER)
        self._agg: Any = FigureCanvasAgg(self.figure)
        self._moving: list[Artist] = []
        self._background: object = None

    def moving(self, artist: _A) -> _A:
        """Redraw `artist` in each frame, above those that were named before it."""
        artist.set_animated(True)
        self._moving.append(artist)
        return artist

    def invalidate(self) -> None:
        """Say that something in the background has changed."""
        self._background = None

    def frame(self) -> Frame:
        """Return the picture as RGBA. The next call overwrites it."""
        if self._background is None:
            with own_style():
                self._agg.draw()
            self._background = self._agg.copy_from_bbox(self.figure.bbox)
        else:
            self._agg.restore_region(self._background)
        renderer = self._agg.get_renderer()
        for artist in self._moving:
            artist.draw(renderer)
        return np.asarray(self._agg.buffer_rgba())
