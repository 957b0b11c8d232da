"""What a no under tolerances is about: a real network within them, or only their bound.

The bound makes vehicles, so it can fail where every network that it covers would not. No
certificate exists either way. That no controller does is said only of one network, the witness.
"""

import math
from dataclasses import replace
from fractions import Fraction

import numpy as np

from monoenv.limits import MAX_MAGNITUDE
from monoenv.numeric import Floats, exact, float_above, floats
from monoenv.scenario import Scenario
from monoenv.scenario.scenario import with_network
from monoenv.systems import Tolerance, TrafficNetwork
from synthesis.answer import Answer
from synthesis.balance import flow_balance

WITNESS = "one real network within the tolerances"
ONLY_THE_BOUND = (
    "only for the worst-case bound of the tolerances, which makes vehicles, and was not shown "
    "for any real network within them"
)

_ROUNDS = 200  # turns through which a vehicle is followed


def _float_below(value: Fraction) -> float:
    """Round down, so that ratios still add up to at most 1, and tiny ones to 0."""
    nearest = float(value) if value * MAX_MAGNITUDE > 2 else 0.0
    return nearest if exact(nearest) <= value else math.nextafter(nearest, 0.0)


def _strain(balance: flow_balance.Balance) -> Floats:
    """Return what one vehicle on each link adds to the load of the bottleneck."""
    network, load = balance.network, balance.heaviest
    if load.kind == "link":
        prices = {network.index[load.name]: Fraction(1)}
    else:
        prices = balance.prices[balance.busiest_first[0]]
    return floats(prices.get(i, 0) / least for i, (least, _) in enumerate(network.outflow_ranges))


def _steered(network: TrafficNetwork, strain: Floats, ratios: Floats) -> list[Fraction]:
    """Return ratios that favour the turns which, under `ratios`, lead to the most strain."""
    net, worth = network.arrays, strain
    for _ in range(_ROUNDS):
        worth = strain + np.bincount(net.source, ratios * worth[net.target], len(strain))
    chosen, spare = [low for low, _ in network.ratio_ranges], [Fraction(1)] * len(strain)
    for turn, low in zip(network.turns, chosen, strict=True):
        spare[turn[0]] -= low
    for m in np.argsort(-worth[net.target], kind="stable").tolist():
        source, (low, high) = network.turns[m][0], network.ratio_ranges[m]
        chosen[m] += min(high - low, spare[source])
        spare[source] -= chosen[m] - low
    return chosen


def witness(scenario: Scenario) -> Scenario:
    """Return the scenario on one hard network within its tolerances, which makes no vehicles.

    Each flow limit is at its least, and the turn ratios send what they can to the bottleneck.
    """
    balance = flow_balance.balance_of(scenario)
    assert balance is not None, "only flow balance has a bottleneck"
    network, strain = balance.network, _strain(balance)
    ratios = _steered(network, strain, network.arrays.turn_ratio)
    ratios = _steered(network, strain, floats(ratios))
    used = (m for m in network.movements if m.turn_ratio)
    movements = (
        replace(m, turn_ratio=_float_below(beta), tolerance=None)
        for m, beta in zip(used, ratios, strict=True)
    )
    links = (
        replace(link, max_outflow=max(float_above(low), 1 / MAX_MAGNITUDE), tolerance=None)
        for link, (low, _) in zip(network.links, network.outflow_ranges, strict=True)
    )
    real = replace(network, links=tuple(links), movements=tuple(movements), tolerance=Tolerance())
    return with_network(scenario, real)


def only_a_bound(scenario: Scenario) -> bool:
    """Whether the worst case that certificates follow is the run of no real network."""
    if not isinstance(network := scenario.system, TrafficNetwork):
        return False
    passed = [Fraction(0)] * len(network.links)
    for source, _, beta, _ in network.upper_turns:
        passed[source] += beta
    return bool(network.outflow_factors) or max(passed) > 1


def qualified(answer: Answer, scenario: Scenario, periods: range | None = None) -> Answer:
    """Say in a no what it holds for. `periods` are those that flow balance was asked about."""
    if answer.status != "infeasible" or not scenario.system.uncertain:
        return answer
    real = None if only_a_bound(scenario) else answer
    if real is None and answer.method == flow_balance.METHOD:
        if answer.all_periods:
            real = flow_balance.refute_demand(witness(scenario))
        elif periods:
            real = flow_balance.refute_periods(witness(scenario), periods)
    if real:
        return replace(real, reason=f"{real.reason} That holds for {WITNESS}.")
    reason = f"This rules out a certificate, but it holds {ONLY_THE_BOUND}. For that bound: "
    return replace(answer, reason=reason + answer.reason, only_for_bound=True)
