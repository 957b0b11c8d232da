"""A scenario in units and bounds that suit a solver, whose tolerances are absolute.

Each variable is measured in a power of ten near what a step adds to it. A state bound far above
that is lowered, so the system saturates earlier. By monotonicity its runs then stay below the real
ones: what is infeasible in the frame is infeasible, and what is feasible goes to the checker.

A scenario in everyday numbers is its own frame.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cache

import numpy as np
from numpy.typing import NDArray

from monoenv.errors import InputError
from monoenv.limits import MAX_MAGNITUDE
from monoenv.numeric import Floats, exact, floats
from monoenv.scenario import Scenario
from monoenv.stl import formula as f
from monoenv.stl.normal_form import negation_normal_form
from monoenv.systems import Piece, PiecewiseAffineSystem, SwitchedSystem, TrafficNetwork
from monoenv.systems.base import System
from synthesis.milp.caps import state_caps
from synthesis.milp.dynamics import Trajectory
from synthesis.milp.model import State, Term, total
from synthesis.milp.stl import Due

FINEST = 1e-2
"""The least optimum that a coarse frame resolves, in its units."""

_EVERYDAY = 100.0  # from its inverse up to it, a size keeps its unit
_LOOSE = 1e4  # a bound of so many times a variable's size is lowered ...
_REACH = 1e3  # ... to so many,
_PAST_CAP = 4.0  # or to so many times what the formula allows
_ROUNDS = 4  # steps through which one variable passes its size on to another


def unit_of(size: float) -> float:
    """Return the power of ten in which to measure a number of this size."""
    if not 0 < size < math.inf or 1 / _EVERYDAY <= size <= _EVERYDAY:
        return 1.0
    return float(f"1e{min(max(math.floor(math.log10(size)), -100), 100)}")


def _times(values: Floats, units: Floats) -> Floats:
    """Multiply as decimals, so that 3 in units of 0.1 is 0.3."""
    if (units == 1).all():
        return values
    pairs = zip(values.flat, np.broadcast_to(units, values.shape).flat, strict=True)
    return floats(exact(v) * exact(unit) for v, unit in pairs).reshape(values.shape)


@dataclass(frozen=True, eq=False)
class Frame:
    """What the MILP encodes in a scenario's place.

    Attributes:
        scenario: The system, the demand and the start, in the frame's units. Formulas go through
            `dues`.
        units: Of each variable.
        control_units: Of each component of a control.
        highest: The largest real control.
        tops: The largest start that the frame holds, in its units.
        lowered: For each variable, whether a start above its top may meet the formula.
        plain: Whether nothing was changed.
        coarse: Whether the units suit the bounds, and may be far above what a step adds.
    """

    scenario: Scenario
    units: Floats
    control_units: Floats
    highest: Floats
    tops: Floats
    lowered: NDArray[np.bool_]
    plain: bool = False
    coarse: bool = False

    @property
    def largest(self) -> float:
        """The largest constant that is added to a state. A model may not show it once it is."""
        system, added = self.scenario.system, self.scenario.demand_bound
        system = system.piecewise if isinstance(system, SwitchedSystem) else system
        if isinstance(system, PiecewiseAffineSystem):
            added = np.array([np.dot(p.E, added) + np.abs(p.c) for p in system.pieces])
        return float(max(added.max(), self.scenario.initial_state.max()))

    def real_state(self, state: Floats) -> Floats:
        return _times(state, self.units)

    def real_controls(self, controls: Floats) -> Floats:
        return np.minimum(_times(controls, self.control_units), self.highest)

    def margin_unit(self, dues: Iterable[Due]) -> float:
        """Return a unit for the robustness of these formulas: that of their largest predicate."""
        atoms = f.predicates(f.And(tuple(dict.fromkeys(formula for formula, _ in dues))))
        units = self._named_units()
        return max((_row_unit(atom, units) for atom in atoms if atom.terms), default=1.0)

    def dues(self, dues: Iterable[Due], margin_unit: float | None = None) -> list[Due]:
        """Return formulas in the frame's units. By default each margin has a unit of its own."""
        units = self._named_units()

        @cache
        def scaled(node: f.Formula) -> f.Formula:
            match node:
                case f.Predicate():
                    row = margin_unit or _row_unit(node, units)
                    if row == 1 and self.plain:
                        return node
                    terms = tuple((x, a * exact(units[x]) / exact(row)) for x, a in node.terms)
                    return f.Predicate(terms, node.bound / exact(row))
                case f.And() | f.Or():
                    return type(node)(tuple(map(scaled, node.operands)))
                case f.Always() | f.Eventually():
                    return type(node)(scaled(node.operand), node.start, node.end)
                case f.Until():
                    return f.Until(scaled(node.hold), scaled(node.goal), node.start, node.end)
            return scaled(negation_normal_form(node))

        return [(scaled(formula), t) for formula, t in dues]

    def weighted(self, state: State, weights: Floats) -> tuple[Term, float]:
        """Return the weighted sum of a state's real values, and the unit that it is in."""
        real = weights * self.units
        unit = unit_of(float(real.max()))
        return total(x * weight for x, weight in zip(state, real / unit, strict=True)), unit

    def delay(self, run: Trajectory) -> tuple[Term, float]:
        """Return a run's total delay, and the unit that it is in."""
        unit = float(self.units.max())
        if (self.units == unit).all():
            return total(run.delays), unit
        shares = self.units / unit
        return total(x * s for xs in run.states[:-1] for x, s in zip(xs, shares, strict=True)), unit

    def entry_tops(self, head: State, period: int) -> Floats:
        """Bound the least state above `head` that a lap of `period` steps does not raise."""
        system = self.scenario.system
        if not isinstance(system, TrafficNetwork):
            return system.ceiling
        queues = floats(x.high for x in head)
        most = queue_tops(system, self.scenario.demand_bound, queues, period)
        size = max(self.scenario.demand_bound.max(), queues.max())
        loose = system.ceiling > min(_REACH * size, _LOOSE)
        return np.where(loose, np.minimum(most, system.ceiling), system.ceiling)

    def _named_units(self) -> dict[str, float]:
        return dict(zip(self.scenario.system.state_names, self.units.tolist(), strict=True))


def queue_tops(network: TrafficNetwork, demand: Floats, head: Floats, period: int) -> Floats:
    """Return twice a bound on the least state above `head` that a lap does not raise, if any.

    A queue that is above its `head` there empties during the lap, or it could be lower. So it is
    at most what its link releases in a lap, which is at most its head and what arrives. With
    a tolerance, a link passes on more than it releases, by up to the ratio of its two limits.
    """
    net, (least, most) = network.arrays, map(floats, zip(*network.outflow_ranges, strict=True))
    gain = floats(turn[2] for turn in network.upper_turns) * (most / least)[net.source]
    released = period * least
    for _ in range(1000):  # each round is a bound, and no worse than the last
        passed = np.bincount(net.target, gain * released[net.source], len(head))
        before, released = released, np.minimum(released, head + period * demand + passed)
        if (released >= 0.999 * before).all():
            break
    return 2 * np.maximum(released, head)


def frames(scenario: Scenario) -> Iterator[Frame]:
    """Yield the frame that suits the dynamics; if it lowers a bound, then one that lowers none."""
    system = scenario.system
    system = system.piecewise if isinstance(system, SwitchedSystem) else system
    ceiling, sizes = system.ceiling, _sizes(scenario, system)
    units = floats(map(unit_of, sizes))
    loose = ceiling > _LOOSE * np.minimum(sizes, units)
    ones, highest = np.ones(len(units)), system.controls.highest
    none = np.zeros(len(units), np.bool_)
    own = Frame(scenario, ones, np.ones(len(highest)), highest, ceiling, none, plain=True)
    if not loose.any() and (units == 1).all() and _everyday(system):
        yield own
        return

    found = state_caps([(scenario.requirement, 0)])
    caps = floats(found.get((name, 0), math.inf) for name in system.state_names)
    wide = np.minimum(ceiling, _PAST_CAP * np.maximum(caps, sizes))
    near = np.where(loose, np.minimum(wide, _REACH * sizes), ceiling)
    lowered = near < np.minimum(ceiling, caps)
    try:
        yield _frame(scenario, system, units, near, lowered)
    except InputError:  # in these units a coefficient is out of range
        yield replace(own, plain=False, coarse=True)
    if lowered.any():
        sizes = np.maximum(sizes, wide / _REACH)
        sizes = np.full(len(sizes), sizes.max()) if isinstance(system, TrafficNetwork) else sizes
        with suppress(InputError):
            frame = _frame(scenario, system, floats(map(unit_of, sizes)), wide, none)
            yield replace(frame, coarse=True)


def _everyday(system: System) -> bool:
    """Whether the levels, guards and constants need no change of units."""
    if not isinstance(system, PiecewiseAffineSystem):
        return True
    guards = (max(map(abs, row)) for piece in system.pieces for row in piece.H)
    sizes = [*guards, *(level.maximum for level in system.levels)]
    shifts = np.abs([piece.c for piece in system.pieces])
    return all(unit_of(size) == 1 for size in sizes) and bool(shifts.max() <= _LOOSE)


def _row_unit(atom: f.Predicate, units: dict[str, float]) -> float:
    if not atom.terms:
        return unit_of(abs(float(atom.bound)))
    name, a = max(atom.terms, key=lambda term: abs(float(term[1])) * units[term[0]])
    return float(exact(units[name]) * exact(unit_of(abs(float(a)))))


def _sizes(scenario: Scenario, system: System) -> Floats:
    """Return the size of each variable: what it starts with, or what a step adds to it."""
    start, demand, ceiling = scenario.initial_state, scenario.demand_bound, system.ceiling
    limits = dict.fromkeys(system.state_names, math.inf)
    if not isinstance(system, PiecewiseAffineSystem):  # vehicles are the same on every link
        return np.full(len(start), max(start.max(), demand.max()) or ceiling.min())
    added = np.array([np.dot(p.E, demand) + p.c for p in system.pieces])
    least = np.where(added > 0, added, math.inf).min(axis=0)
    sizes = np.minimum(np.maximum(start, np.where(least < math.inf, least, 0.0)), ceiling)
    gains = np.abs([p.A for p in system.pieces]).max(axis=0) * (1 - np.eye(len(start)))
    for _ in range(min(_ROUNDS, len(start) - 1)):
        sizes = np.minimum(np.maximum(sizes, (gains * sizes).max(axis=1)), ceiling)
    if not sizes.all():
        for atom in f.predicates(scenario.requirement):
            for name, a in atom.terms if atom.bound > 0 else ():
                limits[name] = min(limits[name], float(atom.bound / a) if a else math.inf)
    return np.where(sizes > 0, sizes, np.minimum(floats(limits.values()), ceiling))


def _frame(
    scenario: Scenario, system: System, units: Floats, tops: Floats, lowered: NDArray[np.bool_]
) -> Frame:
    def over(values: Iterable[float], by: Iterable[float]) -> Floats:
        return floats(exact(v) / exact(unit) for v, unit in zip(values, by, strict=True))

    tops, start = over(tops, units), over(scenario.initial_state, units)
    demand, level_units = scenario.demand_bound, np.ones(0)
    if isinstance(system, TrafficNetwork):
        demand, level_units = over(demand, units), np.full(len(system.meters), units[0])
        system = _network(system, exact(units[0]))
    elif isinstance(system, PiecewiseAffineSystem):
        level_units = _level_units(system, units)
        system = _piecewise(system, demand, units, level_units, tops, start)
    controls = np.append(np.ones(len(system.controls.choices)), level_units)
    scaled = Scenario(scenario.name, system, f.TRUE, demand, start)
    return Frame(scaled, units, controls, scenario.system.controls.highest, tops, lowered)


def _network(network: TrafficNetwork, unit: Fraction) -> TrafficNetwork:
    """A limit that is cut here binds only in a model whose numbers no solver is trusted with."""

    def over(limit: float) -> float:
        return min(float(exact(limit) / unit), MAX_MAGNITUDE)

    links = (
        replace(link, max_outflow=over(link.max_outflow), capacity=over(link.capacity))
        for link in network.links
    )
    return replace(network, links=tuple(links))


def _level_units(system: PiecewiseAffineSystem, units: Floats) -> Floats:
    """A level's unit moves no variable by much more than its own."""
    effects = (np.abs([p.B for p in system.pieces]) / units[:, None]).max(axis=(0, 1))
    pairs = zip(system.levels, effects.tolist(), strict=True)
    return floats(unit_of(min(v.maximum, 1 / e if e else math.inf)) for v, e in pairs)


def _piecewise(
    system: PiecewiseAffineSystem,
    demand: Floats,
    units: Floats,
    level_units: Floats,
    tops: Floats,
    start: Floats,
) -> PiecewiseAffineSystem:
    """The demand becomes part of each piece's constant."""
    n, columns = len(units), [exact(unit) for unit in (*units, *level_units)]
    levels = tuple(
        replace(level, maximum=min(float(exact(level.maximum) / unit), MAX_MAGNITUDE))
        for level, unit in zip(system.levels, columns[n:], strict=True)
    )

    def row(entries: Sequence[float], unit: Fraction) -> list[float]:
        return [float(exact(a) * c / unit) for a, c in zip(entries, columns, strict=True)]

    largest = np.append(np.maximum(tops, start), [level.maximum for level in levels])

    def constant(value: Fraction, entries: Sequence[float], top: float) -> float:
        """Cut a constant to where it still outweighs the rest of its row."""
        enough = 2 * (float(np.abs(entries) @ largest) + top)
        return min(max(float(value), -enough), enough)

    def scaled(p: Piece) -> Piece:
        rows = [row((*a, *b), unit) for a, b, unit in zip(p.A, p.B, columns, strict=False)]
        added = (sum(exact(e) * exact(w) for e, w in zip(es, demand, strict=True)) for es in p.E)
        sizes = [exact(unit_of(max(map(abs, row(guard, Fraction(1)))))) for guard in p.H]
        guards = [row(guard, size) for guard, size in zip(p.H, sizes, strict=True)]
        shifts = ((exact(c) + w) / unit for c, w, unit in zip(p.c, added, columns, strict=False))
        sides = (exact(h) / size for h, size in zip(p.h, sizes, strict=True))
        return Piece(
            A=tuple(tuple(entries[:n]) for entries in rows),
            B=tuple(tuple(entries[n:]) for entries in rows),
            c=tuple(map(constant, shifts, rows, tops)),
            H=tuple(map(tuple, guards)),
            h=tuple(constant(h, guard, 1.0) for h, guard in zip(sides, guards, strict=True)),
            when=p.when,
        )

    pieces = tuple(map(scaled, system.pieces))
    return replace(system, state_bound=tuple(tops), pieces=pieces, levels=levels)
