"""What a controller sets at each step.

A control is a float64 vector: the option index of each `Choice`, then the value of each `Level`.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from monoenv.errors import InputError, unknown
from monoenv.limits import MAX_DWELL
from monoenv.numeric import Floats, Ints, amount, count, floats, ints
from monoenv.systems.names import name_of, names_of, positions

CLEAR = -1
"""The value of a choice between two options: a junction's all-red."""
CLEAR_NAME = "clear"

Timer = tuple[int, int]
"""The option that a choice holds, and for how many steps it has, counted up to its dwell."""


@dataclass(frozen=True)
class Choice:
    """A discrete input, such as a junction's phase or a system's mode.

    Attributes:
        options: Their names. In equations they may be the numbers that the input takes.
        min_dwell: The fewest steps for which an option lasts once it starts.
        clearance: The fewest `clear` steps between two options.
    """

    name: str
    options: tuple[str, ...]
    min_dwell: int = 1
    clearance: int = 0

    def __post_init__(self) -> None:
        if not isinstance(self.options, str):
            numbers = (str(o) if isinstance(o, float | np.number) else o for o in self.options)
            object.__setattr__(self, "options", tuple(numbers))
        object.__setattr__(self, "name", name_of(self.name, "the name of an input"))
        object.__setattr__(self, "options", names_of(self.options, f"option of {self.name!r}"))
        if not self.options:
            raise InputError(f"{self.name!r} needs at least one option")
        if self.clearance and CLEAR_NAME in self.options:
            raise InputError(f"{self.name!r}: the name {CLEAR_NAME!r} is kept for the clearance")
        count(self.min_dwell, f"{self.name!r}: min_dwell", 1, MAX_DWELL)
        count(self.clearance, f"{self.name!r}: clearance", 0, MAX_DWELL)

    @property
    def timed(self) -> bool:
        """Whether earlier steps restrict the options."""
        return self.min_dwell > 1 or self.clearance > 0

    @property
    def first_timer(self) -> Timer:
        """Before step 0, any option may start."""
        return CLEAR, self.clearance

    def after(self, timer: Timer, value: int) -> Timer | None:
        """Return the timer after a step at `value`, or None if the timing rules forbid it."""
        held, age = timer
        dwell = self.clearance if held == CLEAR else self.min_dwell
        if value == CLEAR and not self.clearance:
            return None
        if value == held:
            return held, min(age + 1, dwell)
        if age < dwell or (self.clearance and CLEAR not in (held, value)):
            return None
        return value, 1


def values_of(choice: Choice) -> range:
    return range(CLEAR if choice.clearance else 0, len(choice.options))


def value_named(choice: Choice, option: str) -> int:
    if option == CLEAR_NAME and choice.clearance:
        return CLEAR
    if option not in choice.options:
        raise unknown(f"option of {choice.name!r},", option, choice.options)
    return choice.options.index(option)


class CostlyChoice(Choice):
    """A choice whose effect depends on its value in the step before, which its timer holds."""

    @property
    def timed(self) -> bool:
        return True


class Light(NamedTuple):
    """A choice must take one of the values `greens` after at most `max_red` steps without.

    Attributes:
        link: The variable that waits at it, if one does.
    """

    name: str
    choice: int
    greens: frozenset[int]
    max_red: int
    link: int | None = None


@dataclass(frozen=True)
class Level:
    """A continuous input up to `maximum`. Discrete actions pick one of `steps` even levels.

    Attributes:
        minimum: Where it starts. Only equations take another than 0.
    """

    name: str
    maximum: float
    steps: int = 6
    minimum: float = 0.0

    def __post_init__(self) -> None:
        object.__setattr__(self, "name", name_of(self.name, "the name of an input"))
        minimum = amount(self.minimum, f"{self.name!r}: minimum", signed=True)
        what = f"{self.name!r}: maximum"
        maximum = amount(self.maximum, what, positive=not minimum, signed=bool(minimum))
        if maximum <= minimum:
            raise InputError(f"{what} must be above the minimum of {minimum:g}, not {maximum:g}")
        vars(self).update(minimum=minimum, maximum=maximum)
        count(self.steps, f"{self.name!r}: steps", 2, 1000)

    @property
    def values(self) -> list[float]:
        """The level that each discrete action sets."""
        low, high, last = self.minimum, self.maximum, self.steps - 1
        return [min(low + k * (high - low) / last, high) for k in range(self.steps)]


@dataclass(frozen=True)
class ControlSpace:
    """The inputs of a system, U."""

    choices: tuple[Choice, ...]
    levels: tuple[Level, ...]
    lights: tuple[Light, ...] = ()

    def __post_init__(self) -> None:
        if not positions(self.names, "input"):
            raise InputError("there is nothing to control: give a junction, a meter or an input")

    def __len__(self) -> int:
        return len(self.choices) + len(self.levels)

    @cached_property
    def names(self) -> tuple[str, ...]:
        return (*(c.name for c in self.choices), *(level.name for level in self.levels))

    @cached_property
    def sizes(self) -> Ints:
        """How many discrete actions each input has."""
        return ints([*(len(c.options) for c in self.choices), *(v.steps for v in self.levels)])

    @cached_property
    def lowest(self) -> Floats:
        return floats([*(values_of(c)[0] for c in self.choices), *(v.minimum for v in self.levels)])

    @cached_property
    def highest(self) -> Floats:
        return floats(
            [*(len(c.options) - 1 for c in self.choices), *(v.maximum for v in self.levels)]
        )

    @cached_property
    def settings(self) -> list[list[float]]:
        """For each input, the entry of a control that each of its discrete actions gives."""
        options = ([float(k) for k in range(len(choice.options))] for choice in self.choices)
        return [*options, *(level.values for level in self.levels)]

    @cached_property
    def timing(self) -> Ints:
        """One row for each timed choice: its index, its dwell and its clearance."""
        rows = [(i, c.min_dwell, c.clearance) for i, c in enumerate(self.choices) if c.timed]
        return np.array(rows, dtype=np.int64).reshape(-1, 3)

    @cached_property
    def costly(self) -> list[int]:
        """The choices that lose time at a change."""
        return [i for i, choice in enumerate(self.choices) if isinstance(choice, CostlyChoice)]

    @cached_property
    def strictest_lights(self) -> tuple[Light, ...]:
        """The lights whose red limits imply all the others, for controls that know of no queue."""
        kept: dict[int, list[Light]] = {}
        for light in sorted(self.lights, key=lambda light: (light.choice, len(light.greens))):
            own = kept.setdefault(light.choice, [])
            if not any(k.greens <= light.greens and k.max_red <= light.max_red for k in own):
                own.append(light)
        return tuple(light for own in kept.values() for light in own)

    @cached_property
    def red_limits(self) -> Ints:
        """One row for each red clock that an env keeps: its link, and its limit."""
        rows = [(light.link, light.max_red) for light in self.lights if light.link is not None]
        return np.array(rows, dtype=np.int64).reshape(-1, 2)

    def first_timers(self) -> Ints:
        """One `Timer` row for each timed choice, as they stand before step 0."""
        return np.array([c.first_timer for c in self.choices if c.timed], np.int64).reshape(-1, 2)

    def checked(self, controls: ArrayLike) -> Floats:
        """Return a control, or rows of them, as a new array; refuse one that is not in U."""
        try:
            array = np.array(controls, dtype=np.float64, order="C")
        except (TypeError, ValueError):
            raise InputError(f"a control is {len(self)} numbers, not {controls!r}") from None
        if array.shape[-1:] != (len(self),):
            raise InputError(f"a control is {len(self)} numbers, not an array of {array.shape}")
        fine = (array >= self.lowest) & (array <= self.highest)
        discrete = array[..., : len(self.choices)]
        fine[..., : len(self.choices)] &= discrete == np.floor(discrete)
        if not fine.all():
            place = tuple(np.argwhere(~fine)[0])
            raise InputError(f"{self.names[place[-1]]!r} cannot be set to {array[place]}")
        return array

    def to_names(self, control: Sequence[float] | Floats) -> dict[str, str | float]:
        """Return a control as in a certificate, such as `{"a": "EW", "o": 12.8}`."""
        named: dict[str, str | float] = dict(zip(self.names, map(float, control), strict=True))
        for choice, value in zip(self.choices, control, strict=False):
            named[choice.name] = CLEAR_NAME if value == CLEAR else choice.options[int(value)]
        return named

    def from_names(self, named: Mapping[str, object]) -> Floats:
        """The inverse of `to_names`."""
        if unknowns := named.keys() - set(self.names):
            raise unknown("input", min(unknowns), self.names)
        if missing := [name for name in self.names if name not in named]:
            raise InputError(f"the input {missing[0]!r} has no value")
        values: list[float] = [value_named(c, str(named[c.name])) for c in self.choices]
        values += [amount(named[v.name], repr(v.name), signed=v.minimum < 0) for v in self.levels]
        return self.checked(values)
