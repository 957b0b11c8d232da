"""Search a traffic network's timetables over many periods.

Periods compete in rounds. Each round shares the same work among fewer, more promising, plans.
"""

from collections.abc import Iterable, Iterator
from functools import cached_property
from itertools import takewhile

from monoenv.numeric import Ints
from synthesis.certificate import Certificate
from synthesis.flow_balance import Balance
from synthesis.search import tables
from synthesis.search.closing import checked, closed
from synthesis.search.first_guess import first_guess
from synthesis.search.orbit_kernels import Duties, Layout
from synthesis.search.runs import Runs
from synthesis.search.timetable import Timetable, to_controls

_FIRST_SWEEPS = 2_000  # the first round's work, for each link and each step of the period
_PLAIN_SIZE = 2_000  # links times steps
_PLAIN_WORK = 200_000_000
_LEAST_WORK = 4_000_000
_SURVIVORS = (8, 3, 2)
_ROUND_WORK_A_LINK = 15_000_000
_MAX_ROUND_WORK = 1_500_000_000


class NetworkSearch:
    """The search for one scenario. `effort` scales its work."""

    def __init__(self, runs: Runs, balance: Balance, effort: float) -> None:
        self._runs, self._balance, self._links = runs, balance, len(balance.network.links)
        self._round_work = int(effort * min(_ROUND_WORK_A_LINK * self._links, _MAX_ROUND_WORK))

    @cached_property
    def _tables(self) -> tuple[Layout, Duties]:
        net = tables.layout(self._runs.scenario, self._balance)
        return net, tables.duties(self._runs.monitor.program, self._links)

    def _first_work(self, period: int) -> int:
        work = max(_FIRST_SWEEPS * self._links * period, _LEAST_WORK)
        return min(work, self._round_work // 16)

    def _certified(self, plan: Timetable) -> Certificate | None:
        return closed(self._runs, to_controls(plan.plan, self._balance.network.controls))

    def _without_annealer(self, guess: Ints) -> Certificate | None:
        """Try a plan, and a few changes to it. This often saves compiling the annealer."""
        cycle = to_controls(guess, self._balance.network.controls)
        if self._links * len(cycle) <= _PLAIN_SIZE:
            cycle = self._runs.improve(cycle, 0, min(self._round_work // 4, _PLAIN_WORK))
        return checked(self._runs, cycle)

    def _in_time(self, periods: Iterable[int]) -> Iterator[int]:
        return takewhile(lambda _: not self._runs.clock.expired, periods)

    def feasible(self, periods: Iterable[int]) -> Certificate | None:
        """Return the first certificate found. Short periods come first."""
        runs, pool = self._runs, []
        for tried, period in enumerate(self._in_time(periods)):
            guess = first_guess(self._balance, period)
            if not tried and (certificate := self._without_annealer(guess)):
                return certificate
            plan = Timetable(*self._tables, guess, runs.clock)
            if not plan.repair(self._first_work(period)):
                pool.append(plan)
            elif certificate := self._certified(plan):
                return certificate
        for survivors in _SURVIVORS:
            pool = sorted((p for p in pool if p.fault), key=lambda plan: plan.fault)[:survivors]
            for plan in sorted(pool, key=lambda plan: plan.period):
                work = self._round_work // max(len(pool), 2)
                if plan.repair(work) and (certificate := self._certified(plan)):
                    return certificate
        return None

    def _pool(self, periods: Iterable[int]) -> list[Timetable]:
        guesses = (first_guess(self._balance, period) for period in self._in_time(periods))
        return [Timetable(*self._tables, guess, self._runs.clock) for guess in guesses]

    def _best(self, ranked: list[Timetable]) -> Certificate | None:
        found = (self._certified(p) for p in ranked if not p.fault)
        return next(filter(None, found), None)

    def least_delay(self, periods: Iterable[int]) -> Certificate | None:
        """Return the certificate of least mean delay under the demand bound that was found."""
        pool = self._pool(periods)
        for survivors in (len(pool), *_SURVIVORS):
            for plan in pool[:survivors]:
                work = self._round_work // min(survivors, len(pool))
                plan.repair(work)
                plan.shorten_delay(work)
            pool.sort(key=lambda plan: (plan.fault, round(plan.delay, 6), plan.period))
        return self._best(pool)

    def most_robust(self, periods: Iterable[int]) -> Certificate | None:
        """Return the certificate with the largest robustness on its orbit that was found."""
        pool = self._pool(periods)
        for survivors in (len(pool), *_SURVIVORS):
            for plan in pool[:survivors]:
                plan.widen_margin(self._round_work // min(survivors, len(pool)))
            pool.sort(key=lambda plan: (plan.fault, -round(plan.margin, 6), plan.period))
        return self._best(pool)
