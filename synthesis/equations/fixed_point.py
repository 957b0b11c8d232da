"""The states that a controller can keep safe, bounded from inside and from outside on a grid."""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import product

import numpy as np
from scipy import ndimage

from monoenv.numeric import Floats, Ints
from monoenv.stl.automaton import BROKEN
from synthesis.certificate.feedback import OUTSIDE, Table
from synthesis.certificate.game import Game
from synthesis.certificate.grid import Counts, Grid, Marks
from synthesis.clock import Clock

MOST_CONTROLS = 256
_MOST_CELLS_A_SIDE = 4096
_MOST_DISTURBANCES = 3  # whose corners are all tried


def level_counts(game: Game, most: int = MOST_CONTROLS) -> list[int]:
    """Return how many settings of each input to try. Levels are thinned until few enough remain."""
    counts = [len(one.settings) for one in game.inputs]
    levels = [c for c, one in enumerate(game.inputs) if not one.options]
    while (
        levels and math.prod(counts) > most and counts[c := max(levels, key=counts.__getitem__)] > 2
    ):
        counts[c] = (counts[c] + 1) // 2
    return counts


def extremes(game: Game) -> list[Game]:
    """Return the game with its disturbances held at each corner, or at two if there are many."""
    slots = game.disturbances[game.low[game.disturbances] < game.high[game.disturbances]]
    few = len(slots) <= _MOST_DISTURBANCES
    found = []
    for sides in product((True, False), repeat=len(slots) if few else 1):
        low, high = game.low.copy(), game.high.copy()
        low[slots] = high[slots] = np.where(np.array(sides, np.bool_), high[slots], low[slots])
        found.append(replace(game, low=low, high=high))
    return found


def grid_over(window: Floats, cells: float) -> Grid:
    """Return a grid of about so many cells, with as many along each axis."""
    wide = window[1] > window[0]
    side = int(np.clip(round(cells ** (1 / max(wide.sum(), 1))), 2, _MOST_CELLS_A_SIDE))
    axes = zip(*window, wide, strict=True)
    return Grid([np.linspace(a, b, side * has + 1 + (not has)).clip(a, b) for a, b, has in axes])


class _Move:
    """What one control does from every cell.

    If `hopeful`, a level is a whole interval, and what may hold counts as holding.
    """

    def __init__(self, games: list[Game], grid: Grid, ends: Floats, hopeful: bool) -> None:
        self._game, self._hopeful, self.blocks = games[0], hopeful, []
        boxes = grid.boxes(np.arange(grid.size))
        for game in games:
            images, margins = game.step(boxes, game.values(ends))
            self.blocks.append(grid.cover(images))
        self._letters = game.letters(margins[:, int(hopeful)], ends[0]).astype(np.int16)

    def onward(self, modes: Ints, cells: Ints) -> Ints:
        return self._game.successors(modes, self._letters[:, cells])

    def keeps(self, modes: Ints, cells: Ints, counts: Counts) -> Marks:
        """`counts` are of the set if hopeful, and otherwise of what it leaves out."""
        onward = self.onward(modes, cells)
        good: Marks = onward != BROKEN
        for blocks in (own.of(cells) for own in self.blocks):
            met = counts.within(np.maximum(onward, 0), blocks) > 0
            good &= met & ~blocks.apart if self._hopeful else blocks.inside & ~met
        return good


def _shrinking(game: Game, grid: Grid, moves: list[_Move], hopeful: bool) -> Iterator[Marks]:
    """Drop states until each has a move that stays, and yield the rest after each round.

    A move that failed once fails for good.
    """
    alive = np.ones((game.modes, grid.size), np.bool_)
    waiting = [np.arange(alive.size), *(np.zeros(0, np.int64) for _ in moves[1:])]
    while True:
        yield alive
        counts, failed = Counts(grid, alive == hopeful), np.zeros(0, np.int64)
        for k, move in enumerate(moves):
            if len(states := np.append(waiting[k], failed)):
                good = move.keeps(*np.divmod(states, grid.size), counts)
                waiting[k], failed = states[good], states[~good]
        if not len(failed):
            return
        alive.flat[failed] = False


def outer_set(game: Game, grid: Grid, clock: Clock) -> Marks:
    """Mark the cells of each mode that may hold a state from which some controller is safe.

    That needs a `widened` game, and a grid outside which no state is safe.
    """
    spans = []
    for c, (one, count) in enumerate(zip(game.inputs, level_counts(game, 16), strict=True)):
        low, high = game.low[game.variables + c], game.high[game.variables + c]
        cuts = np.linspace(low, high, count + 1).clip(low, high).tolist()
        ends = (one.settings, one.settings) if one.options else (cuts[:-1], cuts[1:])
        spans.append(list(zip(*ends, strict=True)))
    games, controls = extremes(game), (np.reshape(u, (-1, 2)).T for u in product(*spans))
    rounds = _shrinking(game, grid, [_Move(games, grid, u, True) for u in controls], True)
    alive = next(rounds)
    while not clock.expired and (fewer := next(rounds, None)) is not None:
        alive = fewer
    return alive


def _depths(game: Game, grid: Grid, alive: Marks) -> Ints:
    """Return how many cells each is from the set's edge, unless that edge is a range's own end."""
    n = game.variables
    free = np.array([grid.hull[0] <= game.tape.low[:n], grid.hull[1] >= game.tape.high[:n]])
    margin = (~free).T.astype(int).tolist()
    core = tuple(slice(own[0], own[0] + size) for own, size in zip(margin, grid.shape, strict=True))
    padded = (np.pad(own.reshape(grid.shape), margin) for own in alive)
    return np.array([ndimage.distance_transform_cdt(own)[core] for own in padded], np.int64)


def feedback_table(game: Game, grid: Grid, start: Floats, clock: Clock) -> Table:
    """Return the largest set of cells that can be kept. Each control leads deepest into it.

    It is empty if it would not hold the start, or the time runs out.
    """
    tried = (
        [one.settings[k] for k in np.linspace(0, len(one.settings) - 1, count).round().astype(int)]
        for one, count in zip(game.inputs, level_counts(game), strict=True)
    )
    controls = np.array(list(product(*tried)))
    moves = [_Move([game], grid, np.array([u, u]), False) for u in controls]
    for alive in _shrinking(game, grid, moves, False):
        if clock.expired or not grid.at(alive[0], start).any():
            return Table(grid.edges, controls, np.full(alive.shape, OUTSIDE))
    holes, depths = Counts(grid, ~alive), _depths(game, grid, alive)
    chosen, best = np.full(alive.shape, OUTSIDE), np.full(alive.shape, -2)
    for row, move in enumerate(moves):
        modes, cells = np.nonzero(alive)
        good = move.keeps(modes, cells, holes)
        modes, cells = modes[good], cells[good]
        blocks = move.blocks[0].of(cells)
        depth = depths[move.onward(modes, cells), *(blocks.first + blocks.end - 1) // 2]
        better = depth > best[modes, cells]
        best[modes[better], cells[better]] = depth[better]
        chosen[modes[better], cells[better]] = row
    return Table(grid.edges, controls, chosen)
