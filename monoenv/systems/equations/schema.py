"""A system of equations as plain data."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from monoenv.errors import InputError, located
from monoenv.files.validation import validated
from monoenv.systems.controls import Choice, Level
from monoenv.systems.equations.declarations import Repeat
from monoenv.systems.equations.system import EquationSystem


@dataclass(frozen=True)
class _ChoiceData:
    name: str
    options: list[Any]
    min_dwell: int = 1


@dataclass(frozen=True)
class _SharedData:
    variables: dict[str, Any] = field(default_factory=dict)
    next: dict[str, Any] = field(default_factory=dict)
    disturbances: dict[str, Any] = field(default_factory=dict)
    choices: tuple[_ChoiceData, ...] = ()
    levels: tuple[Level, ...] = ()
    constants: dict[str, Any] = field(default_factory=dict)
    terms: dict[str, Any] = field(default_factory=dict)
    running_cost: str | None = None

    def keywords(self) -> dict[str, Any]:
        with located("choices"):
            choices = tuple(Choice(c.name, tuple(c.options), c.min_dwell) for c in self.choices)
        return vars(self) | {"choices": choices}


@dataclass(frozen=True)
class _RepeatData(_SharedData):
    ring: int | None = None
    nodes: int | None = None
    edges: tuple[Any, ...] = ()
    directed: bool = False


@dataclass(frozen=True)
class _SystemData(_SharedData):
    repeat: _RepeatData | None = None


def equations_from_data(body: Mapping[str, Any]) -> EquationSystem:
    data = validated(_SystemData, body, "system")
    with located("system.repeat"):
        repeat = Repeat(**data.repeat.keywords()) if data.repeat else None
    with located("system"):
        keywords: dict[str, Any] = {**data.keywords(), "repeat": repeat}
    try:
        return EquationSystem(**keywords)
    except InputError as error:
        keyed = str(error).startswith((*vars(data),))
        raise InputError(f"system{'.' if keyed else ': '}{error}") from None


def _written(option: str) -> object:
    """Return an option as a number, if that reads back as the same text."""
    for kind in (int, float):
        try:
            if repr(number := kind(option)) == option and abs(number) < float("inf"):
                return number
        except ValueError:
            continue
    return option


def with_numbers(data: dict[str, Any]) -> dict[str, Any]:
    """Write the options in a system's plain data as the numbers that they were given as."""
    for part in (data, data.get("repeat", {})):
        for choice in part.get("choices", ()):
            choice["options"] = [_written(option) for option in choice["options"]]
    return data
