"""A map of a city, with each approach in the colour of its level of service."""

from collections.abc import Mapping, Sequence
from html import escape

import numpy as np

from benchmarks.results.results import Data
from monoenv.pages.parts import drawing, label
from monoenv.rendering import theme
from monoenv.rendering.roads import RoadShapes
from monoenv.scenario import Scenario
from monoenv.sumo.files.origin import origin_of
from monoenv.sumo.study.approaches import LEVELS

_COLOURS = dict(
    zip("ABCDEF", ("#1a9850", "#91cf60", "#e6cf3c", "#fc8d59", "#d73027", "#6b0f1a"), strict=True)
)
_WIDTH, _LEAST = 520, 26.0


def _stretched(points: np.ndarray) -> np.ndarray:
    """A short approach is drawn longer, so that its colour shows."""
    way = points[-1] - points[0]
    return (
        points if not 0 < abs(way) < _LEAST else points[-1] - np.array([_LEAST, 0]) * way / abs(way)
    )


def delay_map(scenario: Scenario, rows: Sequence[Data], numbers: Mapping[str, int]) -> str:
    """Draw the rows of one policy. Each signal has its number from the tables."""
    origin = origin_of(scenario)
    roads, by_road = RoadShapes.of(origin.network, _WIDTH), {row["approach"]: row for row in rows}
    height, plain, coloured, ends = roads.size[1], [], [], dict[str, list[complex]]()
    for link, first, last in zip(origin.network.links, roads.first, roads.last, strict=True):
        points = np.append(roads.starts[first : last + 1], roads.ends[last]).conj() + 1j * height
        row = by_road.get(origin.roads.get(link.id, ("",))[0])
        path = " ".join(
            f"{p.real:.1f},{p.imag:.1f}" for p in (_stretched(points) if row else points)
        )
        if row is None:
            plain.append(f'<polyline points="{path}" stroke="{theme.ROAD}" stroke-width="3"/>')
            continue
        words = escape(f"{row['street']}: {row['delay']:g} s, {row['level_of_service']}")
        look = f'stroke="{_COLOURS[row["level_of_service"]]}" stroke-width="6"'
        coloured.append(f'<polyline points="{path}" {look}><title>{words}</title></polyline>')
        ends.setdefault(row["signal"], []).append(points[-1])
    levels = {row["signal"]: row["signal_level_of_service"] for row in rows}
    for signal, own in ends.items():
        at = complex(np.mean(own))
        ring = f'cx="{at.real:.1f}" cy="{at.imag:.1f}" r="12" stroke="{_COLOURS[levels[signal]]}"'
        coloured.append(f'<circle {ring} stroke-width="3" fill="#fff"/>')
        coloured.append(label(str(numbers[signal]), at.real, at.imag + 5, "middle"))
    shapes = ['<g fill="none" font-size="14">', *plain, *coloured, "</g>"]
    return drawing("Delay on each approach", roads.size[0], height, shapes)


def map_key() -> str:
    limits = [f"up to {seconds:g} s" for seconds in LEVELS.values()] + ["more"]
    return " ".join(
        f'<span class="key" style="border-color:{colour}">{level}: {words}</span>'
        for (level, colour), words in zip(_COLOURS.items(), limits, strict=True)
    )
