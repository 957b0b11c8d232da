"""The plots of the report, each as SVG."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from itertools import cycle
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter

from agents.policies.lookup import split_shield
from benchmarks.results.results import Data, Group
from benchmarks.results.tables import demand_title, measures_of, rows_under
from monoenv.pages.parts import svg
from monoenv.rendering import theme

_WIDTH = 11.5
_PALETTE = (
    *("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9"),
    *("#1f2933", "#7b3fc4", "#8c564b", "#8a9a00", "#7f8c99", "#c21f4a"),
)
_CURVES = {
    "violations": ("Violating steps, %", 100),
    "interventions": ("Steps overridden, %", 100),
}
_RUNS: dict[str, tuple[str, Data]] = {
    "Mean": ("delay_mean", {"marker": "o", "color": _PALETTE[0]}),
    "Median": ("delay", {"marker": "|", "ms": 12, "color": theme.INK}),
    "Worst run": ("delay_worst", {"marker": "x", "color": _PALETTE[1]}),
}


def styles(results: Data) -> dict[str, dict[str, Any]]:
    """Give a policy one colour with the shield and without, and a dashed line when it is bare."""
    names = list(dict.fromkeys(row["policy"] for row in results["rows"]))
    families = dict.fromkeys(split_shield(name)[0] for name in names)
    colours = dict(zip(families, cycle(_PALETTE), strict=False))
    return {
        name: {
            "color": colours[split_shield(name)[0]],
            "linestyle": "-" if split_shield(name)[1] else "--",
        }
        for name in names
    }


def _panels(count: int, height: float, **keywords: Any) -> tuple[Figure, list[Axes]]:
    figure = Figure((_WIDTH, height), layout="constrained")
    return figure, list(figure.subplots(1, count, squeeze=False, **keywords)[0])


def _svg(figure: Figure, keys: Mapping[str, Any] | None = None) -> bytes:
    if keys:
        labels = [f" {theme.shortened(name, 40)}" for name in keys]  # "_" would hide an entry
        figure.legend(keys.values(), labels, loc="outside right upper", fontsize=9)
    return svg(figure)


def _scale(axes: Axes, values: Sequence[float], along: str = "y") -> None:
    """Use a logarithmic axis where one poor policy would flatten all the others."""
    if values and 0 < 4 * min(values) < max(values):
        axes.set(**{f"{along}scale": "log"})
        axis = axes.yaxis if along == "y" else axes.xaxis
        wide = max(values) > 200 * min(values)
        axis.set_major_locator(LogLocator(subs=(1,) if wide else (1, 2, 5)))
        axis.set_major_formatter("{x:,g}")
        axis.set_minor_formatter(NullFormatter())


def _title(axes: Axes, results: Data, demand: str) -> None:
    axes.set_title(demand_title(results, demand).replace(": ", ":\n"), fontsize=10)


def _load(results: Data) -> str:
    measure = measures_of(results)["delay"]
    return f"{measure.heading}, {measure.unit}"


def trade_off(results: Data) -> bytes:
    """Draw delay against the share of violating steps, with a panel for each demand."""
    demands, looks, keys = results["experiment"]["demands"], styles(results), {}
    figure, panels = _panels(len(demands), max(4.0, 0.22 * len(looks)))
    for axes, demand in zip(panels, demands, strict=True):
        rows = rows_under(results, demand)
        for row in rows:
            colour, shielded = looks[row["policy"]]["color"], split_shield(row["policy"])[1]
            share = 100 * row["violations"] / row["steps"]
            if row["delay_interval"]:
                axes.plot([share, share], row["delay_interval"], color=colour, linewidth=1)
            marks: Data = (
                {"marker": "o", "ms": 6} if shielded else {"marker": "s", "ms": 9, "mfc": "none"}
            )
            (keys[row["policy"]],) = axes.plot(share, row["delay"], ls="", color=colour, **marks)
        _scale(axes, [row["delay"] for row in rows])
        axes.set(xlabel="Violating steps, %", xlim=(-5, 105))
        _title(axes, results, demand)
    panels[0].set_ylabel(_load(results))
    return _svg(figure, keys)


def time_loss(results: Data) -> bytes:
    """Draw each policy's mean with its interval, its median and its worst run, in SUMO."""
    demands, keys = results["experiment"]["demands"], {}
    figure = Figure((_WIDTH, len(demands) + 0.3 * len(results["rows"])), layout="constrained")
    for axes, demand in zip(
        figure.subplots(len(demands), squeeze=False).flat, demands, strict=True
    ):
        rows = rows_under(results, demand)
        for k, row in enumerate(rows):
            axes.axhline(k, color=theme.ROAD, linewidth=0.5, zorder=0)
            if row["delay_mean_low"] is not None:
                ends = row["delay_mean_low"], row["delay_mean_high"]
                axes.plot(ends, (k, k), color=_PALETTE[0], linewidth=4, alpha=0.4)
            if row["policy"] == "own":
                axes.axvline(row["delay_mean"], color=theme.MUTED, linewidth=1, linestyle="--")
            if row["gridlocked"]:
                text = f" {row['gridlocked']} of {row['runs']} gridlocked"
                axes.text(1, k, text, transform=axes.get_yaxis_transform(), va="center", size=9)
        for name, (key, marks) in _RUNS.items():
            (keys[name],) = axes.plot([row[key] for row in rows], range(len(rows)), ls="", **marks)
        _scale(axes, [row[key] for row in rows for key, _ in _RUNS.values()], "x")
        axes.set_yticks(range(len(rows)), [theme.shortened(row["policy"], 40) for row in rows])
        axes.set(xlabel="Time loss, s a vehicle", ylim=(max(len(rows), 1) - 0.5, -0.5))
        _title(axes, results, demand)
    return _svg(figure, keys)


def learning_curves(results: Data) -> bytes:
    """Draw the median over the training seeds, inside their range."""
    runs, looks, keys = defaultdict(list), styles(results), {}
    for run in results["training"]:
        runs[run["policy"]].append(run["curve"])
    drawn = {"delay": (_load(results), 1)} | _CURVES
    figure, panels = _panels(len(drawn), 3.4)
    for axes, (measure, (title, factor)) in zip(panels, drawn.items(), strict=True):
        for name, curves in runs.items():
            steps = np.array(curves[0]["steps"]) / 1000
            values = factor * np.array([curve[measure] for curve in curves])
            (keys[name],) = axes.plot(steps, np.median(values, 0), marker=".", **looks[name])
            colour = looks[name]["color"]
            axes.fill_between(steps, values.min(0), values.max(0), color=colour, alpha=0.15, lw=0)
        axes.set_title(title, fontsize=10)
        axes.set_xlabel("Steps, thousands")
    for axes in panels[1:]:  # shares, which may all be 0
        top = max(axes.get_ylim()[1], 1)
        axes.set_ylim(-0.03 * top, top)
    _scale(panels[0], [v for run in results["training"] for v in run["curve"]["delay"]])
    return _svg(figure, keys)


def robustness(results: Data, trials: Mapping[tuple[str, str], Group]) -> bytes:
    """Draw the least robustness over all episodes as a strip for each policy, red if negative."""
    demands, names = results["experiment"]["demands"], list(styles(results))
    figure, panels = _panels(len(demands), 1.4 + 0.24 * len(names), sharey=True)
    steps = results["experiment"]["episode_steps"]
    least = {key: np.min([t["robustness"] for _, t in group], 0) for key, group in trials.items()}
    top = max(max(values.max() for values in least.values()), 1e-3)
    blues = ListedColormap(matplotlib.colormaps["Blues"](np.linspace(0.15, 0.95, 64)))
    colours = blues.with_extremes(under=theme.RED, bad=theme.PAPER)
    for axes, demand in zip(panels, demands, strict=True):
        strips = np.array([least.get((name, demand), np.full(steps, np.nan)) for name in names])
        span = (0.5, steps + 0.5, len(names) - 0.5, -0.5)
        image = axes.imshow(
            strips, colours, aspect="auto", interpolation="none", vmin=0, vmax=top, extent=span
        )
        axes.hlines(np.arange(len(names)) + 0.5, span[0], span[1], theme.PAPER, linewidth=2)
        axes.set_yticks(
            range(len(names)), [theme.shortened(name, 40) for name in names], fontsize=9
        )
        axes.set_xlabel("Step")
        _title(axes, results, demand)
    figure.colorbar(image, ax=panels, extend="min", label="Least robustness", pad=0.02)
    return _svg(figure)
