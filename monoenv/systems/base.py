"""What env, synthesis, checker and shield need from any system."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from fractions import Fraction
from functools import cached_property
from typing import Any, ClassVar, Literal

import numpy as np
from numpy.typing import ArrayLike

from monoenv.errors import InputError
from monoenv.jit import packed
from monoenv.numeric import Floats, Indices, indices
from monoenv.stl.formula import TRUE, Formula
from monoenv.systems import kernels
from monoenv.systems.controls import ControlSpace

Evidence = Literal["proved", "assumed"]
Exact = Sequence[Fraction]
Row = Sequence[float] | Floats


class System(ABC):
    """A positive system x⁺ = f(x, u, w) that is monotone in w, and in x inside its `region`."""

    type_name: ClassVar[str]
    """The `type` of the system in a scenario file."""
    always_multi_discrete: ClassVar[bool] = False
    """Whether a lone input still makes a `MultiDiscrete` action."""
    signed: ClassVar[bool] = False
    """Whether states and demands may be negative, as they may in equations."""

    @property
    def nonexpansive(self) -> bool:
        """Whether a small excess in the state is sure never to grow."""
        return False

    @property
    def uncertain(self) -> bool:
        """Whether it has tolerances. Exact steps and predictions then bound all that they allow."""
        return False

    @property
    @abstractmethod
    def state_names(self) -> tuple[str, ...]:
        """What formulas call the components of x."""

    @property
    @abstractmethod
    def demand_names(self) -> tuple[str, ...]:
        """The names of the components of w."""

    @property
    @abstractmethod
    def controls(self) -> ControlSpace:
        """The inputs: choices such as phases, and then levels such as meter rates."""

    @property
    @abstractmethod
    def ceiling(self) -> Floats:
        """An upper bound on every state of the region."""

    @property
    def floor(self) -> Floats:
        """The same from below."""
        return np.zeros(len(self.state_names))

    @property
    def scaling(self) -> tuple[Floats, Floats]:
        """What an observation takes off each variable, and what it then divides it by."""
        centre = (self.floor + self.ceiling) / 2 if self.signed else self.floor
        return centre, self.ceiling - centre

    @property
    @abstractmethod
    def dynamics(self) -> kernels.Dynamics:
        """The arrays that the compiled step reads. Their form is internal."""

    @abstractmethod
    def exact_step(self, x: Exact, u: Exact, w: Exact) -> list[Fraction]:
        """Return f(x, u, w) in rational arithmetic, for an x inside the region."""

    def exact_step_after(self, before: Row | None, x: Exact, u: Exact, w: Exact) -> list[Fraction]:
        """Like `exact_step`, which is step 0, for a step that follows the control `before`.

        The two differ only where a junction loses time at a change.
        """
        return self.exact_step(x, u, w)

    @property
    def region(self) -> Formula:
        """A lower set of states, as a formula of horizon 0, in which f is monotone."""
        return TRUE

    @property
    def definitions(self) -> dict[str, Formula]:
        """Words that formulas about this system may use."""
        return {}

    @property
    def couplings(self) -> tuple[Indices, Indices]:
        """Pairs of neighbouring variables, and pairs of an input and a variable that it acts on.

        It is a hint for repairing an action locally, and may be left empty.
        """
        return indices(()).reshape(0, 2), indices(()).reshape(0, 2)

    @property
    def monotonicity(self) -> Evidence:
        """Whether positivity and monotonicity are proved, or only survived sampling.

        Raises:
            InputError: With a counterexample, if one was found.
        """
        return "proved"

    def turnover(self, start: Floats, demand: Floats) -> Floats:
        """Return about the most that a step adds to each variable and may take away again.

        Such a difference leaves a rounding error of the size of its terms, however small it is.
        It is 0 for a system that only adds, or that rounds every step down.
        """
        return np.zeros(len(self.state_names))

    @cached_property
    def _packed(self) -> kernels.Dynamics:
        return packed(self.dynamics)

    def simulate(
        self,
        start: ArrayLike,
        controls: ArrayLike,
        demand: ArrayLike,
        *,
        upper: bool = False,
        before: ArrayLike | None = None,
    ) -> tuple[Floats, Floats]:
        """Apply rows of controls as they are, under one demand or one for each step.

        With `upper`, the states are a prediction that rounding never lets real steps pass, for any
        values within the tolerances. `before` is the control of the step before, if there was one.

        Returns:
            The states, `start` included, and the delay of each step.
        """
        inputs, w, states, delays = self._run(start, controls, demand)
        drive = np.empty(kernels.drive_size(self.dynamics, len(self.controls)))
        timing, timers = self.controls.timing, self.controls.first_timers()
        if before is not None:
            timers[:, 0] = self.controls.checked(before)[timing[:, 0]]
        scratch = drive, np.empty(len(self.state_names))
        kernels.simulate(self._packed, timing, timers, inputs, w, states, delays, *scratch, upper)
        return states, delays

    def _run(
        self, start: ArrayLike, controls: ArrayLike, demand: ArrayLike
    ) -> tuple[Floats, Floats, Floats, Floats]:
        """Return a control and a demand for each step, and room for the states and the delays."""
        inputs = self.controls.checked(controls).reshape(-1, len(self.controls))
        n, shape = len(self.state_names), (len(inputs), len(self.demand_names))
        if np.shape(start) != (n,):
            raise InputError(f"a state is {n} numbers, not an array of {np.shape(start)}")
        if np.shape(demand) not in (shape, shape[1:]):
            raise InputError(f"the demand has shape {np.shape(demand)}, not {shape[1:]} or {shape}")
        states, delays = np.empty((len(inputs) + 1, n)), np.empty(len(inputs))
        states[0] = start
        w = np.array(np.broadcast_to(demand, shape), dtype=np.float64, order="C")
        return inputs, w, states, delays

    def worst_run(
        self, start: Floats, controls: Floats, demand: Floats, before: Floats | None = None
    ) -> tuple[Floats, Floats]:
        """Like `simulate`, for the run that `exact_step_after` gives, to within rounding."""
        return self.simulate(start, controls, demand, upper=self.uncertain, before=before)

    def __getstate__(self) -> dict[str, Any]:
        """Leave what is cached out of pickles."""
        return {
            name: getattr(self, name)
            for name in getattr(self, "__dataclass_fields__", ())
            if name in vars(self)
        }
