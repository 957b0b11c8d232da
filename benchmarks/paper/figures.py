"""The paper's figures, drawn from our own results."""

from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from monoenv.numeric import Floats
from monoenv.pages.parts import svg
from monoenv.rendering import theme
from monoenv.rendering.layout import link_paths
from monoenv.rendering.regions import draw_formula, staircase
from monoenv.scenario import Scenario
from monoenv.stl import And
from monoenv.stl.normal_form import obligations
from monoenv.systems import TrafficNetwork
from synthesis.certificate import Certificate

_WIDTH = 11.5
_SIDE_ROADS = range(48, 53)
_WORST, _SAMPLE = theme.QUEUES[1], theme.AMBER


def _planes(scenario: Scenario, *reaches: tuple[float, float]) -> tuple[Figure, list[Axes]]:
    figure = Figure((_WIDTH, 4.2), layout="constrained")
    panels = list(figure.subplots(1, len(reaches)))
    for axes, reach in zip(panels, reaches, strict=True):
        draw_formula(axes, scenario, np.array([(0, 0), reach]))
        axes.set(xlabel="x1", ylabel="x2", xlim=(0, reach[0]), ylim=(0, reach[1]))
    return figure, panels


def _path(axes: Axes, states: Floats, colour: str, label: str) -> None:
    axes.plot(*states.T, ".-", color=colour, linewidth=1, markersize=8, label=label)
    axes.legend(loc="upper right")


def _runs(certificate: Certificate, steps: int) -> tuple[Floats, Floats]:
    """Return the run under the largest demand, and one under a uniform demand."""
    world, controls = certificate.scenario, [certificate.control(k) for k in range(steps)]
    shares = np.random.default_rng(0).random((steps, len(world.demand_bound)))
    worst, sample = (
        world.system.simulate(world.initial_state, controls, share * world.demand_bound)[0]
        for share in (1.0, shares)
    )
    return worst, sample


def bounded(certificate: Certificate) -> bytes:
    targets = certificate.scenario.with_spec("F[0,1] p1 and F[0,1] p2")  # one outline for each
    figure, (left, right) = _planes(targets, (6, 6), (6, 6))
    worst, sample = _runs(certificate, len(certificate.prefix))
    _path(left, worst, _WORST, "largest demand")
    _path(right, sample, _SAMPLE, "uniform demand")
    return svg(figure)


def invariant(certificate: Certificate) -> bytes:
    figure, (left, right) = _planes(certificate.scenario, (2, 2), (2, 2))
    _path(left, certificate.bounds, _WORST, "one lap")
    right.fill(*staircase(certificate.bounds[:-1]).T, color=theme.INVARIANT, label="invariant set")
    right.plot(*certificate.bounds[:-1].T, "o", color=_WORST)
    right.legend(loc="upper right")
    return svg(figure)


def patrol(certificate: Certificate, orbit: Floats) -> bytes:
    figure, (left, right) = _planes(certificate.scenario, (13, 6), (2.5, 2.5))
    worst, sample = _runs(certificate, len(certificate.bounds) - 1)
    _path(left, worst, _WORST, "largest demand")
    _path(left, sample, _SAMPLE, "uniform demand")
    _path(right, np.vstack([orbit, orbit[:1]]), _WORST, "limit orbit")
    return svg(figure)


def _network(scenario: Scenario) -> TrafficNetwork:
    assert isinstance(scenario.system, TrafficNetwork)
    return scenario.system


def network(scenario: Scenario) -> bytes:
    figure, roads = Figure((_WIDTH, 5.2)), _network(scenario)
    axes, colours = figure.add_axes((0, 0, 1, 1)), {"freeway": _WORST, "ramp": theme.AMBER}
    for link, path in zip(roads.links, link_paths(roads), strict=True):
        colour = colours.get(link.kind, theme.MUTED)
        axes.plot(*path.T, color=colour, linewidth=1)
        axes.annotate("", path[-1], path[-2], arrowprops={"arrowstyle": "->", "color": colour})
        plate = {"color": theme.PAPER, "pad": 0.3}
        x, y = 0.65 * path[0] + 0.35 * path[-1]
        axes.text(x, y, link.id, size=8, ha="center", va="center", bbox=plate)
    axes.set_axis_off()
    return svg(figure)


def supply(scenario: Scenario) -> bytes:
    """Simulate one step of a full link, for each queue on a link that it feeds."""
    roads = _network(scenario)
    source, target, _, _ = roads.turns[0]
    control = roads.controls.highest.copy()
    control[roads.signals[source][0]] = min(roads.signals[source][1])
    queues, flows = np.linspace(0, roads.ceiling[target], 161), []
    for queue in queues:
        x = np.zeros(len(roads.links))
        x[[source, target]] = roads.ceiling[source], queue
        flows.append(x[source] - roads.simulate(x, control, 0 * x)[0][1, source])
    figure = Figure((_WIDTH, 2.6), layout="constrained")
    axes = figure.subplots()
    axes.plot(queues, flows, color=_WORST)
    axes.set_xlabel(f"Queue on link {roads.links[target].id}")
    axes.set_ylabel(f"Outflow of link {roads.links[source].id}")
    return svg(figure)


def case_study(scenario: Scenario, runs: Mapping[str, Floats]) -> bytes:
    roads = _network(scenario)
    kinds = [
        "side" if i in _SIDE_ROADS else link.kind if link.kind in ("freeway", "ramp") else "road"
        for i, link in enumerate(roads.links)
    ]
    titles = {"road": "Roads", "freeway": "Freeways", "ramp": "Ramps", "side": "Side roads"}
    duties = obligations(scenario.requirement)
    parts = {
        "congestion-free": And(tuple(duty.formula for duty in duties if not duty.horizon)),
        "side roads": And(tuple(duty.formula for duty in duties if duty.horizon)),
    }
    figure = Figure((_WIDTH, 2.3 * len(runs)), layout="constrained")
    grid = figure.subplots(len(runs), len(titles) + 1, sharex=True, sharey="col")
    for row, (name, states) in zip(grid, runs.items(), strict=True):
        for axes, kind in zip(row, titles, strict=False):
            chosen = np.array(kinds) == kind
            axes.plot(states[:, chosen], linewidth=0.7)
            limit = 5 if kind == "side" else roads.ceiling[chosen].min()
            axes.axhline(limit, color=theme.INK, linestyle="--", linewidth=1)
        signals = dict(zip(roads.state_names, states.T, strict=True))
        for label, formula in parts.items():
            row[-1].plot(formula.robustness(signals), label=label)
        row[-1].axhline(0, color=theme.INK, linestyle="--", linewidth=1)
        row[0].set_ylabel(name, size=10)
    for axes, title in zip(grid[0], [*titles.values(), "Robustness"], strict=True):
        axes.set_title(title, size=11)
    grid[-1, -1].legend(fontsize=8)
    figure.supxlabel("Step", size=11)
    return svg(figure)
