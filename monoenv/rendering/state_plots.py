"""Systems with no map: the phase plane of two variables, traces of a few, or bars of many."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch, Polygon

from monoenv.numeric import Floats
from monoenv.rendering import regions, theme
from monoenv.rendering.canvas import Canvas, own_style
from monoenv.rendering.history import SPAN, History, Snapshot
from monoenv.scenario import Scenario
from monoenv.stl.formula import predicates

_HEIGHT = 464
_MOST_TRACES = 6
_MOST_BAR_LABELS = 40
_TRAIL = 20


def _limits(scenario: Scenario) -> list[tuple[int, float]]:
    """Return each variable and limit that a predicate of the formula is about on its own."""
    column = {name: i for i, name in enumerate(scenario.system.state_names)}
    lone = (atom for atom in predicates(scenario.spec) if len(atom.terms) == 1)
    return [(column[atom.terms[0][0]], float(atom.bound / atom.terms[0][1])) for atom in lone]


class StatePlots:
    """The axes reach just past the formula's limits, and widen while the state is beyond them."""

    def __init__(self, scenario: Scenario, width: int) -> None:
        self._scenario = scenario
        self._names = [theme.shortened(name, 14) for name in scenario.system.state_names]
        self.canvas = Canvas(width, _HEIGHT)
        self._least_reach = self._reach = regions.extent(scenario)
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
        spec, keys = self._scenario.spec, list[Patch]()
        if regions.safe_set(spec).children:
            keys.append(Patch(fc=theme.SAFE, ec=theme.GREEN, label="safe set"))
        if regions.timed_sets(spec):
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
        for i, limit in _limits(self._scenario):
            column[i].axhline(limit, color=theme.GREEN, ls="--", lw=1)
        column[-1].set_xlabel("steps from now")
        key = Line2D([], [], color=theme.GREEN, ls="--", lw=1, label="a limit in the formula")
        mark = Line2D([], [], color=theme.RED, ls="", marker="o", ms=4, label="violation")
        self.canvas.figure.legend(handles=[key, mark], loc="upper right", ncols=2, fontsize=11)

    def _add_bars(self, room: int) -> None:
        n, ceiling = len(self._names), self._scenario.system.ceiling
        axes = self.canvas.figure.add_axes((70 / room, 0.2, 1 - 95 / room, 0.74))
        axes.set(xlim=(-0.7, n - 0.3), ylim=(0, 1.03), ylabel="share of the state bound")
        every = -(-n // _MOST_BAR_LABELS)
        axes.set_xticks(range(0, n, every), self._names[::every], rotation=60, ha="right", size=10)
        width = max(1.0, 0.6 * room / n)
        limits = np.array([(i, v / ceiling[i]) for i, v in _limits(self._scenario)]).reshape(-1, 2)
        bars = axes.plot([], [], color=theme.QUEUES[1], lw=width, solid_capstyle="butt")[0]
        self._bars = self.canvas.moving(bars)
        self.canvas.moving(axes.plot(*limits.T, "_", color=theme.GREEN, ms=1.3 * width, mew=2)[0])

    def _rescale(self, reach: Floats) -> None:
        self._reach = reach
        for (axes, *_), top in zip(self._traces, reach, strict=False):
            axes.set_ylim(0, top)
        if self._plane:
            if (reach != self._drawn_reach).any():
                for artist in (*self._plane.collections, *self._plane.texts):
                    artist.remove()
                with own_style():
                    regions.draw_formula(self._plane, self._scenario, reach)
                self._drawn_reach = reach
            self._plane.set(xlim=(0, reach[0]), ylim=(0, reach[1]))
        self.canvas.invalidate()

    def _update_plane(self, now: Snapshot, states: Floats) -> None:
        corners = now.invariant_corners
        if not np.array_equal(corners, self._corners):  # type: ignore[arg-type]
            self._corners = corners
            self._invariant.set_xy([(0, 0)] if corners is None else regions.staircase(corners))
            with own_style():
                self._add_legend()
            self.canvas.invalidate()
        self._trail.set_data(states[-_TRAIL:].T)
        self._dot.set_data(states[-1:].T)
        self._dot.set_markerfacecolor(
            theme.RED if now.violated else theme.SHIELD if any(now.overridden) else theme.INK
        )

    def update(self, history: History) -> str:
        """Show the newest snapshot, and return a few words about it."""
        now, system = history.now, self._scenario.system
        if self._bars:
            heights = np.outer(now.state / system.ceiling, [0, 1, np.nan])
            self._bars.set_data(np.repeat(np.arange(len(heights)), 3), heights.ravel())
        else:
            states, ages = history.states, history.ages
            doublings = np.ceil(np.log2(np.maximum(states.max(0) / self._least_reach, 1)))
            reach = np.minimum(self._least_reach * 2**doublings, 1.03 * system.ceiling)
            if (reach != self._reach).any():
                self._rescale(reach)
            broken = [snapshot.violated for snapshot in history.snapshots]
            for (_, line, marks), values in zip(self._traces, states.T, strict=False):
                line.set_data(ages, values)
                marks.set_data(ages[broken], values[broken])
            if self._plane:
                self._update_plane(now, states)
        named = {} if now.control is None else system.controls.to_names(now.control)
        words = [f"{k} = {v if isinstance(v, str) else f'{v:.3g}'}" for k, v in named.items()]
        return ", ".join(words) + (", set by the shield" if any(now.overridden) else "")
