"""Prove that a piecewise affine system is positive and monotone, or find a counterexample.

For one setting of the choices, the guards split the box into convex cells, each with one affine
map. The system is monotone unless some x ⪯ y, in any two cells, have f(x) > f(y) in a component.
Those are linear inequalities, so exact arithmetic decides them, jumps at the guards included.
A system too large for that is sampled.
"""

from collections.abc import Iterator, Mapping, Sequence
from fractions import Fraction
from itertools import product
from typing import NamedTuple

from monoenv.errors import InputError
from monoenv.numeric import exact
from monoenv.systems.affine.pieces import Pieces
from monoenv.systems.affine.polyhedra import (
    ONE,
    Affine,
    Budget,
    Inequality,
    OutOfBudgetError,
    Polyhedron,
    add,
    affine,
    box,
    find_point,
    subtract,
)
from monoenv.systems.affine.sampling import suspects
from monoenv.systems.base import Evidence, Exact
from monoenv.systems.controls import values_of

PROOF_BUDGET = 1_500_000
"""Exact operations that a proof may take: a few seconds."""


class _Cell(NamedTuple):
    """A region of (x, v), and the next state there as affine forms in (x, v, w)."""

    region: Polyhedron
    after: Sequence[Affine]


def examine(system: Pieces) -> Evidence:
    """Return "proved", or "assumed" if the proof is too long and sampling finds nothing wrong.

    Raises:
        InputError: With a counterexample.
    """
    positive = system.clip_at_zero or all(
        min(row, default=0) >= 0 for p in system.pieces for row in (*p.A, *p.B, p.c)
    )
    if positive and system.plainly_monotone:
        return "proved"
    budget = Budget(PROOF_BUDGET)
    try:
        for setting, pieces in _settings(system, budget):
            cells = _cells(system, pieces, budget)
            for point in _faults(system, cells, budget):
                _refuse(system, *_split(system, setting, point))
                raise AssertionError("an exact counterexample did not replay")
    except OutOfBudgetError:
        for suspect in suspects(system):
            _refuse(system, *([exact(z) for z in part] for part in suspect))
        return "assumed"
    return "proved"


def _settings(system: Pieces, budget: Budget) -> Iterator[tuple[tuple[int, ...], tuple[int, ...]]]:
    """Yield a setting of the choices for each distinct list of pieces that can apply."""
    named = {i for needs in system.conditions for i in needs}
    values = [values_of(c) if i in named else range(1) for i, c in enumerate(system.choices)]
    seen = set()
    for setting in product(*values):
        budget.spend(len(system.pieces))
        pieces = tuple(
            k
            for k, needs in enumerate(system.conditions)
            if all(setting[i] == option for i, option in needs.items())
        )
        if pieces not in seen:
            seen.add(pieces)
            yield setting, pieces


def _cells(system: Pieces, pieces: Sequence[int], budget: Budget) -> list[_Cell]:
    left = [box([*system.state_bound, *(level.maximum for level in system.levels)])]
    cells = []
    for p in (system.pieces[k] for k in pieces):
        guards = tuple(
            Inequality(affine((-a for a in row), h)) for row, h in zip(p.H, p.h, strict=True)
        )
        after = [affine((*a, *b, *e), c) for a, b, e, c in zip(p.A, p.B, p.E, p.c, strict=True)]
        regions = [(*part, *guards) for part in left]
        cells += [_Cell(r, after) for r in regions if find_point(r, budget) is not None]
        left = subtract(left, guards, budget)
    return cells + [_Cell(part, [affine((), top) for top in system.state_bound]) for part in left]


def _faults(
    system: Pieces, cells: Sequence[_Cell], budget: Budget
) -> Iterator[dict[int, Fraction]]:
    """Yield each point (x, v, w, d) at which f(x) is negative, or above f(x + d) somewhere."""
    n = len(system.variables)
    first_rise = n + len(system.levels) + len(system.demands)

    def raised(form: Affine) -> Affine:
        return {**form, **{first_rise + j: a for j, a in form.items() if 0 <= j < n}}

    def points(region: Polyhedron, *positive: Affine) -> Iterator[dict[int, Fraction]]:
        budget.spend(sum(map(len, positive)))
        if all(any(a > 0 for a in form.values()) for form in positive):
            point = find_point((*region, *(Inequality(form, True) for form in positive)), budget)
            if point is not None:
                yield point

    if not system.clip_at_zero:
        for cell in cells:
            for form in cell.after:
                yield from points(cell.region, add({}, form, -1))
    for low, high in product(cells, repeat=2):
        both = (*low.region, *(Inequality(raised(form), strict) for form, strict in high.region))
        if find_point(both, budget) is not None:
            for at_x, form, top in zip(low.after, high.after, system.state_bound, strict=True):
                # Cut to the box, a is above b exactly if a > b, a > 0 and b < top.
                at_y = raised(form)
                yield from points(both, add(at_x, at_y, -1), at_x, add({ONE: exact(top)}, at_y, -1))


def _split(
    system: Pieces, setting: Sequence[int], point: Mapping[int, Fraction]
) -> tuple[Exact, Exact, Exact, Exact]:
    """Return the x, y, u and w that a point of `_faults` stands for."""
    n, m, q = len(system.variables), len(system.levels), len(system.demands)
    z = [point.get(j, Fraction(0)) for j in range(2 * n + m + q)]
    y = [x + rise for x, rise in zip(z[:n], z[n + m + q :], strict=True)]
    return z[:n], y, [*map(Fraction, setting), *z[n : n + m]], z[n + m : n + m + q]


def _refuse(system: Pieces, x: Exact, y: Exact, u: Exact, w: Exact) -> None:
    """Raise if the states x ⪯ y are a counterexample, in exact arithmetic."""

    def listed(values: Exact) -> str:
        return f"({', '.join(repr(float(z)) for z in values)})"

    inputs = f"the control {system.controls.to_names([float(z) for z in u])}"
    inputs += f" and the demand {listed(w)}" if w else ""
    for name, value in zip(system.variables, system.uncut_step(x, u, w), strict=True):
        if value < 0 and not system.clip_at_zero:
            raise InputError(
                f"the system is not positive: under {inputs}, the state {listed(x)} takes {name} "
                f"to {float(value)!r}. If it should stop at 0, set clip_at_zero"
            )
    low, high = system.exact_step(x, u, w), system.exact_step(y, u, w)
    gap, hint = low == [exact(top) for top in system.state_bound], ""
    for name, a, b in zip(system.variables, low, high, strict=True):
        if a > b:
            if gap:
                hint = ". Where no piece applies, every variable goes to its bound"
            elif a - b < 1e-9 * a:
                hint = (
                    f". The drop is only {float(a - b):.1g}: if the pieces are meant to meet, "
                    "write their numbers so that they do in exact decimals"
                )
            raise InputError(
                f"the system is not monotone: under {inputs}, the state {listed(x)} takes {name} "
                f"to {float(a)!r}, but the larger state {listed(y)} takes it to {float(b)!r}" + hint
            )
