"""The strip on top of every frame: the name, the step, and the robustness now and of late."""

from functools import cache
from pathlib import Path

import matplotlib
import numpy as np
from PIL import Image, ImageDraw, ImageFont

from monoenv.rendering import theme
from monoenv.rendering.history import SPAN, History

HEIGHT = 48
_MARGIN = 16
_PILL_WIDTH = 176


@cache
def _font(size: int, *, bold: bool = False) -> ImageFont.FreeTypeFont:
    name = "DejaVuSans-Bold.ttf" if bold else "DejaVuSans.ttf"
    return ImageFont.truetype(Path(matplotlib.get_data_path(), "fonts", "ttf", name), size)


def _fitted(text: str, font: ImageFont.FreeTypeFont, room: int) -> str:
    text = theme.shortened(text, room // 5)
    while (length := font.getlength(text)) > room:
        text = theme.shortened(text, min(len(text) - 1, int(len(text) * room / length)))
    return text


def _draw_bars(pen: ImageDraw.ImageDraw, history: History, right: int, width: int) -> None:
    """One bar for each step: up and green for a margin, down and red for a violation."""
    values = np.array([past.robustness for past in history.snapshots])
    scale = np.abs(values[np.isfinite(values)]).max(initial=0) or 1.0
    heights = np.ceil(15 * np.minimum(np.abs(values) / scale, 1)).astype(int)
    middle = HEIGHT // 2
    pen.line((right - width * SPAN, middle, right + 1, middle), theme.ROAD)
    for past, height in zip(history.snapshots, heights.tolist(), strict=True):
        if history.now.time - past.time <= SPAN:
            # The bars stand still until the strip is full, which keeps GIFs small.
            x = right - width * (max(history.now.time, SPAN) - past.time)
            top, colour = (middle, theme.RED) if past.violated else (middle - height, theme.GREEN)
            pen.rectangle((x, top, x + width - 1, top + height), colour)


def draw_banner(image: Image.Image, title: str, detail: str, history: History) -> None:
    """Draw on the top `HEIGHT` rows of `image`, and frame it in red during a violation."""
    pen, now = ImageDraw.Draw(image), history.now
    bar_width = 1 if image.width < theme.WIDTH else 2
    room = image.width - _PILL_WIDTH - bar_width * SPAN - 4 * _MARGIN
    line = " · ".join(filter(None, [f"step {now.time}", detail]))
    heavy, light = _font(16, bold=True), _font(12)
    pen.text((_MARGIN, 7), _fitted(title, heavy, room), theme.INK, heavy)
    pen.text((_MARGIN, 28), _fitted(line, light, room), theme.MUTED, light)

    left = image.width - _MARGIN - _PILL_WIDTH
    _draw_bars(pen, history, left - _MARGIN, bar_width)
    if now.violated:
        text, fill, ink = f"VIOLATION  {now.robustness:.3g}", theme.RED, theme.PAPER
        pen.rectangle((0, 0, image.width - 1, image.height - 1), outline=theme.RED, width=3)
    elif np.isinf(now.robustness):
        text, fill, ink = "nothing is due", theme.SAFE, theme.INK
    else:
        text, fill, ink = f"robustness  {max(0.0, now.robustness):.3g}", theme.SAFE, theme.INK
    pen.rounded_rectangle((left, 10, left + _PILL_WIDTH, HEIGHT - 10), 6, fill)
    centre = (left + _PILL_WIDTH // 2, HEIGHT // 2)
    pen.text(centre, text.replace("-", "−"), ink, _font(14, bold=now.violated), anchor="mm")
