"""Find feedback for each part of a system, or prove of one part that there is none."""

import math
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np

from monoenv.limits import MAX_GRID_STATES, MAX_GRID_VARIABLES
from monoenv.numeric import Floats
from monoenv.scenario import Scenario
from monoenv.systems import EquationSystem
from synthesis.certificate import Certificate
from synthesis.certificate.feedback import OUTSIDE, Part, Table, rules_of
from synthesis.certificate.game import Game, Input, game_of
from synthesis.certificate.grid import Grid, Marks
from synthesis.clock import Clock
from synthesis.equations.fixed_point import (
    MOST_CONTROLS,
    extremes,
    feedback_table,
    grid_over,
    level_counts,
    outer_set,
)
from synthesis.equations.parts import Members, Partition

_BOUNDS, _STATES = 1_500_000, 300_000  # for one grid: expressions bounded, and modes times cells
_GRIDS = 2  # of that size, which all different parts share
_COARSE = 0.05  # of the same, for a bound from outside
_FEWEST_CELLS = 32
_ZOOMS, _WORTH_A_ZOOM = 6, 0.7


class Hopeless(NamedTuple):
    """A proof that no controller keeps these variables safe from the start."""

    variables: tuple[int, ...]


def _cells(game: Game, controls: int, effort: float) -> float:
    bounds = _BOUNDS / (controls * game.work)
    effort = min(effort, 1) if game.variables == MAX_GRID_VARIABLES else effort  # it gains little
    cells = max(effort * min(bounds, _STATES / game.modes), _FEWEST_CELLS)
    return min(cells, MAX_GRID_STATES / 4 / game.modes)


class _Solution:
    """The table of one part, and what is known of where none can reach.

    Args:
        wide: The part's game with `widened` limits, unless they were narrowed on purpose.
        start: That of one of the parts that are alike. If it is lost, the table is left empty.
    """

    def __init__(
        self, game: Game, wide: Game | None, start: Floats, effort: float, clock: Clock
    ) -> None:
        self._outer: list[tuple[Grid, Marks]] = []
        self._narrowed = False
        self.table = feedback_table(game, grid_over(game.limits, _FEWEST_CELLS), start, clock)
        if self.whole and game.modes == 1:
            return
        window = np.clip(self._zoom(wide or game, effort, clock), *game.limits)
        if wide is None:
            self._outer.clear()
        cells = _cells(game, math.prod(level_counts(game)), effort)
        self.table = feedback_table(game, grid_over(window, cells), start, clock)
        self._narrowed = bool((window != game.limits).any())

    @property
    def whole(self) -> bool:
        return not self._narrowed and bool((self.table.cells[0] != OUTSIDE).all())

    def _zoom(self, game: Game, effort: float, clock: Clock) -> Floats:
        """Return a box around all safe states, so that no cells are spent on the rest."""
        controls, window = math.prod(level_counts(game, 16)) * len(extremes(game)), game.limits
        for _ in range(_ZOOMS):
            grid = grid_over(window, _cells(game, controls, effort * _COARSE))
            alive = outer_set(game, grid, clock)
            self._outer.append((grid, alive[0]))
            if not alive.any():
                break
            boxes, before = grid.boxes(np.flatnonzero(alive.any(axis=0))), window
            window = np.array([boxes[:, 0].min(axis=0), boxes[:, 1].max(axis=0)])
            if (np.diff(window, axis=0) >= _WORTH_A_ZOOM * np.diff(before, axis=0)).all():
                break
        return window

    def holds(self, start: Floats) -> bool:
        return bool(self.table.grid.at(self.table.cells[0] != OUTSIDE, start).any())

    def refutes(self, start: Floats) -> bool:
        """A start outside a later grid is in a cell that an earlier one has dropped."""
        return any(not grid.at(alive, start).all() for grid, alive in self._outer)


def _with_more_steps(one: Input) -> Input:
    low, high = one.settings[0], one.settings[-1]
    steps = np.linspace(low, high, min(4 * len(one.settings) - 3, MOST_CONTROLS)).clip(low, high)
    return one if one.options else Input(tuple(steps.tolist()))


def _nodes(system: EquationSystem) -> list[int]:
    copies = range(len(system.state_names) - len(system.variables))
    each = len(system.repeat.variables) if system.repeat else 1
    return [-1] * len(system.variables) + [i // each for i in copies]


class FeedbackSearch:
    """Keeps what it has solved, so that parts that are alike cost no more than one."""

    def __init__(self, scenario: Scenario, clock: Clock) -> None:
        assert isinstance(scenario.system, EquationSystem)
        self._scenario, self._game, self._clock = scenario, game_of(scenario), clock
        self._nodes = _nodes(scenario.system)
        self._solved: dict[object, _Solution] = {}
        first = Partition(self._game, self._nodes)
        parts = first.parts()
        self.applies = all(map(first.fits, parts, rules_of(self._game, parts)))
        self._shared = sorted({i for part in parts for i in first.neighbours(part)})

    def _solve(
        self, game: Game, partition: Partition, parts: list[Members], effort: float
    ) -> list[_Solution] | None:
        rules, wide = rules_of(game, parts), game.widened() if game is self._game else None
        if not all(map(partition.fits, parts, rules)):
            return None
        keys: list[object] = []
        first: dict[object, tuple[object, Game, Members, list[int]]] = {}
        for part, own in zip(parts, rules, strict=True):
            key: object = (local := game.part(*part, own)).key, wide is None, effort
            keys.append(first.setdefault(key, (key, local, part, own))[0])
        each = effort * min(_GRIDS / len(first), 1)
        for key, local, part, own in first.values():
            if self._clock.expired:
                return None
            if key not in self._solved:
                outer = wide.part(part.variables, part.inputs, own) if wide else None
                start = self._scenario.initial_state[list(part.variables)]
                self._solved[key] = _Solution(local, outer, start, each, self._clock)
        return [self._solved[key] for key in keys]

    def find(
        self, effort: float, share: float = 1.0, *, between: bool = False
    ) -> Certificate | Hopeless | None:
        """Return an unverified certificate, a proof of no, or nothing.

        Args:
            share: Below 1, variables that other parts read keep to that share of the way from their
                start to their limits. That asks more of their own part, and less of the others.
            between: Whether levels may also be set between their discrete steps.
        """
        game, start, found = self._game, self._scenario.initial_state, None
        if not self.applies or (share < 1 and not self._shared):
            return None
        if share < 1:
            limits, shared = game.limits, self._shared
            limits[:, shared] = start[shared] + share * (limits[:, shared] - start[shared])
            game = game.within(np.clip(limits, *game.limits))
        if between:
            if all(one.options for one in game.inputs):
                return None
            game = replace(game, inputs=tuple(map(cache(_with_more_steps), game.inputs)))
        partition = Partition(game, self._nodes)
        while solutions := self._solve(game, partition, parts := partition.parts(), effort):
            failed, lossy = [], []
            for part, solution in zip(parts, solutions, strict=True):
                if not solution.holds(own := start[list(part.variables)]):
                    if solution.refutes(own):
                        return Hopeless(part.variables)
                    failed.append(part)
                elif partition.is_nearly_alone(part) and not solution.whole:
                    lossy.append(part)
            if not failed:
                found = self._certificate(game, parts, [own.table for own in solutions])
            if not partition.join(failed + lossy):
                break
        return found

    def _certificate(self, game: Game, parts: list[Members], tables: list[Table]) -> Certificate:
        feedback = tuple(Part(*part, table) for part, table in zip(parts, tables, strict=True))
        none, (lower, upper) = np.zeros(0), game.limits[:, None]
        return Certificate(self._scenario, none, none, upper, game.monotonicity, lower, feedback)
