"""What no controller can do, from the conservation of vehicles alone.

A certificate keeps every queue within its capacity, so under the demand bound each link must
release its mean flow f. That takes a share f / q̄ of the time, and ⌈T f / q̄⌉ greens in a cycle of
T steps. Every refutation here is computed in exact arithmetic from a proved lower bound on f.
"""

import math
from collections import Counter
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import Final
from weakref import WeakKeyDictionary

from monoenv.numeric import exact, floats
from monoenv.scenario import Scenario
from monoenv.systems import TrafficNetwork
from monoenv.systems.controls import CLEAR
from synthesis.answer import Answer
from synthesis.balance.green_time import Prices, Served, best_prices, rivals
from synthesis.balance.mean_flows import MeanFlows, mean_flows

METHOD: Final = "flow balance"


@dataclass(frozen=True)
class Load:
    """The least share of the time for which a junction or a link must be at work."""

    kind: str
    name: str
    share: Fraction | float

    def __str__(self) -> str:
        return f"{self.kind} {self.name}"

    @property
    def cap(self) -> float:
        """The multiple of the demand at which the share reaches 1, to 12 digits."""
        return float(f"{1 / max(float(self.share), 1e-300):.12g}")


@dataclass(frozen=True, eq=False)
class Balance:
    """The flow balance of one network under one demand bound."""

    network: TrafficNetwork
    flows: MeanFlows

    @cached_property
    def shares(self) -> list[Fraction]:
        """The least share of the time for which each link must flow."""
        links = zip(self.flows.least, self.network.links, strict=True)
        return [flow / exact(link.max_outflow) for flow, link in links]

    @cached_property
    def served(self) -> list[Served]:
        """For each junction, the phases of the links that carry traffic and are sometimes red."""
        found: list[dict[int, frozenset[int]]] = [{} for _ in self.network.junctions]
        for link, (junction, greens) in self.network.signals.items():
            if self.shares[link] and CLEAR not in greens:
                found[junction][link] = greens
        return list(found)

    @cached_property
    def prices(self) -> list[Prices]:
        return best_prices(self.served, floats(self.shares))

    @cached_property
    def junction_loads(self) -> list[Load]:
        return [
            Load("junction", junction.id, sum(y * self.shares[i] for i, y in prices.items()))
            for junction, prices in zip(self.network.junctions, self.prices, strict=True)
        ]

    @cached_property
    def heaviest(self) -> Load:
        """The bottleneck. No controller carries more than 1 / its share times the demand."""
        network = self.network
        if self.flows.trap is not None:
            return Load("link", network.links[self.flows.trap].id, math.inf)
        links = [Load("link", k.id, s) for k, s in zip(network.links, self.shares, strict=True)]
        return max(self.junction_loads + links, key=lambda load: load.share)

    @cached_property
    def busiest_first(self) -> list[int]:
        """The junctions, by load."""
        loads = self.junction_loads
        return sorted(range(len(loads)), key=lambda junction: -loads[junction].share)

    def greens(self, junction: int, period: int) -> dict[int, int]:
        """The fewest green steps in a cycle, for the links in `served[junction]`."""
        shortest = min(self.network.junctions[junction].min_green, period)
        return {i: max(math.ceil(period * self.shares[i]), shortest) for i in self.served[junction]}

    def steps_needed(self, junction: int, period: int) -> int:
        """A lower bound on the steps that a junction's greens and clearances take in a cycle."""
        served, greens = self.served[junction], self.greens(junction, period)
        clearance = self.network.junctions[junction].clearance
        apart = rivals(served, {link: steps + clearance for link, steps in greens.items()})
        priced = math.ceil(sum(y * greens[link] for link, y in self.prices[junction].items()))
        lost = clearance * len(apart) if len(apart) > 1 else 0
        return max(priced, sum(greens[link] for link in apart)) + lost


_BALANCES: WeakKeyDictionary[Scenario, Balance] = WeakKeyDictionary()


def balance_of(scenario: Scenario) -> Balance | None:
    """Return the flow balance, or None unless the scenario is a network that must run for ever."""
    if not isinstance(scenario.system, TrafficNetwork) or scenario.once:
        return None
    if scenario not in _BALANCES:
        flows = mean_flows(scenario.system, scenario.demand_bound)
        _BALANCES[scenario] = Balance(scenario.system, flows)
    return _BALANCES[scenario]


def least_greens(scenario: Scenario, period: int) -> dict[int, int]:
    """Return the fewest green steps in any certified cycle, by the index of each signalled link.

    It is empty where flow balance does not apply.
    """
    if (balance := balance_of(scenario)) is None:
        return {}
    greens = {link: math.ceil(period * balance.shares[link]) for link in balance.network.signals}
    for junction in range(len(balance.served)):
        greens |= balance.greens(junction, period)
    return greens


def refute_demand(scenario: Scenario) -> Answer | None:
    """Return the proof that no controller at all carries the demand, if flow balance has one."""
    if (balance := balance_of(scenario)) is None or (load := balance.heaviest).share <= 1:
        return None
    if load.share == math.inf:
        cause = f"traffic reaches {load}, and no way leads from there out of the network"
    else:
        need = "green" if load.kind == "junction" else "to flow at its maximum"
        digits = 6 if load.share > 1.0001 else 14
        cause = (
            f"{load} needs {need} for {100 * float(load.share):.{digits}g} % of the time, "
            f"so it carries at most {float(1 / load.share):.{digits}g} times this demand"
        )
    reason = f"No controller, of any period, keeps the queues bounded: {cause}."
    return Answer(
        "infeasible", reason, METHOD, all_periods=True, bottleneck=load.name, rests_on=METHOD
    )


def refute_period(scenario: Scenario, period: int) -> Answer | None:
    """Return the proof that no cycle of `period` steps works, if flow balance has one."""
    if (balance := balance_of(scenario)) is None:
        return None
    if answer := refute_demand(scenario):
        return answer
    for j in balance.busiest_first:
        if (needed := balance.steps_needed(j, period)) > period:
            junction = balance.network.junctions[j]
            what = "greens and clearances" if junction.clearance else "greens"
            reason = (
                f"No cycle of period {period} works: the {what} that junction {junction.id} needs "
                f"take at least {needed} steps. This says nothing about other periods."
            )
            return Answer("infeasible", reason, METHOD, bottleneck=junction.id, rests_on=METHOD)
    return None


def refute_periods(scenario: Scenario, periods: range) -> Answer | None:
    """Return the proof that none of the periods works, if flow balance refutes each of them."""
    answers = []
    for period in periods:
        if (answer := refute_period(scenario, period)) is None or answer.all_periods:
            return answer
        answers.append(answer)
    if len(answers) == 1:
        return answers[0]
    blamed, times = Counter(answer.bottleneck for answer in answers).most_common(1)[0]
    reason = (
        f"No cycle of a period from {periods[0]} to {periods[-1]} works: in each, some junction "
        f"needs more steps of green than there are (junction {blamed} in {times} of them). "
        "This says nothing about longer periods."
    )
    return Answer("infeasible", reason, METHOD, bottleneck=blamed, rests_on=METHOD)
