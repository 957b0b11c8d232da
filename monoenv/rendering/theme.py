"""The look of every frame. The colours are few, so that one GIF palette holds them all."""

WIDTH, NARROW_WIDTH = 896, 560

PAPER = "#ffffff"
INK = "#1f2933"
MUTED = "#6b7785"
ROAD = "#dde2e8"
GREEN = "#12a66a"
AMBER = "#f5a300"
RED = "#dc2638"
ALARM = "#ffb3b8"
SAFE = "#d9f2e3"
INVARIANT = "#a5d3f3"
SHIELD = "#a63fd9"
QUEUES = ("#5aa5e6", "#2565c7", "#14286e")
"""A queue in the first, second and last third of its link's capacity."""

COLOURS = (PAPER, INK, MUTED, ROAD, GREEN, AMBER, RED, ALARM, SAFE, INVARIANT, SHIELD, *QUEUES)


def shortened(text: str, most: int) -> str:
    """Return `text` on one line, with at most `most` characters."""
    line = " ".join(text.split())
    return line if len(line) <= most else line[: most - 1] + "…"
