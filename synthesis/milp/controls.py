"""Controls as variables, under the timing rules and the red limits."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from monoenv.numeric import Floats
from monoenv.systems.controls import CLEAR, Choice, ControlSpace, Light, Timer, values_of
from synthesis.milp.model import ONE, Model, Term, constant, total
from synthesis.milp.program import Solution

Flags = Mapping[int, Term]
"""A binary term for each value of a choice. The one that is 1 is taken."""


@dataclass(frozen=True, eq=False)
class StepInputs:
    """The control of one step."""

    choices: tuple[Flags, ...]
    levels: tuple[Term, ...]

    @property
    def vector(self) -> list[Term]:
        """The components of the control vector."""
        indices = (total(value * flag for value, flag in flags.items()) for flags in self.choices)
        return [*indices, *self.levels]


def green_flag(flags: Flags, greens: frozenset[int]) -> Term:
    """Return the binary term that is 1 when a junction takes one of the values `greens`."""
    if greens >= flags.keys():
        return ONE
    flag = total(flag for value, flag in flags.items() if value in greens)
    return Term(flag.expression, flag.low, min(flag.high, 1.0))


def free_levels(model: Model, space: ControlSpace) -> tuple[Term, ...]:
    return tuple(model.variable(0, level.maximum) for level in space.levels)


def free_inputs(model: Model, space: ControlSpace) -> StepInputs:
    """Return one control that no timing rule binds."""
    choices = (values_of(choice) for choice in space.choices)
    return StepInputs(
        tuple(dict(zip(values, model.one_of(len(values)), strict=True)) for values in choices),
        free_levels(model, space),
    )


def fixed_inputs(space: ControlSpace, control: Floats) -> StepInputs:
    """Return a known control as constants."""
    pairs = zip(space.choices, control.tolist(), strict=False)
    return StepInputs(
        tuple({v: constant(v == taken) for v in values_of(choice)} for choice, taken in pairs),
        tuple(map(constant, control[len(space.choices) :])),
    )


def encode_controls(
    model: Model,
    space: ControlSpace,
    steps: int,
    *,
    loop: int | None = None,
    timers: Sequence[Timer] | None = None,
    anchored: bool = True,
) -> list[StepInputs]:
    """Return `steps` controls that obey the timing rules. The red limits are left to the caller.

    Args:
        loop: The step that follows the last one, if the sequence ends in a cycle.
        timers: One for each choice, as they stand before step 0; by default `first_timer`.
        anchored: False if nothing is known of what came before step 0.
    """
    inputs = [free_inputs(model, space) for _ in range(steps)]
    for c, choice in enumerate(space.choices):
        if not choice.timed:
            continue
        flags = [step.choices[c] for step in inputs]
        if loop is not None:  # each switch of the cycle, and the whole run after it
            flags += flags[loop:] * 2
        if anchored:
            flags = timer_flags(choice, choice.first_timer if timers is None else timers[c]) + flags
        encode_timing(model, choice, flags)
    return inputs


def timer_flags(choice: Choice, timer: Timer) -> list[Flags]:
    """Return the last steps of a past that ends in `timer`. Nothing is taken in the first."""
    held, age = timer
    return [
        {value: constant(k > 0 and value == held) for value in values_of(choice)}
        for k in range(age + 1)
    ]


def encode_timing(model: Model, choice: Choice, flags: Sequence[Flags]) -> None:
    """Require each switch within `flags` to obey the minimum dwell and the clearance."""
    for t, (before, now) in enumerate(pairwise(flags), 1):
        for value in values_of(choice):
            dwell = choice.clearance if value == CLEAR else choice.min_dwell
            for later in flags[t + 1 : t + dwell]:
                model.at_most(now[value] - before[value], later[value])
            if choice.clearance and value != CLEAR:
                model.at_most(before[value], now[value] + now[CLEAR])


def encode_red_limit(
    model: Model, light: Light, inputs: Sequence[StepInputs], loop: int | None = None
) -> None:
    """Require a green in any `max_red` + 1 steps in a row. `loop` is as in `encode_controls`."""
    green = [green_flag(step.choices[light.choice], light.greens) for step in inputs]
    steps, width = list(range(len(inputs))), light.max_red + 1
    if loop is None:
        windows = [steps[t : t + width] for t in range(len(steps) - light.max_red)]
    else:  # after one more lap, a window meets no new step
        windows = [sorted(set((steps + steps[loop:])[t : t + width])) for t in steps]
    for window in dict.fromkeys(map(tuple, windows)):
        model.at_most(ONE, total(green[t] for t in window))


def encode_clock(
    model: Model, light: Light, start: Term, inputs: Sequence[StepInputs], most: float
) -> list[Term]:
    """Return a bound on the light's clock after each step, which may not pass `most`."""
    clocks = [start]
    for step in inputs:
        clocks.append(model.variable(0, most))
        red = 1 - green_flag(step.choices[light.choice], light.greens)
        model.at_most(clocks[-2] + 1, clocks[-1], when=red)
    return clocks[1:]


def read_controls(solution: Solution, space: ControlSpace, inputs: Sequence[StepInputs]) -> Floats:
    """Return a solution's controls, one in each row."""
    values = solution.values(term for step in inputs for term in step.vector)
    return np.clip(values.reshape(-1, len(space)), space.lowest, space.highest) + 0.0


def snapped(space: ControlSpace, controls: Floats) -> Iterator[Floats]:
    """Yield the distinct roundings of a solver's controls, so that 12.799999999 is first 12.8."""
    seen = set()
    for digits in (4, 6, 9, 15):
        rounded = np.clip(np.round(controls, digits), space.lowest, space.highest) + 0.0
        near = np.abs(rounded - controls).max(initial=0.0) <= 1e-6
        if near and rounded.tobytes() not in seen:
            seen.add(rounded.tobytes())
            yield rounded


def exclude(model: Model, inputs: Sequence[StepInputs], controls: Floats) -> None:
    """Require some choice to differ from those in `controls`."""
    taken = [
        flags[int(value)]
        for step, row in zip(inputs, controls, strict=True)
        for flags, value in zip(step.choices, row, strict=False)
    ]
    model.at_most(ONE, total(ONE - flag for flag in taken))
