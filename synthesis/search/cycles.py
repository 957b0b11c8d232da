"""The way into the search: which periods to try, and which search suits the system."""

from collections.abc import Iterator
from typing import get_args

import numpy as np

from monoenv.errors import InputError
from monoenv.scenario import Scenario
from monoenv.stl.normal_form import obligations
from synthesis.answer import Answer
from synthesis.certificate import Certificate
from synthesis.flow_balance import balance_of, refute_period
from synthesis.search.any_system import search_runs
from synthesis.search.clock import Clock
from synthesis.search.networks import NetworkSearch
from synthesis.search.runs import Objective, Runs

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
    return runs.score(
        np.vstack([certificate.prefix, certificate.cycle]), len(certificate.prefix)
    ).cost


def search(
    scenario: Scenario,
    periods: range,
    clock: Clock,
    objective: Objective = "feasibility",
    effort: float = 1.0,
) -> Answer:
    """Return a certificate with one of the periods, or "undecided". It never says no."""
    plain = Runs(scenario, "feasibility", clock)
    runs = plain if objective == "feasibility" else Runs(scenario, objective, clock)
    if balance := balance_of(scenario):
        network = NetworkSearch(plain, balance, effort)
        found = [network.feasible(candidates(scenario, periods))]
        if objective != "feasibility":
            optimise = network.least_delay if objective == "delay" else network.most_robust
            found.append(optimise(candidates(scenario, periods)))
    else:
        found = [
            search_runs(r, periods[: _UNTHINNED * 3], effort) for r in dict.fromkeys((plain, runs))
        ]
    if not (certificates := [certificate for certificate in found if certificate]):
        ended = "The time limit stopped the search" if clock.expired else "The search gave up"
        return Answer("undecided", f"{ended} before it found a cycle.", METHOD)
    best = certificates[0]
    if objective == "feasibility":
        return Answer("certified", f"A cycle of period {best.period} is certified.", METHOD, best)
    best = min(certificates, key=lambda certificate: round(_cost(runs, certificate), 7))
    value = _cost(runs, best) * (1 if objective == "delay" else -1)
    reason = (
        f"A cycle of period {best.period} is certified. Its {objective} under the demand bound, "
        f"{value:.6g}, is the best that the search found{' in time' * clock.expired}."
    )
    return Answer("certified", reason, METHOD, best, objective=value)
