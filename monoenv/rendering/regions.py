"""The sets of a two-variable system's plane: those of its formula, and unions of boxes."""

from collections.abc import Iterator

import numpy as np
from matplotlib.axes import Axes

from monoenv.numeric import Floats
from monoenv.rendering import theme
from monoenv.scenario import Scenario
from monoenv.stl import formula as f

_RESOLUTION = 500


def _state_parts(node: f.Formula, always: bool = False) -> Iterator[tuple[f.Formula, bool]]:
    """Yield the largest subformulas about a single step, and whether each is due at every step."""
    if node.horizon == 0:
        yield node, always
    elif isinstance(node, f.Always) and node.start == 0 and node.end is None:
        yield from _state_parts(node.operand, True)
    elif isinstance(node, f.And | f.Named):
        for child in node.children:
            yield from _state_parts(child, always)
    else:
        for child in node.children:
            yield from ((part, False) for part, _ in _state_parts(child))


def safe_set(spec: f.Formula) -> f.Formula:
    """Return what `spec` asks of every single state."""
    return f.And(tuple(part for part, always in _state_parts(spec) if always))


def timed_sets(spec: f.Formula) -> list[f.Formula]:
    """Return the sets that `spec` asks for at some steps only."""
    return list(dict.fromkeys(part for part, always in _state_parts(spec) if not always))


def extent(scenario: Scenario) -> Floats:
    """Return how far to draw each variable: somewhat past the furthest limit of the formula."""
    names, ceiling = scenario.system.state_names, scenario.system.ceiling
    limits = dict.fromkeys(names, 0.0)
    for atom in f.predicates(scenario.spec):
        for name, a in atom.terms:
            limits[name] = max(limits[name], float(atom.bound / a))
    furthest = np.array(list(limits.values()))
    return np.where(furthest > 0, np.minimum(1.2 * furthest, 1.03 * ceiling), 1.03 * ceiling)


def draw_formula(axes: Axes, scenario: Scenario, reach: Floats) -> None:
    """Fill the safe set, and outline and name the other sets, from 0 to `reach`."""
    x, y = np.meshgrid(*(np.linspace(0, top, _RESOLUTION) for top in reach))
    signals = dict(zip(scenario.system.state_names, (x.ravel(), y.ravel()), strict=True))

    def margin(formula: f.Formula) -> Floats:
        return np.clip(formula.robustness(signals), -1e9, 1e9).reshape(x.shape)

    if (safe := safe_set(scenario.spec)).children and (z := margin(safe)).max() > 0:
        axes.contourf(x, y, z, [0, 2e9], colors=[theme.SAFE], zorder=0)
        if z.min() < 0:
            axes.contour(x, y, z, [0], colors=[theme.GREEN], linewidths=1.2, zorder=1)
    for part in timed_sets(scenario.spec)[:8]:
        if (z := margin(part)).min() < 0 < z.max():
            axes.contour(x, y, z, [0], colors=[theme.GREEN], linestyles="--", linewidths=1.2)
            corner = np.argmax(np.where(z >= 0, x / reach[0] + y / reach[1], -1))
            at = (x.flat[corner], y.flat[corner])
            style = {"textcoords": "offset points", "color": theme.GREEN, "clip_on": True}
            axes.annotate(theme.shortened(str(part), 24), at, (3, 3), **style)  # type: ignore[arg-type]


def staircase(corners: Floats) -> Floats:
    """Return the outline of the union of the boxes from 0 to each corner.

    >>> staircase(np.array([[1, 2], [2, 1], [1, 1]])).tolist()
    [[0.0, 0.0], [2.0, 0.0], [2.0, 1.0], [1.0, 1.0], [1.0, 2.0], [0.0, 2.0]]
    """
    outline, level = [(0.0, 0.0)], 0.0
    for x, y in sorted(corners.tolist(), reverse=True):
        if y > level or len(outline) == 1:
            outline += [(x, level), (x, y)]
            level = y
    return np.array([*outline, (0.0, level)], dtype=np.float64)
