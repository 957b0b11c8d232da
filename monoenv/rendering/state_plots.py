"""Systems with no map: the phase plane of two variables, traces of a few, or bars of many."""

from itertools import islice

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch, Polygon

from monoenv.numeric import Floats
from monoenv.rendering import regions, theme
from monoenv.rendering.canvas import Canvas, own_style
from monoenv.rendering.history import SPAN, History, Snapshot
from monoenv.scenario import Scenario

_HEIGHT = 464
_MOST_TRACES = 6
_MOST_BAR_LABELS = 40
_TRAIL = 20
_MOST_NAMED = 40


class StatePlots:
    """The axes reach just past the formula's limits, and widen while the state is beyond them."""

    def __init__(self, scenario: Scenario, width: int) -> None:
        self._scenario = scenario
        self._names = [theme.shortened(name, 14) for name in scenario.system.state_names]
        self.canvas = Canvas(width, _HEIGHT)
        self._least_reach = self._reach = regions.window(scenario)
        self._plane: Axes | None = None
        self._traces: list[tuple[Axes, Line2D, Line2D]] = []
        self._bars: Line2D | None = None
        if len(self._names) > _MOST_TRACES:
            self._add_bars(width)
        elif len(self._names) != 2:
            self._add_traces(left=80 / width)
        elif width < theme.WIDTH:
            self._add_plane(left=0.14, width=0.76)
        else:
            self._add_plane(left=0.07, width=0.41)
            self._add_traces(left=0.56)
        self._rescale(self._reach)

    def _add_plane(self, left: float, width: float) -> None:
        scenario, moving = self._scenario, self.canvas.moving
        axes = self._plane = self.canvas.figure.add_axes((left, 0.11, width, 0.8))
        axes.set(xlabel=self._names[0], ylabel=self._names[1])
        regions.draw_formula(axes, scenario, self._reach)
        self._drawn_reach = self._reach
        self._invariant = Polygon([(0, 0)], fc=theme.INVARIANT, ec=theme.QUEUES[0], zorder=0.5)
        self._corners: Floats | None = None
        axes.add_patch(self._invariant)
        self._trail = moving(axes.plot([], [], ".-", color=theme.QUEUES[1], lw=1, ms=5)[0])
        self._dot = moving(axes.plot([], [], "o", ms=11, mec=theme.PAPER, clip_on=False)[0])
        self._add_legend()

    def _add_legend(self) -> None:
        keys = list[Patch]()
        if regions.safe_set(self._scenario).children:
            keys.append(Patch(fc=theme.SAFE, ec=theme.GREEN, label="safe set"))
        if regions.timed_sets(self._scenario):
            keys.append(Patch(fc="none", ec=theme.GREEN, ls="--", label="due at times"))
        if self._corners is not None:
            keys.append(Patch(fc=theme.INVARIANT, ec=theme.QUEUES[0], label="invariant set"))
        if self._plane:
            self._plane.legend(handles=keys, loc=(0, 1.01), ncols=3, columnspacing=1, fontsize=11)

    def _add_traces(self, left: float) -> None:
        margins = {"left": left, "right": 0.97, "bottom": 0.11, "top": 0.91, "hspace": 0.25}
        column = self.canvas.figure.subplots(
            len(self._names), sharex=True, squeeze=False, gridspec_kw=margins
        )[:, 0]
        for axes, name in zip(column, self._names, strict=True):
            axes.set(xlim=(-SPAN, 1), ylabel=name)
            line = axes.plot([], [], color=theme.QUEUES[1], lw=1.5)[0]
            marks = axes.plot([], [], "o", color=theme.RED, ms=4)[0]
            self._traces.append((axes, self.canvas.moving(line), self.canvas.moving(marks)))
        for i, limit, _ in regions.limits(self._scenario):
            column[i].axhline(limit, color=theme.GREEN, ls="--", lw=1)
        column[-1].set_xlabel("steps from now")
        key = Line2D([], [], color=theme.GREEN, ls="--", lw=1, label="a limit in the formula")
        mark = Line2D([], [], color=theme.RED, ls="", marker="o", ms=4, label="violation")
        self.canvas.figure.legend(handles=[key, mark], loc="upper right", ncols=2, fontsize=11)

    def _add_bars(self, room: int) -> None:
        n, system = len(self._names), self._scenario.system
        self._span = self._reach if system.signed else np.array([system.floor, system.ceiling])
        low, size = self._span[0], self._span[1] - self._span[0]
        axes = self.canvas.figure.add_axes((70 / room, 0.2, 1 - 95 / room, 0.74))
        axes.set(xlim=(-0.7, n - 0.3), ylim=(0, 1.03), ylabel="share of the state bound")
        if system.signed and (self._span == self._span[:, :1]).all():
            axes.set(ylabel="value")
            axes.yaxis.set_major_formatter(lambda share, _: f"{low[0] + share * size[0]:.3g}")
        elif system.signed:
            axes.set(ylabel="share of the way across its limits")
        every = -(-n // _MOST_BAR_LABELS)
        axes.set_xticks(range(0, n, every), self._names[::every], rotation=60, ha="right", size=10)
        width = max(1.0, 0.6 * room / n)
        shares = [(i, (v - low[i]) / size[i]) for i, v, _ in regions.limits(self._scenario)]
        limits = np.array(shares).reshape(-1, 2)
        bars = axes.plot([], [], color=theme.QUEUES[1], lw=width, solid_capstyle="butt")[0]
        self._bars = self.canvas.moving(bars)
        self.canvas.moving(axes.plot(*limits.T, "_", color=theme.GREEN, ms=1.3 * width, mew=2)[0])

    def _rescale(self, reach: Floats) -> None:
        self._reach = reach
        for (axes, *_), ends in zip(self._traces, reach.T, strict=False):
            axes.set_ylim(*ends)
        if self._plane:
            if (reach != self._drawn_reach).any():
                for artist in (*self._plane.collections, *self._plane.texts):
                    artist.remove()
                with own_style():
                    regions.draw_formula(self._plane, self._scenario, reach)
                self._drawn_reach = reach
            self._plane.set(xlim=reach[:, 0], ylim=reach[:, 1])
        self.canvas.invalidate()

    def _update_plane(self, now: Snapshot, states: Floats) -> None:
        corners = now.invariant_corners
        if not np.array_equal(corners, self._corners):  # type: ignore[arg-type]
            self._corners = corners
            self._invariant.set_xy([(0, 0)] if corners is None else regions.outline(corners))
            self._invariant.set_linewidth(corners is not None and corners.ndim == 2)
            with own_style():
                self._add_legend()
            self.canvas.invalidate()
        self._trail.set_data(states[-_TRAIL:].T)
        self._dot.set_data(states[-1:].T)
        self._dot.set_markerfacecolor(
            theme.RED if now.violated else theme.SHIELD if any(now.overridden) else theme.INK
        )

    def _reach_for(self, states: Floats) -> Floats:
        """Double the axes, on the side that is passed, until they hold the states or the range."""
        system, (low, high) = self._scenario.system, self._least_reach
        needed = np.array([high - states.min(0), states.max(0) - low]) / (high - low)
        growth = 2 ** np.ceil(np.log2(np.maximum(needed, 1))) - 1
        whole = regions.widened(np.array([system.floor, system.ceiling]), 0.03)
        return np.clip(regions.widened(self._least_reach, growth), *whole)

    def update(self, history: History) -> str:
        """Show the newest snapshot, and return a few words about it."""
        now, system = history.now, self._scenario.system
        if self._bars:
            low, high = self._span
            heights = np.outer((now.state - low) / (high - low), [0, 1, np.nan])
            self._bars.set_data(np.repeat(np.arange(len(heights)), 3), heights.ravel())
        else:
            states, ages = history.states, history.ages
            if ((reach := self._reach_for(states)) != self._reach).any():
                self._rescale(reach)
            broken = [snapshot.violated for snapshot in history.snapshots]
            for (_, line, marks), values in zip(self._traces, states.T, strict=False):
                line.set_data(ages, values)
                marks.set_data(ages[broken], values[broken])
            if self._plane:
                self._update_plane(now, states)
        named = {} if now.control is None else system.controls.to_names(now.control)
        named = dict(islice(named.items(), _MOST_NAMED))
        words = [f"{k} = {v if isinstance(v, str) else f'{v:.3g}'}" for k, v in named.items()]
        return ", ".join(words) + (", set by the shield" if any(now.overridden) else "")
