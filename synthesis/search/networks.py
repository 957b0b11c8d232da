"""Search a traffic network's timetables over many periods.

Periods compete in rounds. Each round shares the same work among fewer, more promising, plans.
"""

from collections.abc import Iterable, Iterator
from functools import cached_property
from itertools import cycle, islice, takewhile

import numpy as np

from monoenv.numeric import Ints
from synthesis.balance.flow_balance import Balance
from synthesis.certificate import Certificate
from synthesis.search import tables
from synthesis.search.closing import checked, closed
from synthesis.search.first_guess import first_guess
from synthesis.search.orbit_kernels import Duties, LinkTables
from synthesis.search.runs import Objective, Runs
from synthesis.search.timetable import Candidate, to_controls

_FIRST_SWEEPS = 2_000  # the first round's work, for each link and each step of the period
_PLAIN_SIZE = 2_000  # links times steps
_PLAIN_WORK = 200_000_000
_LEAST_WORK = 4_000_000
_SURVIVORS = (8, 3, 2)
_OPTIMISED_PERIODS = 14
_ROUND_WORK_A_LINK = 15_000_000
_MAX_ROUND_WORK = 1_500_000_000


class NetworkSearch:
    """The search for one scenario. `effort` scales its work."""

    def __init__(self, runs: Runs, balance: Balance, effort: float) -> None:
        self._runs, self._balance, self._links = runs, balance, len(balance.network.links)
        self._round_work = int(effort * min(_ROUND_WORK_A_LINK * self._links, _MAX_ROUND_WORK))
        self._started = 0

    @cached_property
    def _tables(self) -> tuple[LinkTables, Duties]:
        net = tables.link_tables(self._runs.scenario, self._balance)
        return net, tables.duties(self._runs.monitor.program, self._links)

    def _first_work(self, period: int) -> int:
        work = max(_FIRST_SWEEPS * self._links * period, _LEAST_WORK)
        return min(work, self._round_work // 16)

    def _certified(self, plan: Candidate) -> Certificate | None:
        return closed(self._runs, to_controls(plan.plan, self._balance.network.controls))

    def _without_annealer(self, guess: Ints) -> Certificate | None:
        """Try a plan, and a few changes to it. This often saves compiling the annealer."""
        controls = to_controls(guess, self._balance.network.controls)
        if self._links * len(controls) <= _PLAIN_SIZE:
            controls = self._runs.improve(controls, 0, min(self._round_work // 4, _PLAIN_WORK))
        return checked(self._runs, controls)

    def _in_time(self, periods: Iterable[int]) -> Iterator[int]:
        return takewhile(lambda _: not self._runs.clock.expired, periods)

    def feasible(self, periods: Iterable[int]) -> Certificate | None:
        """Return the first certificate found. Short periods come first."""
        pool = []
        for tried, period in enumerate(self._in_time(periods)):
            guess = first_guess(self._balance, period)
            if not tried and (certificate := self._without_annealer(guess)):
                return certificate
            plan = self._start(guess)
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

    def _start(self, plan: Ints) -> Candidate:
        self._started += 1
        return Candidate(*self._tables, plan, self._runs.clock, seed=self._started)

    def _guesses(self, periods: Iterable[int]) -> Iterator[Candidate]:
        for period in self._in_time(islice(periods, _OPTIMISED_PERIODS)):
            for repeating in (False, True):
                yield self._start(first_guess(self._balance, period, repeating=repeating))

    def _grafts(self, pool: list[Candidate]) -> Iterator[Candidate]:
        """Yield the leading plan, cut or repeated to each period. Timed lights are not cut."""
        leader, untimed = pool[0].plan, self._tables[0].shortest == 1
        for rival in {plan.period: plan for plan in reversed(pool)}.values():
            fits = untimed | (rival.period % pool[0].period == 0)
            cut = leader[:, np.arange(rival.period) % pool[0].period]
            yield self._start(np.where(fits[:, None], cut, rival.plan))

    def optimal(self, periods: Iterable[int], objective: Objective) -> Certificate | None:
        """Return the best certificate found for the least delay, or the largest robustness."""

        def rank(plan: Candidate) -> tuple[float, ...]:
            cost = plan.delay if objective == "delay" else -plan.margin
            return round(plan.fault, 9), round(cost, 6), plan.period

        def improved(plans: list[Candidate], heat: float) -> list[Candidate]:
            for plan in plans:
                plan.repair(work := self._round_work // max(len(plans), 4))
                if objective == "delay":
                    plan.shorten_delay(work, heat)
                else:
                    plan.widen_margin(work)
            return plans

        if not (pool := sorted(improved(list(self._guesses(periods)), 1.0), key=rank)):
            return None
        for copies, heat in ((12, 1.0), (4, 0.5)):
            leaders = [self._start(plan.plan) for plan in islice(cycle(pool[:copies]), copies)]
            pool = sorted(pool + improved(leaders, heat), key=rank)
            pool = sorted(pool + improved(list(self._grafts(pool)), 0.4), key=rank)
        found = (self._certified(plan) for plan in pool[:8] if not plan.fault)
        return next(filter(None, found), None)
