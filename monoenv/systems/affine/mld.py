"""Mixed logical dynamical (MLD) systems, converted to piecewise affine ones.

Once the binaries are fixed, the constraints are a polyhedron. If the next state is unique, it is
affine there, and the equations hidden among the inequalities give it.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from graphlib import CycleError, TopologicalSorter
from itertools import permutations, product
from typing import NamedTuple

from monoenv.errors import InputError
from monoenv.numeric import count, exact, float_above
from monoenv.systems.affine.pieces import Matrix, Piece, Vector, matrix, vector
from monoenv.systems.affine.piecewise import PiecewiseAffineSystem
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
    project,
    substitute,
    subtract,
)
from monoenv.systems.controls import Choice, Level

MAX_COMBINATIONS = 1024
"""The most settings of the choices and of δ together."""
_BUDGET = 10_000_000


@dataclass(frozen=True)
class MLD:
    """A system in the paper's MLD form, with binary auxiliaries δ and real ones r.

        x⁺ = A x + B_u u + B_w w + D_delta δ + D_r r + c
        E_delta δ + E_r r ≤ E_x x + E_u u + E_w w + e

    u holds the option index of each choice (0 or 1, for a binary input), and then the levels.
    A matrix that is left out is zero. The other fields are those of `PiecewiseAffineSystem`.

    Attributes:
        strict: The constraints that mean <, numbered from 1. They replace the usual small ε.
        demand_limit: The demand up to which the constraints are written; needed with `E_w`.
            Past it, the affine pieces are continued.
    """

    variables: tuple[str, ...]
    state_bound: Vector
    demands: tuple[str, ...]
    choices: tuple[Choice, ...] = ()
    levels: tuple[Level, ...] = ()
    A: Matrix = ()
    B_u: Matrix = ()
    B_w: Matrix = ()
    D_delta: Matrix = ()
    D_r: Matrix = ()
    c: Vector = ()
    E_delta: Matrix = ()
    E_r: Matrix = ()
    E_x: Matrix = ()
    E_u: Matrix = ()
    E_w: Matrix = ()
    e: Vector = ()
    strict: tuple[int, ...] = ()
    demand_limit: Vector = ()
    clip_at_zero: bool = False

    def to_piecewise(self) -> PiecewiseAffineSystem:
        """Return the same system, for use in a `Scenario`.

        A coefficient that no float stands for, such as 1/3, is rounded up, so that upper bounds
        on the result are upper bounds on this system.

        Raises:
            InputError: If some (x, u, w) has no next state or several, or there are too many
                binaries.
        """
        try:
            return _Conversion(self).run()
        except OutOfBudgetError:
            raise InputError(
                "the MLD system is too large to convert exactly: write it as piecewise affine"
            ) from None


class _Branch(NamedTuple):
    """The region and the next state for one δ, in the variables (x, v, w)."""

    delta: tuple[int, ...]
    guards: Polyhedron
    after: Sequence[Affine]


class _Conversion:
    """The variables are numbered in the order x, v, w, r, and then the choices and δ."""

    def __init__(self, mld: MLD) -> None:
        self.mld, self.budget = mld, Budget(_BUDGET)
        n, m, q, k = map(len, (mld.variables, mld.levels, mld.demands, mld.choices))
        reals, self.deltas = (
            next((len(rows[0]) for rows in pair if len(rows)), 0)
            for pair in ((mld.D_r, mld.E_r), (mld.D_delta, mld.E_delta))
        )
        combinations = math.prod(len(c.options) for c in mld.choices) * 2**self.deltas
        if combinations > MAX_COMBINATIONS:
            raise InputError(
                f"the choices and δ have more than {MAX_COMBINATIONS:,} settings, which is the "
                "limit: write the system as piecewise affine"
            )
        for choice in mld.choices:
            if choice.clearance:
                raise InputError(f"{choice.name!r}: an input of an MLD system has no clearance")
        self.n, self.first_demand = n, n + m
        self.reals = range(n + m + q, n + m + q + reals)

        def forms(keys: str, constants: Vector, sign: int) -> list[Affine]:
            blocks = [
                matrix(rows, key, (len(constants), width), signed=True)
                if len(rows := getattr(mld, key))
                else ((0.0,) * width,) * len(constants)
                for key, width in zip(keys.split(), (n, k + m, q, reals, self.deltas), strict=True)
            ]
            return [
                affine((*x, *u[k:], *w, *(sign * a for a in r), *u[:k], *(sign * a for a in d)), c)
                for x, u, w, r, d, c in zip(*blocks, constants, strict=True)
            ]

        constants = vector(mld.c if len(mld.c) else [0] * n, "c", n, signed=True)
        self.after = forms("A B_u B_w D_r D_delta", constants, 1)
        rows = forms("E_x E_u E_w E_r E_delta", vector(mld.e, "e", len(mld.e), signed=True), -1)
        strict = {count(i, "a row in strict", 1, len(rows)) for i in mld.strict}
        self.rows = [Inequality(form, i in strict) for i, form in enumerate(rows, 1)]
        tops = [*vector(mld.state_bound, "state_bound", n), *(v.maximum for v in mld.levels)]
        if len(mld.demand_limit):
            tops += vector(mld.demand_limit, "demand_limit", q)
        elif any(j in form for form in rows for j in range(n + m, n + m + q)):
            raise InputError("E_w is not zero, so give demand_limit: the largest w it is valid for")
        self.box = box(tops)

    def run(self) -> PiecewiseAffineSystem:
        mld, pieces = self.mld, []
        for setting in product(*(range(len(choice.options)) for choice in mld.choices)):
            when = {c.name: c.options[i] for c, i in zip(mld.choices, setting, strict=True)}
            tried = (self.branch(setting, d, when) for d in product((0, 1), repeat=self.deltas))
            branches = self.in_order([branch for branch in tried if branch], when)
            pieces += [self.piece(branch, when) for branch in self.cover(branches, when)]
        inputs = mld.choices, mld.levels
        return PiecewiseAffineSystem(
            mld.variables, mld.state_bound, mld.demands, tuple(pieces), *inputs, mld.clip_at_zero
        )

    def point(self, *rows: Inequality) -> dict[int, Fraction] | None:
        return find_point((*self.box, *rows), self.budget, self.reals)

    def ill_posed(
        self, point: Mapping[int, Fraction], when: Mapping[str, str], problem: str
    ) -> InputError:
        names = (*self.mld.variables, *(v.name for v in self.mld.levels), *self.mld.demands)
        values = [f"{name} = {float(point.get(j, 0))!r}" for j, name in enumerate(names)]
        values += [f"{name} = {option}" for name, option in when.items()]
        return InputError(f"the MLD system is not well posed: at {', '.join(values)}, {problem}")

    def branch(
        self, setting: Sequence[int], delta: tuple[int, ...], when: Mapping[str, str]
    ) -> _Branch | None:
        rows, after = tuple(self.rows), self.after

        def eliminate(j: int, zero: Affine) -> None:
            nonlocal rows, after
            rows = tuple(Inequality(substitute(form, j, zero), strict) for form, strict in rows)
            after = [substitute(form, j, zero) for form in after]

        for j, value in enumerate((*setting, *delta), self.reals.stop):
            eliminate(j, {j: Fraction(1), **affine((), -value)})
        if (point := self.point(*rows)) is None:
            return None
        while equation := self.equation(rows):
            eliminate(next(j for j in equation if j in self.reals), equation)
        for name, form in zip(self.mld.variables, after, strict=True):
            if any(j in self.reals for j in form):
                involved = [any(j in self.reals for j in row.form) for row in rows]
                loose = (
                    Inequality(r.form, r.strict or i) for r, i in zip(rows, involved, strict=True)
                )
                problem = f"with δ = {list(delta)}, r is loose and the next {name} is not unique"
                raise self.ill_posed(self.point(*loose) or point, when, problem)
        guards = list(project(rows, self.reals, self.budget))
        for i in reversed(range(len(guards))):
            others = guards[:i] + guards[i + 1 :]
            if self.point(*others, guards[i].negated()) is None:
                guards = others
        return _Branch(delta, tuple(guards), after)

    def equation(self, rows: Polyhedron) -> Affine | None:
        """Return a row in r that is 0 all over the polyhedron."""
        forms = [form for form, _ in rows if any(j in self.reals for j in form)]
        paired = next((form for form in forms if add({}, form, -1) in forms), None)
        return paired or next(
            (form for form in forms if self.point(*rows, Inequality(form, True)) is None), None
        )

    def disagreement(
        self, a: _Branch, b: _Branch, closed: bool = False
    ) -> dict[int, Fraction] | None:
        """Return a point of both regions with two next states; `closed` adds a's boundary."""
        both = (*(Inequality(f, strict and not closed) for f, strict in a.guards), *b.guards)
        if self.point(*both) is not None:
            for one, other in zip(a.after, b.after, strict=True):
                for gap in (add(one, other, -1), add(other, one, -1)):
                    if gap and (point := self.point(*both, Inequality(gap, True))) is not None:
                        return point
        return None

    def in_order(self, branches: Sequence[_Branch], when: Mapping[str, str]) -> list[_Branch]:
        """Guards of pieces are not strict, so put first the branch that owns each boundary."""
        earlier: dict[int, list[int]] = {i: [] for i in range(len(branches))}
        for (i, a), (j, b) in permutations(enumerate(branches), 2):
            if i < j and (point := self.disagreement(a, b)) is not None:
                raise self.ill_posed(
                    point,
                    when,
                    f"δ = {list(a.delta)} and δ = {list(b.delta)} give different next states. "
                    "If this is a boundary, list the row of one side under 'strict'",
                )
            if any(row.strict for row in a.guards) and self.disagreement(a, b, True) is not None:
                earlier[i].append(j)
        try:
            return [branches[i] for i in TopologicalSorter(earlier).static_order()]
        except CycleError:
            raise InputError(
                "the strict rows cannot be written as an ordered list of pieces: "
                "make the same side of every jump strict"
            ) from None

    def cover(self, branches: Sequence[_Branch], when: Mapping[str, str]) -> list[_Branch]:
        """Return the branches that are needed, and refuse a gap between them."""

        def gaps(regions: Sequence[_Branch], within: Polyhedron = ()) -> list[Polyhedron]:
            left = [(*self.box, *within)]
            for branch in regions:
                left = subtract(left, branch.guards, self.budget)
            return left

        for gap in gaps(branches):
            raise self.ill_posed(
                self.point(*gap) or {},
                when,
                "no δ and r meet the constraints. Is a big-M too small? If a small ε stands for "
                "a strict inequality, drop it and list the row under 'strict'",
            )
        needed = list(branches)
        for branch in branches:
            if self.point(*(Inequality(form, True) for form, _ in branch.guards)) is None:
                others = [other for other in needed if other is not branch]
                needed = needed if gaps(others, branch.guards) else others  # a face adds nothing
        return needed

    def piece(self, branch: _Branch, when: Mapping[str, str]) -> Piece:
        what = f"with δ = {list(branch.delta)}" + "".join(f", {k} = {v}" for k, v in when.items())
        n, first_demand = self.n, self.first_demand
        if any(j >= first_demand for form, _ in branch.guards for j in form):
            raise InputError(f"{what}: the demand decides δ, but only the state and the inputs may")
        if any(a < 0 for form in branch.after for j, a in form.items() if j >= first_demand):
            raise InputError(f"{what}: more demand lowers the state, so w* is not the worst case")
        guards = [_decimal_multiple(form, what) for form, _ in branch.guards]

        def block(forms: Sequence[Affine], columns: range, sign: int = 1) -> Matrix:
            zero = Fraction(0)
            return tuple(tuple(float_above(sign * f.get(j, zero)) for j in columns) for f in forms)

        return Piece(
            A=block(branch.after, range(n)),
            B=block(branch.after, range(n, first_demand)),
            E=block(branch.after, range(first_demand, self.reals.start)),
            c=tuple(float_above(form.get(ONE, Fraction(0))) for form in branch.after),
            H=block(guards, range(first_demand), -1),
            h=tuple(float(form.get(ONE, 0)) for form in guards),
            when=when,
        )


def _decimal_multiple(form: Affine, what: str) -> Affine:
    """Scale a guard so that floats stand for it exactly."""
    for factor in (1, math.lcm(*(a.denominator for a in form.values()))):
        scaled = add({}, form, factor)
        if all(exact(float(a)) == a for a in scaled.values()):
            return scaled
    raise InputError(f"{what}: a guard has too many digits to be stored exactly")
