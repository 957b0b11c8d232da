"""The figure and the page of a suite."""

from collections.abc import Iterator, Sequence
from functools import partial
from html import escape
from itertools import cycle

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter

from agents.policies.lookup import split_shield
from benchmarks.report.charts import PALETTE, Chart, Medium
from benchmarks.report.page import failures_html, legend_html, notes_html
from benchmarks.results.cells import precise
from benchmarks.results.results import Data
from benchmarks.results.suite import FIGURES, suite_legend, suite_tables
from monoenv.pages.parts import document, table_html

_HINT = (
    "Right is best for return, and left for violations. Lines are 95% intervals, and filled marks "
    "are behind the shield. An axis marked log is logarithmic, but for a stretch around 0."
)
_SHAPES = "osD^v<>Pp"
_WIDE = 10  # the ratio of sizes past which an axis is logarithmic
_LONG = 1e4  # a count whose digits a narrow panel has no room for


def _range_axis(axes: Axes, rows: Sequence[Data], key: str, points: float) -> None:
    """Scenarios differ in scale, so each panel names just the ends of its range."""
    ends = [own for row in rows for end in ("", "_low", "_high") if (own := row[key + end])]
    ends += [0] * (key != "return" or not all(row[key] for row in rows))
    sizes = [abs(row[key]) for row in rows if row[key]]
    if sizes and max(sizes) > _WIDE * min(sizes):
        axes.set_xscale("symlog", linthresh=min(sizes), linscale=0.5)
        axes.minorticks_off()
        below: Data = {
            "xytext": (0, -7),
            "textcoords": "offset points",
            "ha": "center",
            "va": "top",
        }
        axes.annotate("log", (0.5, 0), xycoords=axes.transAxes, size=points, **below)
    ticks = sorted({min(ends), max(ends)})
    axes.update_datalim([(ticks[0], 0)])
    axes.margins(x=0.2)
    axes.autoscale_view()
    if key != "return" and not sizes:
        axes.set_xlim(-0.2, 1.2)
    written = precise if key == "return" else FIGURES[key].written
    if key != "return" and ticks[-1] >= _LONG:
        written = EngFormatter(places=0 if ticks[-1] < 1e6 else 1, sep="").format_data
    axes.set_xticks(ticks, [written(tick).replace("-", "−") if tick else "0" for tick in ticks])


def _summary(results: Data, medium: Medium, _: Sequence[str]) -> Figure:
    """Draw a row of panels for each scenario. A narrow one names the policies in a legend."""
    scenarios, policies = (
        list(dict.fromkeys(row[key] for row in results["rows"])) for key in ("scenario", "policy")
    )
    looks: dict[str, Data] = {
        name: {"color": colour, "marker": shape, "ms": 6 * medium.scale, "ls": ""}
        | ({} if split_shield(name)[1] else {"mfc": "none"})
        for name, colour, shape in zip(policies, cycle(PALETTE), cycle(_SHAPES), strict=False)
    }
    names, keys = medium.rows([""] * len(policies) if medium.narrow else policies), {}
    height = (0.42 * names.inches + 0.3) if medium.narrow else names.inches + 0.5
    figure = medium.figure(0.4 + height * len(scenarios))
    grid = figure.subplots(len(scenarios), len(FIGURES), squeeze=False, width_ratios=(5, 3, 3))
    places = dict(zip(policies, names.centres, strict=True))
    for panels, scenario in zip(grid, scenarios, strict=True):
        for axes, key in zip(panels, FIGURES, strict=True):
            rows = [k for k in results["rows"] if k["scenario"] == scenario and k[key] is not None]
            for row in rows:
                y, look = places[row["policy"]], looks[row["policy"]]
                if row[f"{key}_low"] is not None:
                    axes.plot([row[f"{key}_low"], row[f"{key}_high"]], [y, y], color=look["color"])
                (keys[row["policy"]],) = axes.plot(row[key], y, clip_on=False, **look)
            _range_axis(axes, rows, key, names.points)
            names.name(axes)
            if medium.narrow or key != "return":
                axes.set_yticks([])
        panels[0].set_ylabel(medium.label(scenario, 13))
    for axes, measure in zip(grid[0], FIGURES.values(), strict=True):
        axes.set_title(medium.label(measure.heading, 11 if medium.narrow else 40))
    medium.add_legend(figure, {name: keys[name] for name in policies if medium.narrow})
    return figure


def suite_charts(results: Data) -> Iterator[Chart]:
    if results["rows"]:
        yield Chart("summary-figure", "Return and violations", _HINT, partial(_summary, results))


def suite_page(results: Data, file: str) -> str:
    """Return the page of a suite, which links to the `file` in each scenario's folder."""
    suite = results["suite"]
    links = ", ".join(
        f'<a href="{escape(folder)}/{file}">{escape(name)}</a>'
        for name, folder in suite["scenarios"].items()
    )
    parts = [
        f"<h1>{escape(suite['name'])}</h1>",
        *failures_html(results),
        f"<p>On the {escape(suite['split'])} seeds. Each scenario has its own report: {links}.</p>",
        *notes_html(results),
        "<h2>Summary</h2>",
        *(f'<p class="hint">{escape(k)}</p>{table_html(own)}' for k, own in suite_tables(results)),
        *(chart.html() for chart in suite_charts(results)),
        legend_html(suite_legend(results)),
    ]
    return document(f"{suite['name']} · monoenv bench", parts)
