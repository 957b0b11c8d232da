"""The pieces of a piecewise affine system, and what they mean in exact arithmetic."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from fractions import Fraction
from functools import cached_property

from monoenv.errors import InputError, unknown
from monoenv.limits import MAX_VARIABLES
from monoenv.numeric import Floats, amount, count, exact, floats
from monoenv.systems.base import Exact, System
from monoenv.systems.controls import Choice, ControlSpace, Level, value_named
from monoenv.systems.names import names_of

Vector = tuple[float, ...]
Matrix = tuple[Vector, ...]


def vector(values: Iterable[float], what: str, size: int, *, signed: bool = False) -> Vector:
    """Return `size` finite numbers as a tuple, or say what is wrong with them."""
    if not isinstance(values, Iterable):
        raise InputError(f"{what} must be a list of {size} numbers, not {values!r}")
    numbers = tuple(
        amount(v, f"{what}, entry {i},", signed=signed) for i, v in enumerate(values, 1)
    )
    if len(numbers) != size:
        raise InputError(f"{what} has {len(numbers)} entries, and needs {size}")
    return numbers


def matrix(
    rows: Iterable[Iterable[float]], what: str, shape: tuple[int, int], *, signed: bool = False
) -> Matrix:
    """Like `vector`, for rows."""
    result = tuple(
        vector(row, f"{what}, row {i}", shape[1], signed=signed) for i, row in enumerate(rows, 1)
    )
    if len(result) != shape[0]:
        raise InputError(f"{what} has {len(result)} rows, and needs {shape[0]}")
    return result


@dataclass(frozen=True)
class Piece:
    """The dynamics x⁺ = A x + B v + E w + c, where v holds the continuous inputs.

    It applies when each choice named in `when` has that option and `H (x, v) ≤ h`. A matrix that
    is left out is zero. E must not be negative, so that the demand bound is the worst case.
    """

    A: Matrix
    B: Matrix = ()
    E: Matrix = ()
    c: Vector = ()
    H: Matrix = ()
    h: Vector = ()
    when: Mapping[str, str] = field(default_factory=dict)


@dataclass(frozen=True)
class Pieces(System):
    """The fields of a `PiecewiseAffineSystem`, checked, and its exact step."""

    variables: tuple[str, ...]
    state_bound: Vector
    demands: tuple[str, ...]
    pieces: tuple[Piece, ...]
    choices: tuple[Choice, ...] = ()
    levels: tuple[Level, ...] = ()
    clip_at_zero: bool = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "variables", names_of(self.variables, "variable"))
        object.__setattr__(self, "demands", names_of(self.demands, "demand"))
        object.__setattr__(self, "choices", tuple(self.choices))
        object.__setattr__(self, "levels", tuple(self.levels))
        if shifted := [level.name for level in self.levels if level.minimum]:
            raise InputError(f'{shifted[0]!r} has a minimum, which needs type = "equations"')
        n = count(len(self.variables), "the number of variables", 1, MAX_VARIABLES)
        object.__setattr__(self, "state_bound", vector(self.state_bound, "state_bound", n))
        if not all(self.state_bound):
            raise InputError("each entry of state_bound must be above 0")
        if not self.pieces:
            raise InputError("a piecewise affine system needs at least one piece")
        pieces = tuple(self._complete(p, f"piece {i}") for i, p in enumerate(self.pieces, 1))
        object.__setattr__(self, "pieces", pieces)
        _ = self.controls, self.conditions

    def _complete(self, piece: Piece, what: str) -> Piece:
        n, m, q = len(self.variables), len(self.levels), len(self.demands)
        return Piece(
            A=matrix(piece.A, f"{what}: A", (n, n), signed=True),
            B=matrix(piece.B if len(piece.B) else [[0] * m] * n, f"{what}: B", (n, m), signed=True),
            E=matrix(piece.E if len(piece.E) else [[0] * q] * n, f"{what}: E", (n, q)),
            c=vector(piece.c if len(piece.c) else [0] * n, f"{what}: c", n, signed=True),
            H=matrix(piece.H, f"{what}: H", (len(piece.h), n + m), signed=True),
            h=vector(piece.h, f"{what}: h", len(piece.h), signed=True),
            when={name: str(option) for name, option in piece.when.items()},
        )

    @cached_property
    def conditions(self) -> tuple[dict[int, int], ...]:
        """For each piece: the option index that it needs of each choice that it names."""
        position = {choice.name: i for i, choice in enumerate(self.choices)}

        def condition(name: str, option: str) -> tuple[int, int]:
            if name not in position:
                raise unknown("choice", name, position)
            return position[name], value_named(self.choices[position[name]], option)

        return tuple(dict(condition(*pair) for pair in p.when.items()) for p in self.pieces)

    @property
    def state_names(self) -> tuple[str, ...]:
        return self.variables

    @property
    def demand_names(self) -> tuple[str, ...]:
        return self.demands

    @cached_property
    def controls(self) -> ControlSpace:
        return ControlSpace(self.choices, self.levels)

    @cached_property
    def ceiling(self) -> Floats:
        return floats(self.state_bound)

    @cached_property
    def plainly_monotone(self) -> bool:
        """Whether no guard reads the state and no A has a negative entry."""
        n = len(self.variables)
        return not any(
            any(any(row[:n]) for row in p.H) or min(map(min, p.A)) < 0 for p in self.pieces
        )

    def uncut_step(self, x: Exact, u: Exact, w: Exact) -> list[Fraction]:
        """Return the value of the first piece that applies, before it is cut to the box."""

        def dot(row: Vector, values: Exact) -> Fraction:
            return sum((exact(a) * z for a, z in zip(row, values, strict=True) if a), Fraction(0))

        v = u[len(self.choices) :]
        for p, needs in zip(self.pieces, self.conditions, strict=True):
            if all(u[i] == option for i, option in needs.items()) and all(
                dot(row, (*x, *v)) <= exact(h) for row, h in zip(p.H, p.h, strict=True)
            ):
                return [
                    dot(a, x) + dot(b, v) + dot(e, w) + exact(c)
                    for a, b, e, c in zip(p.A, p.B, p.E, p.c, strict=True)
                ]
        return [exact(bound) for bound in self.state_bound]

    def exact_step(self, x: Exact, u: Exact, w: Exact) -> list[Fraction]:
        top = [exact(bound) for bound in self.state_bound]
        if not self.plainly_monotone and any(z > bound for z, bound in zip(x, top, strict=True)):
            return top  # monotonicity is examined inside the box only, so no piece is trusted here
        after = self.uncut_step(x, u, w)
        return [min(max(z, Fraction(0)), bound) for z, bound in zip(after, top, strict=True)]
