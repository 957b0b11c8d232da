"""The sets of a two-variable system's plane: those of its formula, and unions of boxes."""

from collections.abc import Iterator

import numpy as np
from matplotlib.axes import Axes

from monoenv.numeric import Floats
from monoenv.rendering import theme
from monoenv.scenario import Scenario
from monoenv.stl import formula as f
from monoenv.stl.normal_form import conjuncts, negation_normal_form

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


def _sets(scenario: Scenario, always: bool) -> list[f.Formula]:
    """What names an input is no set of states."""
    names = set(scenario.system.state_names)
    parts = (part for part, due in _state_parts(scenario.spec) if due == always)
    split = (one for part in parts for one in (conjuncts(part) if always else [part]))
    return [part for part in dict.fromkeys(split) if part.variables <= names]


def safe_set(scenario: Scenario) -> f.Formula:
    """Return what the formula asks of every single state."""
    return f.And(tuple(_sets(scenario, True)))


def timed_sets(scenario: Scenario) -> list[f.Formula]:
    """Return the sets that the formula asks for at some steps only."""
    return _sets(scenario, False)


def limits(scenario: Scenario) -> list[tuple[int, float, bool]]:
    """Return the variable and the limit of each predicate with one term, and if it is upper."""
    column = {name: i for i, name in enumerate(scenario.system.state_names)}
    atoms = f.predicates(
        negation_normal_form(scenario.spec) if scenario.system.signed else scenario.spec
    )
    lone = ((*atom.terms[0], atom.bound) for atom in atoms if len(atom.terms) == 1)
    return [(column[name], float(bound / a), a > 0) for name, a, bound in lone if name in column]


def window(scenario: Scenario) -> Floats:
    """Return from where and up to where to draw each variable."""
    system = scenario.system
    if not system.signed:
        return np.array([system.floor, _extent(scenario)])
    ends = np.full((2, len(system.state_names)), np.nan)
    for i, limit, upper in limits(scenario):
        ends[int(upper), i] = (np.fmax if upper else np.fmin)(ends[int(upper), i], limit)
    whole = np.array([system.floor, system.ceiling])
    ends = np.where(np.isnan(ends), whole, ends)
    ends = np.where(ends[0] < ends[1], ends, whole)
    ends = np.array(
        [np.minimum(ends[0], scenario.initial_state), np.maximum(ends[1], scenario.initial_state)]
    )
    return np.clip(widened(ends, 0.2), *widened(whole, 0.03))


def widened(ends: Floats, share: float | Floats) -> Floats:
    """Move both ends of each variable outward, by a share of their distance."""
    moved: Floats = ends + np.array([[-1], [1]]) * share * (ends[1] - ends[0])
    return moved


def _extent(scenario: Scenario) -> Floats:
    """Return how far to draw each variable: somewhat past the furthest limit of the formula."""
    names, ceiling = scenario.system.state_names, scenario.system.ceiling
    found = dict.fromkeys(names, 0.0)
    for atom in f.predicates(scenario.spec):
        for name, a in atom.terms:
            found[name] = max(found[name], float(atom.bound / a))
    furthest = np.array(list(found.values()))
    return np.where(furthest > 0, np.minimum(1.2 * furthest, 1.03 * ceiling), 1.03 * ceiling)


def draw_formula(axes: Axes, scenario: Scenario, ends: Floats) -> None:
    """Fill the safe set, and outline and name the other sets, between two rows of `ends`."""
    x, y = np.meshgrid(*np.linspace(ends[0], ends[1], _RESOLUTION).T)
    reach = ends[1] - ends[0]
    signals = dict(zip(scenario.system.state_names, (x.ravel(), y.ravel()), strict=True))

    def margin(formula: f.Formula) -> Floats:
        return np.clip(formula.robustness(signals), -1e9, 1e9).reshape(x.shape)

    if (safe := safe_set(scenario)).children and (z := margin(safe)).max() > 0:
        axes.contourf(x, y, z, [0, 2e9], colors=[theme.SAFE], zorder=0)
        if z.min() < 0:
            axes.contour(x, y, z, [0], colors=[theme.GREEN], linewidths=1.2, zorder=1)
    for part in timed_sets(scenario)[:8]:
        if (z := margin(part)).min() < 0 < z.max():
            axes.contour(x, y, z, [0], colors=[theme.GREEN], linestyles="--", linewidths=1.2)
            corner = np.argmax(np.where(z >= 0, x / reach[0] + y / reach[1], -1))
            at = (x.flat[corner], y.flat[corner])
            style = {"textcoords": "offset points", "color": theme.GREEN, "clip_on": True}
            axes.annotate(theme.shortened(str(part), 24), at, (3, 3), **style)  # type: ignore[arg-type]


def outline(corners: Floats) -> Floats:
    """Return that of boxes from 0 to each corner, or of columns that have two corners each."""
    if corners.ndim == 2:
        return staircase(corners)
    (left, bottom), (right, top) = corners.transpose(1, 2, 0)
    around = [left, bottom], [right, bottom], [right, top], [left, top], [left, bottom]
    rings = np.array(around).transpose(2, 0, 1)
    return np.vstack([*rings, rings[::-1, 0]])  # it goes back the way that it came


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
