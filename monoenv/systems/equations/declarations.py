"""What a system of equations declares, and a part that it repeats over a ring or a graph."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from numbers import Real
from typing import Any, TypeVar

import numpy as np

from monoenv.errors import InputError, located, unknown
from monoenv.limits import MAX_VARIABLES
from monoenv.numeric import amount, count
from monoenv.systems.controls import Choice, Level
from monoenv.systems.names import positions

Range = tuple[float, float]
_Input = TypeVar("_Input", Choice, Level)


def _word(name: object, key: str) -> str:
    if not isinstance(name, str) or not re.fullmatch(r"[^\W\d]\w*", name):
        raise InputError(
            f"{key}: a name is letters, digits and _, from a letter on, unlike {name!r}"
        )
    return name


def _table(given: object, key: str) -> dict[str, Any]:
    if not isinstance(given, Mapping):
        raise InputError(f"{key} must be a table by name, not {given!r:.60}")
    return {_word(name, key): value for name, value in given.items()}


def _is_list(given: object) -> bool:
    return isinstance(given, Sequence | np.ndarray) and not isinstance(given, str)


def _range(given: Any, place: str, *, wide: bool) -> Range:
    if not _is_list(given) or len(given) != 2:
        raise InputError(f"{place} must be a range such as [0, 10], not {given!r:.60}")
    low, high = (amount(end, f"{place}: an end", signed=True) for end in given)
    if low > high or (wide and low == high):
        raise InputError(f"{place}: a range goes from low to high, unlike [{low:g}, {high:g}]")
    return low, high


def _text(given: object, place: str) -> str:
    if isinstance(given, Real):
        return repr(amount(given, place, signed=True))
    if not isinstance(given, str):
        raise InputError(f"{place} must be an expression, as text, not {given!r:.60}")
    return given


def _inputs(given: Any, kind: type[_Input], key: str) -> tuple[_Input, ...]:
    if not _is_list(given) or not all(isinstance(one, kind) for one in given):
        raise InputError(f"{key} must be a list of {kind.__name__}, not {given!r:.60}")
    for one in given:
        _word(one.name, key)
    return tuple(given)


def option_values(choice: Choice) -> list[float]:
    """Return what equations read for each option: its number, or for words its index."""
    numbers = [re.fullmatch(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", o) for o in choice.options]
    if not any(numbers):
        return [float(k) for k in range(len(numbers))]
    if not all(numbers):
        raise InputError(f"the options of {choice.name!r} must be all numbers, or all words")
    return [amount(float(o), f"an option of {choice.name!r}", signed=True) for o in choice.options]


@dataclass(frozen=True)
class Declarations:
    """The keys that a system shares with its repeated part."""

    variables: Mapping[str, Range] = field(default_factory=dict)
    next: Mapping[str, str] = field(default_factory=dict)
    disturbances: Mapping[str, Range] = field(default_factory=dict)
    choices: tuple[Choice, ...] = ()
    levels: tuple[Level, ...] = ()
    constants: Mapping[str, Any] = field(default_factory=dict)
    terms: Mapping[str, str] = field(default_factory=dict)
    running_cost: str | None = None

    def __post_init__(self) -> None:
        own = vars(self)
        for key in ("variables", "disturbances"):
            table, wide = _table(own[key], key), key == "variables"
            own[key] = {k: _range(v, f"{key}.{k}", wide=wide) for k, v in table.items()}
        for key in ("next", "terms"):
            own[key] = {k: _text(v, f"{key}.{k}") for k, v in _table(own[key], key).items()}
        constants = _table(self.constants, "constants").items()
        own["constants"] = {k: self._constant(v, f"constants.{k}") for k, v in constants}
        own["choices"] = _inputs(self.choices, Choice, "choices")
        own["levels"] = _inputs(self.levels, Level, "levels")
        if self.running_cost is not None:
            own["running_cost"] = _text(self.running_cost, "running_cost")
        for choice in self.choices:
            option_values(choice)
            if choice.clearance:
                raise InputError(f"{choice.name!r}: equations have no value for a clearance")
        positions(self.names, "name")
        if strays := [name for name in self.next if name not in self.variables]:
            raise InputError(f"next: {unknown('variable', strays[0], self.variables)}")
        if missing := [name for name in self.variables if name not in self.next]:
            raise InputError(f"next: the variable {missing[0]!r} has no equation")

    def _constant(self, given: Any, place: str) -> Any:
        return amount(given, place, signed=True)

    @property
    def signals(self) -> list[str]:
        """The names that a formula may use."""
        return [*self.variables, *(one.name for one in self.choices + self.levels)]

    @property
    def names(self) -> list[str]:
        return [*self.signals, *self.disturbances, *self.constants, *self.terms]


@dataclass(frozen=True, kw_only=True)
class Repeat(Declarations):
    """A part of an `EquationSystem` that has a copy at each node of a ring or a graph.

    It takes the system's keys. At node 3, its `x` is called `x3`. Its expressions read their own
    copy as `x`, those along a ring as `x[i-1]` and `x[i+1]`, and each neighbour's as `x[j]` inside
    `sum(...)` or `mean(...)`. A constant may be a list, with a value for each node.

    Attributes:
        ring: The number of nodes on a ring.
        nodes: Or the number of nodes of a graph.
        edges: Of that graph: pairs of nodes, counted from 0.
        directed: Whether an edge (a, b) makes only a the neighbour of b.
    """

    ring: int | None = None
    nodes: int | None = None
    edges: tuple[tuple[int, int], ...] = ()
    directed: bool = False

    def __post_init__(self) -> None:
        if (self.ring is None) == (self.nodes is None):
            raise InputError("give either ring = N, or nodes = N and their edges")
        if self.ring is not None and (len(self.edges) or self.directed):
            raise InputError("a ring has its own edges: for others, write nodes in place of ring")
        key = "nodes" if self.ring is None else "ring"
        vars(self)[key] = count(vars(self)[key], key, 1, MAX_VARIABLES)
        pairs = []
        for k, edge in enumerate(self.edges, 1):
            with located(f"edges[entry {k}]"):
                if not _is_list(edge) or len(edge) != 2:
                    raise InputError(f"an edge is two nodes, not {edge!r:.60}")
                pairs.append(tuple(count(end, "a node", 0, self.size - 1) for end in edge))
        positions((str(pair if self.directed else tuple(sorted(pair))) for pair in pairs), "edge")
        vars(self)["edges"] = tuple(pairs)
        super().__post_init__()

    def _constant(self, given: Any, place: str) -> Any:
        if not _is_list(given):
            return amount(given, place, signed=True)
        if len(given) != self.size:
            raise InputError(f"{place} has {len(given)} values, for {self.size} nodes")
        return tuple(amount(value, place, signed=True) for value in given)

    @property
    def size(self) -> int:
        return self.ring or self.nodes or 0

    @cached_property
    def neighbours(self) -> list[list[int]]:
        if self.ring:
            return [[(i - 1) % self.ring, (i + 1) % self.ring] for i in range(self.ring)]
        found: list[list[int]] = [[] for _ in range(self.size)]
        for a, b in self.edges:
            found[b].append(a)
            if not self.directed and a != b:
                found[a].append(b)
        return found


def copy_name(name: str, node: int | None) -> str:
    """Return what a repeated part's name is called at a node.

    >>> copy_name("t", 3), copy_name("x1", 3), copy_name("t", None)
    ('t3', 'x1_3', 't')
    """
    return name if node is None else f"{name}{'_' * name[-1].isdigit()}{node}"
