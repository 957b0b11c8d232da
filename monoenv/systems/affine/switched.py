"""Switched positive linear systems: x⁺ = A_u x + E_u w, saturating at the state bound."""

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import ClassVar, Self

import numpy as np

from monoenv.errors import InputError
from monoenv.numeric import Floats, amount
from monoenv.systems.affine.pieces import Matrix, Piece, Vector, matrix
from monoenv.systems.affine.piecewise import PiecewiseAffineSystem
from monoenv.systems.base import Exact, System
from monoenv.systems.controls import Choice, ControlSpace
from monoenv.systems.kernels import Dynamics
from monoenv.systems.names import name_of


@dataclass(frozen=True)
class Mode:
    """One mode, x⁺ = A x + E w. No entry is negative. E is the identity if it is left out."""

    name: str
    A: Matrix
    E: Matrix = ()

    def __post_init__(self) -> None:
        object.__setattr__(self, "name", name_of(self.name, "a mode's name"))
        n, what = len(self.A), f"mode {self.name!r}"
        object.__setattr__(self, "A", matrix(self.A, f"{what}: A", (n, n)))
        e = self.E if len(self.E) else np.eye(n).tolist()
        object.__setattr__(self, "E", matrix(e, f"{what}: E", (n, len(e[0]) if n else 0)))

    @classmethod
    def sampled(cls, name: str, generator: Sequence[Sequence[float]], sample_time: float) -> Self:
        """Discretise dx/dt = generator · x + w with a zero-order hold, for a Metzler matrix.

        Entries are rounded up to 12 decimals, so that every machine gets the same system.
        """
        from scipy.linalg import expm

        n = len(generator)
        a = np.array(matrix(generator, f"mode {name!r}: A", (n, n), signed=True)).reshape(n, n)
        if (a - np.diag(np.diag(a)) < 0).any():
            raise InputError(f"mode {name!r}: A has a negative entry off its diagonal")
        block = np.zeros((2 * n, 2 * n))
        block[:n] = np.hstack([a, np.eye(n)]) * amount(sample_time, "sample_time", positive=True)
        with np.errstate(all="ignore"):
            hold = np.maximum(np.ceil(expm(block)[:n] * 1e12 - 1e-3), 0) / 1e12
        return cls(name, hold[:, :n].tolist(), hold[:, n:].tolist())


@dataclass(frozen=True)
class SwitchedSystem(System):
    """A system whose one input, `mode`, picks the linear dynamics of each step.

    Attributes:
        state_bound: Where each component saturates.
        variables: The names of the state's components; x1, x2, ... if left out.
        demands: The names of the disturbance's components; w1, w2, ... if left out.
    """

    modes: tuple[Mode, ...]
    state_bound: Vector
    variables: tuple[str, ...] = ()
    demands: tuple[str, ...] = ()

    type_name: ClassVar[str] = "switched"

    def __post_init__(self) -> None:
        object.__setattr__(self, "modes", tuple(self.modes))
        if not self.modes or not self.modes[0].A:
            raise InputError("a switched system needs at least one mode and one variable")
        shapes = [(len(mode.E), *map(len, mode.E[:1])) for mode in self.modes]
        for mode, shape in zip(self.modes, shapes, strict=True):
            if shape != shapes[0]:
                raise InputError(
                    f"mode {mode.name!r} differs in size from mode {self.modes[0].name!r}"
                )
        n, q = shapes[0]
        object.__setattr__(self, "variables", self.variables or [f"x{i + 1}" for i in range(n)])
        object.__setattr__(self, "demands", self.demands or [f"w{i + 1}" for i in range(q)])
        for key in ("variables", "demands", "state_bound"):
            object.__setattr__(self, key, getattr(self.piecewise, key))

    @cached_property
    def piecewise(self) -> PiecewiseAffineSystem:
        """The same system, with one piece for each mode."""
        return PiecewiseAffineSystem(
            self.variables,
            self.state_bound,
            self.demands,
            tuple(Piece(A=mode.A, E=mode.E, when={"mode": mode.name}) for mode in self.modes),
            (Choice("mode", tuple(mode.name for mode in self.modes)),),
        )

    @property
    def state_names(self) -> tuple[str, ...]:
        return self.variables

    @property
    def demand_names(self) -> tuple[str, ...]:
        return self.demands

    @property
    def controls(self) -> ControlSpace:
        return self.piecewise.controls

    @property
    def ceiling(self) -> Floats:
        return self.piecewise.ceiling

    @property
    def dynamics(self) -> Dynamics:
        return self.piecewise.dynamics

    def exact_step(self, x: Exact, u: Exact, w: Exact) -> list[Fraction]:
        return self.piecewise.exact_step(x, u, w)
