"""Feedback as a certificate holds it: for each part of a system, a control in each box."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np

from monoenv.errors import InputError, located, unknown
from monoenv.limits import MAX_GRID_STATES, MAX_GRID_VARIABLES
from monoenv.numeric import Floats, Ints, count
from monoenv.systems.base import System
from monoenv.systems.names import positions
from synthesis.certificate.game import Game
from synthesis.certificate.grid import Grid

OUTSIDE = -1


@dataclass(frozen=True, eq=False)
class Table:
    """A set of states with a control for each. Parts that are alike share one.

    Attributes:
        edges: Of the grid's cells, for each variable.
        controls: In each row, the option's index or the level of each input.
        cells: For each mode and cell, a row of `controls`, or `OUTSIDE` the set.
    """

    edges: tuple[Floats, ...]
    controls: Floats
    cells: Ints

    def __post_init__(self) -> None:
        grid = _grid(self.edges)
        controls, cells = np.array(self.controls, np.float64), np.array(self.cells, np.int64)
        if controls.ndim != 2 or cells.ndim != 2 or cells.shape[1] != grid.size:
            raise InputError("a table needs rows of controls, and a row of cells for each mode")
        if not ((cells >= OUTSIDE) & (cells < len(controls))).all():
            raise InputError(f"cells: each must name one of the {len(controls)} controls, or be -1")
        vars(self).update(edges=grid.edges, controls=controls, cells=cells)
        for array in (*grid.edges, controls, cells):
            array.flags.writeable = False

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.edges, self.controls, self.cells)

    @property
    def grid(self) -> Grid:
        return Grid(self.edges)


class Part(NamedTuple):
    """Some variables, the inputs that look after them, and their table."""

    variables: tuple[int, ...]
    inputs: tuple[int, ...]
    table: Table


def _grid(edges: Sequence[Any]) -> Grid:
    count(len(edges), "the number of a part's variables", 1, MAX_GRID_VARIABLES)
    axes = [np.array(axis, np.float64) for axis in edges]
    for axis in axes:
        if axis.ndim != 1 or len(axis) < 2 or not (np.diff(axis) >= 0).all():
            raise InputError("edges: each variable needs two or more, in rising order")
    return Grid(axes)


def rules_of(game: Game, parts: Sequence[tuple[Any, ...]]) -> list[list[int]]:
    """Give each rule to the part that has the first variable or input that it is about."""
    owner = {i: p for p, part in enumerate(parts) for i in part[0]}
    owner |= {game.variables + c: p for p, part in enumerate(parts) for c in part[1]}
    found: list[list[int]] = [[] for _ in parts]
    for r, rule in enumerate(game.rules):
        found[owner[min(game.slots_of(rule), default=0)]].append(r)
    return found


def distinct(game: Game, parts: Sequence[Part]) -> Iterator[tuple[Game, list[int]]]:
    """Yield each different game of a part, with the parts that have it and share their table."""
    found: dict[object, tuple[Game, list[int]]] = {}
    for p, (part, rules) in enumerate(zip(parts, rules_of(game, parts), strict=True)):
        own = game.part(part.variables, part.inputs, rules)
        found.setdefault((part.table, own.key), (own, []))[1].append(p)
    yield from found.values()


@dataclass(frozen=True)
class _PartData:
    variables: list[str]
    inputs: list[str]


@dataclass(frozen=True)
class TableData:
    parts: list[_PartData]
    edges: list[list[float]]
    controls: list[list[float]]
    runs: list[tuple[int, int]]  # of cells, mode after mode: how many, and their control


def feedback_to_data(system: System, parts: Sequence[Part]) -> list[dict[str, Any]]:
    """Return an entry for each run of parts that share a table."""
    variables, inputs, entries = system.state_names, system.controls.names, []
    sharing: dict[Table, int] = {}
    ordered = sorted(parts, key=lambda part: sharing.setdefault(part.table, len(sharing)))
    for table, own in groupby(ordered, key=lambda part: part.table):
        cells = table.cells.ravel()
        starts = np.append(0, np.flatnonzero(np.diff(cells)) + 1)
        named = (([variables[i] for i in p.variables], [inputs[c] for c in p.inputs]) for p in own)
        entries.append(
            {
                "parts": [vars(_PartData(*names)) for names in named],
                "edges": [axis.tolist() for axis in table.edges],
                "controls": table.controls.tolist(),
                "runs": np.array([np.diff(starts, append=len(cells)), cells[starts]]).T.tolist(),
            }
        )
    return entries


def _places(names: Sequence[str], known: dict[str, int], what: str) -> tuple[int, ...]:
    if strays := [name for name in names if name not in known]:
        raise unknown(what, strays[0], known)
    return tuple(known[name] for name in names)


def feedback_from_data(system: System, entries: Sequence[TableData]) -> tuple[Part, ...]:
    variables, inputs = positions(system.state_names, "name"), positions(system.controls.names, "")
    parts, left = [], 4 * MAX_GRID_STATES
    for k, entry in enumerate(entries, 1):
        with located(f"feedback[entry {k}]"):
            size = _grid(entry.edges).size
            lengths = [count(run[0], "runs: a length", 1, MAX_GRID_STATES) for run in entry.runs]
            left -= count(sum(lengths), "runs: the number of cells", 1, max(left, 1))
            if sum(lengths) % size:
                raise InputError(f"runs: {sum(lengths):,} cells do not fill grids of {size:,}")
            if len({len(row) for row in entry.controls}) != 1:
                raise InputError("controls: give one or more, each with a value for each input")
            last = len(entry.controls) - 1
            chosen = [count(run[1], "runs: a control", OUTSIDE, last) for run in entry.runs]
            cells = np.repeat(chosen, lengths).reshape(-1, size)
            table = Table(tuple(map(np.array, entry.edges)), np.array(entry.controls), cells)
            for part in entry.parts:
                own = _places(part.variables, variables, "variable")
                parts.append(Part(own, _places(part.inputs, inputs, "input"), table))
    return tuple(parts)
