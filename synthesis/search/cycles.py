"""The way into the search: which periods to try, and which search suits the system."""

from collections.abc import Iterator
from typing import get_args

import numpy as np

from monoenv.errors import InputError
from monoenv.scenario import Scenario
from monoenv.stl.normal_form import obligations
from synthesis.answer import Answer
from synthesis.balance.flow_balance import balance_of, refute_period
from synthesis.certificate import Certificate
from synthesis.clock import Clock
from synthesis.search.any_system import search_runs
from synthesis.search.meters import steadied
from synthesis.search.networks import NetworkSearch
from synthesis.search.runs import Objective, Runs
from synthesis.search.tables import peak_steps

METHOD = "search"
OBJECTIVES: tuple[Objective, ...] = get_args(Objective)

_UNTHINNED = 10
_SPACING = 1.12


def searchable(scenario: Scenario) -> bool:
    """Whether the formula runs for ever and is a conjunction of bounded windows."""
    requirement = scenario.requirement
    try:
        obligations(requirement)
    except InputError:
        return False
    return not scenario.once


def candidates(scenario: Scenario, periods: range) -> Iterator[int]:
    """Yield the periods that flow balance leaves open: the first few, then ever fewer of them."""
    found = last = 0
    for period in periods:
        if (found < _UNTHINNED or period >= _SPACING * last) and not refute_period(
            scenario, period
        ):
            found, last = found + 1, period
            yield period


def _cost(runs: Runs, certificate: Certificate) -> float:
    controls = np.vstack([certificate.prefix, certificate.cycle])
    return runs.score(controls, len(certificate.prefix)).cost


def _allows_for_chance(runs: Runs) -> bool:
    network = balance_of(runs.scenario) is not None
    return network and runs.objective == "delay" and peak_steps(runs.scenario) > 0


def _proposals(runs: Runs, periods: range, effort: float) -> list[Certificate]:
    """Return the first certificate found, and then the best for the objective if there is one."""
    scenario, optimise = runs.scenario, runs.objective != "feasibility"
    plain = Runs(scenario, "feasibility", runs.clock) if optimise else runs
    if (balance := balance_of(scenario)) is None:
        searches = (plain, runs) if optimise else (plain,)
        found = (search_runs(each, candidates(scenario, periods), effort) for each in searches)
        return list(filter(None, found))
    network = NetworkSearch(plain, balance, effort)
    plans = [network.feasible(candidates(scenario, periods))]
    if optimise:
        plans.append(network.optimal(candidates(scenario, periods), runs.objective))
        if plans[-1] and _allows_for_chance(runs):  # the first may be better in the fluid alone
            del plans[0]
    return [steadied(runs, plan) for plan in plans if plan]


def search(
    scenario: Scenario,
    periods: range,
    clock: Clock,
    objective: Objective = "feasibility",
    effort: float = 1.0,
) -> Answer:
    """Return a certificate with one of the periods, or "undecided". It never says no."""
    runs = Runs(scenario, objective, clock)
    if not (found := _proposals(runs, periods, effort)):
        ended = "The time limit stopped the search" if clock.expired else "The search gave up"
        return Answer("undecided", f"{ended} before it found a cycle.", METHOD)
    best = min(found, key=lambda certificate: round(_cost(runs, certificate), 7))
    lead = f" after a prefix of {len(best.prefix)}" if len(best.prefix) else ""
    reason = f"A cycle of period {best.period}{lead} was found by search, and checked exactly."
    if objective == "feasibility":
        return Answer("certified", reason, METHOD, best)
    value = _cost(runs, best) if objective == "delay" else 0.0 - _cost(runs, best)
    best_found = f"the best that was found{' in time' * clock.expired}"
    if _allows_for_chance(runs):
        reason += (
            f" Its delay under the demand bound is {value:.6g}. With the queues that random "
            f"arrivals add to that, it is {best_found}."
        )
    else:
        reason += f" Its {objective} under the demand bound, {value:.6g}, is {best_found}."
    return Answer("certified", reason, METHOD, best, objective=value)
