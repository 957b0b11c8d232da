"""Frames as an animated GIF."""

import io
from collections.abc import Iterable
from functools import cache

import numpy as np
from numpy.typing import NDArray
from PIL import Image, ImageColor

from monoenv.errors import InputError
from monoenv.rendering import theme

MIN_FPS, MAX_FPS = 0.1, 50  # browsers slow down anything quicker


@cache
def _palette() -> Image.Image:
    """The theme's colours, and the blends of them that smooth edges and letters."""
    colours = [np.array(ImageColor.getrgb(colour)) for colour in theme.COLOURS]
    grounds = [np.array(ImageColor.getrgb(c)) for c in (theme.PAPER, theme.ROAD, theme.SAFE)]
    blends = [(k * c + (3 - k) * g) // 3 for g in grounds for c in colours for k in (1, 2)]
    kept: list[NDArray[np.int64]] = []
    for colour in colours + blends:  # near twins would only add noise, which does not compress
        if len(kept) < len(colours) or np.abs(np.array(kept) - colour).max(1).min() > 14:
            kept.append(colour)
    image = Image.new("P", (1, 1))
    image.putpalette(np.ravel(kept).tolist())
    return image


def gif_bytes(frames: Iterable[NDArray[np.uint8]], fps: float = 8) -> bytes:
    """Return a looping GIF of a `Renderer`'s frames. Each stores only what changed."""
    images = (
        Image.fromarray(frame).quantize(palette=_palette(), dither=Image.Dither.NONE)
        for frame in frames
    )
    if (first := next(images, None)) is None:
        raise InputError("a GIF needs at least one frame")
    stream = io.BytesIO()
    duration = 10 * round(100 / fps)  # the format counts hundredths of a second
    first.save(stream, "GIF", save_all=True, append_images=images, duration=duration, loop=0)
    return stream.getvalue()
