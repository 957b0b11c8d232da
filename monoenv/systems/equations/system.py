"""Systems that are written as equations."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property
from typing import Any, ClassVar, NoReturn, Self

import numpy as np
from numpy.typing import ArrayLike

from monoenv.errors import InputError
from monoenv.limits import MAX_VARIABLES
from monoenv.numeric import Floats, exact, floats
from monoenv.systems.base import System
from monoenv.systems.controls import ControlSpace
from monoenv.systems.equations import step_kernels
from monoenv.systems.equations.compiler import Compiler, Site
from monoenv.systems.equations.declarations import Declarations, Repeat, copy_name, option_values
from monoenv.systems.equations.domain import Domains
from monoenv.systems.equations.tape import Box, Tape, box_for
from monoenv.systems.names import positions


def not_for_equations(what: str) -> InputError:
    return InputError(
        f"{what} does not apply to a system of equations: it rests on a MILP or on exact affine "
        "steps, which only a traffic, switched or piecewise system has. Plain `monoenv synth`, "
        "`verify`, the shield and the policy 'certified' do apply"
    )


def require_affine(system: System, what: str) -> None:
    if system.signed:
        raise not_for_equations(what)


@dataclass(frozen=True)
class EquationSystem(Declarations, System):
    """A system x⁺ = f(x, u, w) with an expression for each variable. It need not be monotone.

    Nothing is clipped unless an equation says so, and leaving a variable's range is a violation.

    Attributes:
        variables: The range (low, high) of each.
        next: The expression for each variable's next value.
        disturbances: The range of each. It may take any value there, anew in each step.
        choices: Discrete inputs. An expression reads the option's number, or a word's index.
        levels: Continuous inputs.
        constants: Numbers by name.
        terms: Expressions by name, for other expressions to use.
        running_cost: What a step costs, from the state that it starts in.
        repeat: A part that has a copy at each node of a ring or a graph.

    >>> from monoenv.systems import Choice
    >>> tap = Choice("u", (0, 3))
    >>> tank = EquationSystem({"x": (0, 9)}, {"x": "x - sqrt(x) + u"}, choices=[tap])
    >>> tank.simulate([4], [[1], [0]], [])[0].round(2).tolist()
    [[4.0], [5.0], [2.76]]
    """

    repeat: Repeat | None = None

    type_name: ClassVar[str] = "equations"
    signed: ClassVar[bool] = True

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(self.repeat, Repeat | None):
            raise InputError(f"repeat must be a Repeat, not {self.repeat!r:.60}")
        copies = self.repeat.size * len(self.repeat.names) if self.repeat else 0
        if copies + len(self.names) > 10 * MAX_VARIABLES or len(self.state_names) > MAX_VARIABLES:
            raise InputError(f"a system has at most {MAX_VARIABLES:,} variables")
        if not self.state_names:
            raise InputError("variables: give at least one")
        shared = [*self.constants, *self.terms, *(self.repeat.names if self.repeat else ())]
        positions([*self.slots, *shared], "name")
        _ = self.tape

    def _each(self, key: str) -> Iterator[tuple[Any, Declarations, int | None]]:
        """Yield each entry under a key with its owner and node: the system's, and then copies."""
        yield from ((entry, self, None) for entry in getattr(self, key))
        if part := self.repeat:
            yield from ((entry, part, i) for i in range(part.size) for entry in getattr(part, key))

    @cached_property
    def state_names(self) -> tuple[str, ...]:
        return tuple(copy_name(name, node) for name, _, node in self._each("variables"))

    @cached_property
    def demand_names(self) -> tuple[str, ...]:
        return tuple(copy_name(name, node) for name, _, node in self._each("disturbances"))

    @cached_property
    def controls(self) -> ControlSpace:
        choices, levels = (
            tuple(replace(one, name=copy_name(one.name, node)) for one, _, node in self._each(key))
            for key in ("choices", "levels")
        )
        if not choices + levels:
            raise InputError("there is nothing to control: give choices or levels")
        return ControlSpace(choices, levels)

    @cached_property
    def slots(self) -> dict[str, int]:
        """The place of each variable, then each input, and then each disturbance."""
        return positions((*self.state_names, *self.controls.names, *self.demand_names), "name")

    @cached_property
    def option_values(self) -> list[list[float]]:
        """What the equations read for each option of each choice."""
        return [option_values(choice) for choice in self.controls.choices]

    @cached_property
    def tape(self) -> Tape:
        """The compiled equations. Their form is internal."""
        ends = [owner.variables[name] for name, owner, _ in self._each("variables")]
        ends += [(min(values), max(values)) for values in self.option_values]
        ends += [(level.minimum, level.maximum) for level in self.controls.levels]
        ends += [owner.disturbances[name] for name, owner, _ in self._each("disturbances")]
        layout = np.array(ends).T, len(self.state_names), self.option_values
        compiler, operands, unused = (Compiler(self, self.repeat, self.slots) for _ in range(3))
        for name, owner, node in self._each("variables"):
            compiler.add(
                owner.next[name], Site(f"{'repeat.' * (owner is not self)}next.{name}", node)
            )
        if self.running_cost is not None:
            compiler.add(self.running_cost, Site("running_cost"))
        if self.repeat and self.repeat.running_cost is not None:
            for node in range(self.repeat.size):
                compiler.add(self.repeat.running_cost, Site("repeat.running_cost", node))
        for name, owner, node in self._each("terms"):
            if not node:  # a mistake in a term shows even if nothing uses it
                key = f"{'repeat.' * (owner is not self)}terms.{name}"
                unused.add(owner.terms[name], Site(key, node))
        for risk in compiler.risks:
            for operand in risk.operands:
                operands.add(operand, risk.site)
        if compiler.risks:
            Domains(operands.tape(*layout), list(self.slots)).check(compiler.risks)
        return compiler.tape(*layout)

    @property
    def floor(self) -> Floats:
        return self.tape.low[: len(self.state_names)].copy()

    @property
    def ceiling(self) -> Floats:
        return self.tape.high[: len(self.state_names)].copy()

    @property
    def demand_range(self) -> tuple[Floats, Floats]:
        """The two ends of each disturbance."""
        first = len(self.slots) - len(self.demand_names)
        return self.tape.low[first:].copy(), self.tape.high[first:].copy()

    @property
    def has_running_cost(self) -> bool:
        return len(self.tape.result) > len(self.state_names)

    def values(self, controls: ArrayLike) -> Floats:
        """Return what the equations read for a control, or for rows of them."""
        values, tape = np.array(controls, np.float64), self.tape
        discrete = values[..., : len(tape.first_option)]
        discrete[:] = tape.option[tape.first_option + discrete.astype(np.int64)]
        return values

    def scaled(self, factor: Fraction) -> Self:
        """Stretch each disturbance's range, from its point that is nearest to 0."""

        def stretched(part: Declarations) -> dict[str, tuple[float, float]]:
            found = {}
            for name, (low, high) in part.disturbances.items():
                rest = exact(min(max(0.0, low), high))
                low, high = floats(rest + factor * (exact(end) - rest) for end in (low, high))
                found[name] = low, high
            return found

        repeat = self.repeat and replace(self.repeat, disturbances=stretched(self.repeat))
        return replace(self, disturbances=stretched(self), repeat=repeat)

    def point(self) -> Box:
        """Return a new box whose two ends are one array."""
        box = box_for(self.tape)
        return box._replace(high=box.low)

    def simulate(
        self,
        start: ArrayLike,
        controls: ArrayLike,
        demand: ArrayLike,
        *,
        upper: bool = False,
        before: ArrayLike | None = None,
    ) -> tuple[Floats, Floats]:
        """Apply rows of controls as they are, under one disturbance or one for each step.

        Returns:
            The states, `start` included, and the running cost of each step.
        """
        if upper:
            raise not_for_equations("an upper trajectory")
        inputs, w, states, costs = self._run(start, controls, demand)
        point = self.point()
        for k, u in enumerate(self.values(inputs)):
            point.low[:] = np.concatenate([states[k], u, w[k]])
            costs[k] = step_kernels.running_cost(self.tape, point)
            step_kernels.advance(self.tape, point, states[k + 1])
        return states, costs

    @property
    def dynamics(self) -> NoReturn:
        raise not_for_equations("a piecewise affine form")

    def exact_step(self, x: object, u: object, w: object) -> NoReturn:
        raise not_for_equations("an exact step")
