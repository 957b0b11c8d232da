"""Propose cycles of controls: a local search on how far their boxes pass the limits."""

import heapq
from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from monoenv.limits import MAX_PERIOD
from monoenv.numeric import Floats
from monoenv.scenario import Scenario
from synthesis.certificate import Certificate
from synthesis.certificate.game import Input
from synthesis.clock import Clock
from synthesis.equations.closing import Runner, close

_BOUNDS, _STEPS = 24_000_000, 8_000  # the usual effort: whichever of the two is more
_PERIODS = (*range(1, 13), 16, 20, 24, 32)
_LEAD = 8
_HORIZON, _LONGEST_HORIZON = 48, 4096
_PATIENCE = 30  # changes that do not help, for each entry of the table, before starting afresh
_DRAWS = 24  # fresh tables, of which the best is improved
_MOST_HOPS = 8
_OVERHEAD = 400  # what Python takes to make a change, in expressions bounded


def usual_periods(scenario: Scenario) -> list[int]:
    """Short ones, and those that dwell times and deadlines suggest."""
    turns = {c.min_dwell * k for c in scenario.system.controls.choices for k in (2, 3, 4)}
    return sorted(period for period in {*_PERIODS, *turns} if period <= MAX_PERIOD)


class _Search:
    def __init__(self, scenario: Scenario) -> None:
        self.runner, self._rng = Runner(scenario), np.random.default_rng(0)
        self._game = self.runner.game
        self.least: dict[tuple[int, int], float] = {}  # the harm of each lead and period
        self._alike: dict[Input, list[int]] = defaultdict(list)
        for c, one in enumerate(self._game.inputs):
            self._alike[one].append(c)

    def _pick(self, among: Sequence[float]) -> float:
        return among[int(self._rng.random() * len(among))]

    def _suspect(self, blame: Floats) -> int:
        """Walk back from what failed, along what it reads, to an input."""
        game, n, total = self._game, self._game.variables, blame.cumsum()
        at = min(int(np.searchsorted(total, self._rng.random() * total[-1])), len(blame) - 1)
        slots = game.reads[at] if at < n else game.slots_of(game.rules[at - n])
        for _ in range(_MOST_HOPS):
            if not (slots := [slot for slot in slots if slot < n + len(game.inputs)]):
                break
            if (slot := int(self._pick(slots))) >= n:
                return slot - n
            slots = game.reads[slot]
        return int(self._rng.integers(len(game.inputs)))

    def _changed(self, table: Floats, blame: Floats, lead: int, together: bool) -> Floats:
        """Set a run of steps, or turn the cycle, for one input or for all that are alike."""
        table, c = table.copy(), self._suspect(blame)
        scope, kind, where, length = self._rng.random(4)
        one, period = self._game.inputs[c], len(table) - lead
        columns = self._alike[one] if together or scope < 0.3 else [c]
        if kind < 0.15 and period > 1:
            for k, column in enumerate(columns, 1):  # several take turns
                table[lead:, column] = np.roll(table[lead:, column], k + int(where * period))
            return table
        steps = int(where * len(table)) + np.arange(1 + int(length**2 * len(table)))
        rows = np.where(steps < lead, steps, lead + (steps - lead) % period)
        table[rows[:, None], columns] = self._pick(one.settings)
        return table

    def _fresh(self, rows: int, lead: int) -> Floats:
        """Inputs that are alike share a cycle of two runs, and hold one setting to lead into it."""
        table = np.empty((rows, len(self._game.inputs)))
        for one, columns in self._alike.items():
            first, second, leading = (self._pick(one.settings) for _ in range(3))
            phase, (turn, held) = np.arange(rows) % (rows - lead), self._rng.random(2)
            column = np.where(phase < turn * (rows - lead), first, second)
            column[: int(min(2 * held, 1) * lead)] = leading
            table[:, columns] = column[:, None]
        return table

    def tries(self, lead: int, period: int) -> Iterator[Certificate | None]:
        """Yield after each table that is tried."""
        runner, horizon = self.runner, lead + max(_HORIZON, 4 * period)
        refused: set[bytes] = set()
        while True:
            table, best, idle = self._fresh(lead + period, lead), np.inf, 0
            tried, blame, together, draws = table, runner.blame, True, 0
            while idle < _PATIENCE * table.size:
                harm = runner.harm(tried, lead, horizon, best)
                idle = 0 if harm < best else idle + 1
                if harm <= best:
                    self.least[lead, period] = min(
                        harm or np.inf, self.least.get((lead, period), np.inf)
                    )
                    table, best, blame = tried, harm, runner.blame.copy()
                if not harm:
                    if table.tobytes() not in refused:
                        refused.add(table.tobytes())
                        yield close(runner, table, lead)
                    if horizon >= _LONGEST_HORIZON:
                        break
                    horizon, best = 4 * horizon, np.inf
                    continue
                yield None
                together &= idle < _PATIENCE * len(table) / 4  # first as one, and then each apart
                if (draws := draws + 1) < _DRAWS:
                    tried, idle = self._fresh(len(table), lead), 0
                else:
                    tried = self._changed(table, blame, lead, together)
                runner.spent += _OVERHEAD
            yield None


def find_cycle(
    scenario: Scenario, periods: Sequence[int] | None, clock: Clock, effort: float
) -> Certificate | None:
    """Search all periods in turns, in which short ones and those that come near have more time."""
    search = _Search(scenario)
    runner, size = search.runner, search.runner.game.work
    shapes = [
        (lead, period) for lead in (0, _LEAD) for period in periods or usual_periods(scenario)
    ]
    searches = [search.tries(*shape) for shape in shapes]
    weights = [(1 + bool(lead)) * period**0.5 for lead, period in shapes]
    queue = sorted((20 * _HORIZON * size * weight, k) for k, weight in enumerate(weights))
    while runner.spent < effort * max(_BOUNDS, _STEPS * size) and not clock.expired:
        (used, k), before = queue[0], runner.spent
        if found := next(searches[k]):
            return found
        nearer = sum(harm < search.least[shapes[k]] for harm in search.least.values())
        heapq.heapreplace(queue, (used + (runner.spent - before) * weights[k] * (1 + nearer), k))
    return None
