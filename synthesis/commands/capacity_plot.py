"""The plot of `monoenv capacity --plot`."""

import io
import math
from collections.abc import Sequence
from pathlib import Path

import matplotlib
from matplotlib.figure import Figure

from monoenv.files.atomic import write_atomically
from monoenv.rendering.canvas import own_style
from synthesis.capacity import Capacity
from synthesis.tolerance_costs import Case

_LINES = (
    {"label": "Cap of a real network in the range", "color": "#7f8c99", "linestyle": ":"},
    {"label": "Cap of any certificate", "color": "#d55e00", "linestyle": "--"},
    {"label": "Certified", "color": "#0072b2", "marker": "o"},
)


def _heights(found: Capacity) -> list[float]:
    caps = found.cap if found.real_cap is None else found.real_cap, found.cap
    return [*(math.nan if cap is None else cap for cap in caps), found.certified]


def _figure(name: str, cases: Sequence[Case]) -> Figure:
    kinds = list(cases[-1].spans)
    figure = Figure((1 + 4 * len(kinds), 3.6), layout="constrained")
    panels = figure.subplots(1, len(kinds), sharey=True, squeeze=False)[0]
    for axes, kind in zip(panels, kinds, strict=True):
        own = [case for case in cases if case.spans.keys() <= {kind}]
        shares = [100 * case.spans.get(kind, (0, 0))[1] for case in own]
        heights = zip(*(_heights(case.capacity) for case in own), strict=True)
        for line, style in zip(heights, _LINES, strict=True):
            axes.plot(shares, line, **style)
        least, most = cases[-1].spans[kind]
        axes.set_xlabel(f"{'Largest tolerance' if least < most else 'Tolerance'} on {kind}, ± %")
        axes.set_xticks(shares)
        axes.grid(alpha=0.3)
    panels[0].set_ylabel(f"Multiple of the demand of {name}", parse_math=False)
    panels[0].set_ylim(bottom=0)
    panels[0].legend(loc="lower left", reverse=True)
    return figure


def write_plot(path: Path, name: str, cases: Sequence[Case]) -> None:
    """Draw a panel for each kind of tolerance. The same cases give the same file."""
    content = io.BytesIO()
    with own_style(), matplotlib.rc_context({"svg.hashsalt": "monoenv", "svg.fonttype": "none"}):
        _figure(name, cases).savefig(content, format="svg", metadata={"Date": None})
    write_atomically(path, content.getvalue())
