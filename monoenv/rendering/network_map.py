"""The map of a traffic network: queues, lights, meters, and the links in violation."""

from functools import cached_property
from typing import Any

import numpy as np
from matplotlib.lines import Line2D

from monoenv.numeric import Floats, ints
from monoenv.rendering import theme
from monoenv.rendering.canvas import Canvas
from monoenv.rendering.history import History
from monoenv.rendering.roads import Points, RoadShapes, strokes
from monoenv.rendering.violations import Violations
from monoenv.scenario import Scenario
from monoenv.systems.controls import CLEAR
from monoenv.systems.traffic.network import TrafficNetwork

_LEGEND_HEIGHT = 32
_MOST_JUNCTION_LABELS = 40
_MOST_LINK_LABELS = 16
_RING = {"marker": "o", "ls": "", "mfc": "none", "mec": theme.SHIELD, "mew": 2}


class NetworkMap:
    """A queue grows back from its stop line, and fills its link at capacity."""

    def __init__(
        self, scenario: Scenario, network: TrafficNetwork, width: int, *, shielded: bool
    ) -> None:
        self._scenario, self._network = scenario, network
        self._roads = roads = RoadShapes.of(network, width)
        width, height = roads.size
        self.canvas = Canvas(width, height + _LEGEND_HEIGHT)
        self._axes = self.canvas.figure.add_axes((0, 0, 1, 1))
        self._axes.set(xlim=(0, width), ylim=(-_LEGEND_HEIGHT, height))
        self._axes.set_axis_off()

        self._stops = roads.ends[roads.last]
        self._headings = np.sign(self._stops - roads.starts[roads.last])
        self._signalled, self._ramps = ints(network.signals), ints(network.metered)
        self._junction_of = ints(junction for junction, _ in network.signals.values())
        most = max((len(junction.phases) for junction in network.junctions), default=0)
        self._greens = np.array(
            [[v in greens for v in range(CLEAR, most)] for _, greens in network.signals.values()],
            dtype=bool,
        ).reshape(-1, most + 1)
        self._inputs = np.concatenate([self._junction_centres(), self._stops[self._ramps]])

        self._draw_roads()
        self._draw_labels()
        self._draw_legend(shielded)
        w, moving = roads.width, self.canvas.moving
        self._halos = moving(self._line(theme.ALARM, 1.5 * w + 3, solid_capstyle="projecting"))
        self._queues = [moving(self._line(colour, w)) for colour in (*theme.QUEUES, theme.RED)]
        self._lights = {
            colour: moving(self._line(colour, max(2.0, 0.5 * w)))
            for colour in (theme.GREEN, theme.RED, theme.AMBER)
        }
        self._gauges = [moving(self._line(c, max(2.0, 0.6 * w))) for c in (theme.INK, theme.GREEN)]
        self._rings = moving(self._line(theme.SHIELD, 0, ms=4.2 * w + 4, **_RING))

    def _line(self, colour: str, width: float, *data: Floats, **style: Any) -> Line2D:
        style = {"solid_capstyle": "butt", "snap": False, **style}
        x, y = data or (np.empty(0), np.empty(0))
        return self._axes.add_line(Line2D(x, y, color=colour, linewidth=width, **style))

    def _junction_centres(self) -> Points:
        """Return the middle of the ends that meet at each junction; NaN if it has no link."""
        roads, network = self._roads, self._network
        starts = roads.starts[roads.first]
        tips: list[set[complex]] = [set() for _ in network.junctions]
        for link, (junction, _) in network.signals.items():
            tips[junction].add(self._stops[link])
        for source, target, *_ in network.turns:
            if source in network.signals:
                tips[network.signals[source][0]].add(starts[target])
        for link, (junction, _) in network.signals.items():
            if len(tips[junction]) == 1:
                tips[junction] = {self._stops[link] + 2 * roads.width * self._headings[link]}
        return np.array([np.mean(list(t)) if t else np.nan for t in tips], dtype=np.complex128)

    def _draw_roads(self) -> None:
        roads, net = self._roads, self._network.arrays
        joins = strokes(self._stops[net.source], roads.starts[roads.first][net.target])
        self._line(theme.ROAD, max(1.0, roads.width / 4), *joins)
        self._line(theme.ROAD, roads.width, *strokes(roads.starts, roads.ends))
        if roads.width >= 4:  # an arrowhead where each link starts
            heading = np.sign(roads.ends - roads.starts)[roads.first] * roads.width
            tips = (roads.starts[roads.first] + 1.1 * heading)[roads.lengths > 2 * roads.width]
            for side in (-0.4 + 0.32j, -0.4 - 0.32j):
                wing = tips + side * heading[roads.lengths > 2 * roads.width]
                self._line(theme.MUTED, 0.8, *strokes(tips, wing))

    def _label(self, at: complex, text: str, **style: Any) -> None:
        style = {"ha": "center", "va": "center_baseline", "color": theme.MUTED, "size": 10, **style}
        self._axes.text(at.real, at.imag, theme.shortened(text, 14), **style)

    def _draw_labels(self) -> None:
        network, roads = self._network, self._roads
        if len(network.junctions) <= _MOST_JUNCTION_LABELS and roads.width >= 3:
            for junction, centre in zip(network.junctions, self._inputs, strict=False):
                if not np.isfinite(centre):
                    continue
                if np.abs(self._stops - centre).min() > roads.width + 3 * len(junction.id):
                    self._label(centre, junction.id)
                else:
                    corner = centre + (1.4 * roads.width + 1) * (1 - 1j)
                    self._label(corner, junction.id, ha="left", va="top")
        if len(network.links) <= _MOST_LINK_LABELS:
            for link, piece in zip(network.links, (roads.first + roads.last) // 2, strict=True):
                start, end = roads.starts[piece], roads.ends[piece]
                right = -1j * np.sign(end - start)
                align = "left" if right.real > 0.4 else "right" if right.real < -0.4 else "center"
                beside = (start + end) / 2 + right * (roads.width + 9)
                self._label(beside, link.id, ha=align, color=theme.INK, size=11)

    def _draw_legend(self, shielded: bool) -> None:
        def key(colour: str, **style: Any) -> Line2D:
            style = {"lw": 7, "solid_capstyle": "butt", **style}
            return Line2D([], [], color=colour, **style)

        def bar(colour: str) -> Line2D:
            return key(colour, ls="", marker="|", ms=12, mew=4)

        keys = {"queue": key(theme.QUEUES[1])}
        if len(self._signalled):
            keys |= {"green": bar(theme.GREEN), "red": bar(theme.RED)}
        if any(junction.clearance for junction in self._network.junctions):
            keys["clearance"] = bar(theme.AMBER)
        if len(self._ramps):
            style = {"ls": "", "marker": "s", "ms": 10, "mew": 0, "fillstyle": "bottom"}
            keys["meter"] = key(theme.GREEN, mfcalt=theme.INK, **style)
        keys["violation"] = key(theme.RED, marker="s", ms=13, mfc="none", mec=theme.ALARM, mew=3)
        if shielded:
            keys["shield stepped in"] = key(theme.SHIELD, ms=12, **_RING)
        spacing = {"handlelength": 1.2, "handletextpad": 0.5, "columnspacing": 1.2}
        self._axes.legend(
            keys.values(), keys, loc="lower center", ncols=len(keys), fontsize=11, **spacing
        )

    @cached_property
    def _violations(self) -> Violations:
        return Violations(self._scenario, self._network)

    def _across(self, links: Any, length: float) -> tuple[Points, Points]:
        """Return the ends of a bar across the stop line of each of `links`."""
        heading = self._headings[links] * self._roads.width
        middle = self._stops[links] + 0.25 * heading
        return middle - 0.5j * length * heading, middle + 0.5j * length * heading

    def _show_control(self, control: Floats | None) -> None:
        for line in (*self._lights.values(), *self._gauges):
            line.set_visible(control is not None)
        if control is None:
            return
        phases = control[self._junction_of].astype(np.int64)
        green = self._greens[np.arange(len(phases)), phases - CLEAR]
        clearing = ~green & (phases == CLEAR)
        # Red is the longer bar, so that colour is not the only sign.
        for colour, chosen, length in (
            (theme.GREEN, green, 1.0),
            (theme.RED, ~green & ~clearing, 1.6),
            (theme.AMBER, clearing, 1.6),
        ):
            self._lights[colour].set_data(strokes(*self._across(self._signalled[chosen], length)))
        meters = ints(self._network.metered.values())
        opened = control[meters] / self._network.controls.highest[meters]
        near, far = self._across(self._ramps, 2.2)
        self._gauges[0].set_data(strokes(near + opened * (far - near), far))
        self._gauges[1].set_data(strokes(near, near + opened * (far - near)))

    def update(self, history: History) -> str:
        """Show the newest snapshot, and return a few words about it."""
        now, roads = history.now, self._roads
        shares = np.minimum(now.state / self._network.ceiling, 1)
        failing = self._violations.links(history) if now.violated else np.zeros(len(shares), bool)
        shade = np.where(failing, len(theme.QUEUES), np.digitize(shares, [1 / 3, 2 / 3]))
        self._halos.set_data(roads.whole(failing))
        for k, line in enumerate(self._queues):
            line.set_data(roads.queues(shares * (shade == k)))
        self._show_control(now.control)
        rings = self._inputs[np.flatnonzero(now.overridden)]
        self._rings.set_data(rings.real, rings.imag)
        words = f"{now.state.sum():,.0f} vehicles"
        if names := [self._network.links[i].id for i in np.flatnonzero(failing)]:
            words += f" · fails at {', '.join(names[:20])}"
        return words
