"""What no controller can do, from the conservation of vehicles alone.

A certificate keeps every queue within its capacity, so under the demand bound each link must
release its mean flow f. That takes a share f / q̄ of the time, and ⌈T f / q̄⌉ greens in a cycle of
T steps. Each start of a green loses time, and a red limit forces starts. Every refutation here is
computed in exact arithmetic from a proved lower bound on f.

With tolerances, f is that of the largest turn ratios, and q̄ the least. `synthesis.witness` says
whether a real network is that hard.
"""

import itertools
import math
from bisect import bisect_left
from collections import Counter
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import Final
from weakref import WeakKeyDictionary

from monoenv.numeric import Floats, exact, floats
from monoenv.scenario import Scenario
from monoenv.systems import Junction, TrafficNetwork
from monoenv.systems.controls import CLEAR
from synthesis.answer import Answer
from synthesis.balance.green_time import Prices, Rates, Served, best_prices, never_together
from synthesis.balance.mean_flows import MeanFlows, mean_flows, reached

METHOD: Final = "flow balance"


@dataclass(frozen=True)
class Load:
    """The least share of the time for which a junction or a link must be at work.

    Attributes:
        share: The demand, as a multiple of the most that it can carry.
        lost: The share of the time that it needs under any demand, for changes of phase.
    """

    kind: str
    name: str
    share: Fraction | float
    lost: Fraction = Fraction(0)

    def __str__(self) -> str:
        return f"{self.kind} {self.name}"

    @property
    def cap(self) -> float:
        """The multiple of the demand at which the share reaches 1, to 12 digits."""
        return float(f"{1 / max(float(self.share), 1e-300):.12g}")


@dataclass(frozen=True, eq=False)
class Balance:
    """The flow balance of one network under one demand bound.

    A light that no link stands for counts as a link with no traffic, after the real ones.
    """

    network: TrafficNetwork
    demand: Floats
    flows: MeanFlows

    @cached_property
    def shares(self) -> list[Fraction]:
        """The least share of the time for which each link must flow."""
        links = zip(self.flows.least, self.network.outflow_ranges, strict=True)
        others = [Fraction(0) for light in self.network.controls.lights if light.link is None]
        return [flow / least for flow, (least, _) in links] + others

    @cached_property
    def served(self) -> list[Served]:
        """For each junction, the phases of the links that are sometimes red and need green."""
        found: list[dict[int, frozenset[int]]] = [{} for _ in self.network.junctions]
        for link, (junction, greens) in self.network.signals.items():
            if self.shares[link] and CLEAR not in greens:
                found[junction][link] = greens
        others = itertools.count(len(self.network.links))
        for light in self.network.controls.lights:
            found[light.choice][next(others) if light.link is None else light.link] = light.greens
        return list(found)

    @cached_property
    def _rates(self) -> Rates:
        network, found = self.network, {}
        for junction in network.junctions:
            for i in {network.index[k] for links in junction.giving_way.values() for k in links}:
                most = exact(network.links[i].max_outflow)
                found[i] = {p: limit / most for p, limit in network.phase_outflows[i].items()}
        return found

    @cached_property
    def prices(self) -> list[Prices]:
        return best_prices(self.served, floats(self.shares), self._rates)

    @cached_property
    def junction_loads(self) -> list[Load]:
        return list(map(self._load, self.network.junctions, self.prices))

    @cached_property
    def _never_empty(self) -> set[int]:
        """The links that demand reaches in every step, whatever the controls."""
        gated = {i for i, (_, greens) in self.network.signals.items() if CLEAR not in greens}
        gated |= self.network.metered.keys()
        edges = (turn[:2] for turn in self.network.turns if turn[0] not in gated)
        return reached(self.demand.nonzero()[0].tolist(), edges)

    def _load(self, junction: Junction, prices: Prices) -> Load:
        """A link on which vehicles always wait starts a green after at most R red steps.

        So if it is green for a share g of the time, it loses at least (1 − g) λ / R of the time.
        """
        plain = sum(y * self.shares[i] for i, y in prices.items())
        flowing = lost = Fraction(0)
        if junction.lost_time and junction.max_red:
            for i, y in prices.items():
                sure = i in self._never_empty and i not in self._rates
                rate = exact(junction.lost_time) / junction.max_red * sure
                flowing += y * self.shares[i] / (1 + rate)
                lost += y * rate / (1 + rate)
        if lost < 1 and flowing / (1 - lost) > plain:
            return Load("junction", junction.id, flowing / (1 - lost), lost)
        return Load("junction", junction.id, plain)

    @cached_property
    def heaviest(self) -> Load:
        """The bottleneck. No controller carries more than 1 / its share times the demand."""
        network = self.network
        if self.flows.trap is not None:
            return Load("link", network.links[self.flows.trap].id, math.inf)
        links = [Load("link", k.id, s) for k, s in zip(network.links, self.shares, strict=False)]
        return max(self.junction_loads + links, key=lambda load: load.share)

    @cached_property
    def busiest_first(self) -> list[int]:
        """The junctions, by load."""
        loads = self.junction_loads
        return sorted(range(len(loads)), key=lambda junction: -loads[junction].share)

    @cached_property
    def red_refutation(self) -> Answer | None:
        return _refute_red_limits(self)

    def greens(self, junction: int, period: int, *, once: bool = False) -> dict[int, int]:
        """The fewest green steps in a cycle, for the links in `served[junction]`.

        With `once`, each has one green, whatever the red limit.
        """
        light = self.network.junctions[junction]
        longest = period if once else light.max_red or period
        links = self.served[junction]
        return {i: _fewest_greens(light, self.shares[i], period, longest) for i in links}

    def steps_needed(self, junction: int, period: int) -> int:
        """A lower bound on the steps that a junction's greens and clearances take in a cycle."""
        served, greens = self.served[junction], self.greens(junction, period)
        clearance = self.network.junctions[junction].clearance
        apart = never_together(served, {link: steps + clearance for link, steps in greens.items()})
        worth = {i: period * self.shares[i] if i in self._rates else greens[i] for i in greens}
        priced = math.ceil(sum(y * worth[link] for link, y in self.prices[junction].items()))
        lost = clearance * len(apart) if len(apart) > 1 else 0
        return max(priced, sum(greens[link] for link in apart)) + lost


def _fewest_greens(junction: Junction, share: Fraction, period: int, longest: int) -> int:
    """Return the fewest green steps in which a link releases its flow within the junction's rules.

    Unless it is always green, it starts at least once in a cycle, and after `longest` reds.
    """
    needed, lost = period * share, exact(junction.lost_time)

    def suffice(greens: int) -> bool:
        starts = -((greens - period) // longest)
        return greens >= starts * junction.min_green and greens - starts * lost >= needed

    least = max(math.ceil(needed), 1)
    return least + bisect_left(range(least, period), True, key=suffice)


_BALANCES: WeakKeyDictionary[Scenario, Balance] = WeakKeyDictionary()


def balance_of(scenario: Scenario) -> Balance | None:
    """Return the flow balance, or None unless the scenario is a network that must run for ever."""
    if not isinstance(scenario.system, TrafficNetwork) or scenario.once:
        return None
    if scenario not in _BALANCES:
        flows = mean_flows(scenario.system, scenario.demand_bound)
        _BALANCES[scenario] = Balance(scenario.system, scenario.demand_bound, flows)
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
    return {link: steps for link, steps in greens.items() if link in balance.network.signals}


def _refute_red_limits(balance: Balance) -> Answer | None:
    """Of lights that are never green together, the one served longest ago waits for all others."""
    for junction, served in zip(balance.network.junctions, balance.served, strict=True):
        if (
            junction.max_red
            and (apart := len(never_together(served, dict.fromkeys(served, 1)))) > 1
        ):
            wait = apart * (junction.min_green + junction.clearance) - junction.min_green
            if wait > junction.max_red:
                reason = (
                    f"No timetable, of any period, serves every light of junction {junction.id}: "
                    f"{apart} of them are never green together, so one is red for at least {wait} "
                    f"steps, and max_red is {junction.max_red}."
                )
                return _for_every_period(reason, junction.id)
    return None


def _for_every_period(reason: str, bottleneck: str) -> Answer:
    return Answer(
        "infeasible", reason, METHOD, all_periods=True, bottleneck=bottleneck, rests_on=METHOD
    )


def refute_demand(scenario: Scenario) -> Answer | None:
    """Return the proof that no period at all works, if flow balance has one."""
    if (balance := balance_of(scenario)) is None:
        return None
    if (load := balance.heaviest).share <= 1:
        return balance.red_refutation
    if load.share == math.inf:
        cause = f"traffic reaches {load}, and no way leads from there out of the network"
    else:
        need = "green" if load.kind == "junction" else "to flow at its maximum"
        need += ", with the changes that its red limit forces," * bool(load.lost)
        digits = 6 if load.share > 1.0001 else 14
        time = load.lost + load.share * (1 - load.lost)
        cause = (
            f"{load} needs {need} for {100 * float(time):.{digits}g} % of the time, "
            f"so it carries at most {float(1 / load.share):.{digits}g} times this demand"
        )
    reason = f"No controller, of any period, keeps the queues bounded: {cause}."
    return _for_every_period(reason, load.name)


def refute_period(scenario: Scenario, period: int) -> Answer | None:
    """Return the proof that no cycle of `period` steps works, if flow balance has one."""
    if (balance := balance_of(scenario)) is None:
        return None
    if answer := refute_demand(scenario):
        return answer
    for j in balance.busiest_first:
        if (needed := balance.steps_needed(j, period)) > period:
            junction = balance.network.junctions[j]
            what = "greens and changes" if junction.lost_time else "greens"
            what = "greens and clearances" if junction.clearance else what
            limit = " within its red limit" * bool(junction.max_red)
            reason = (
                f"No cycle of period {period} works: the {what} that junction {junction.id} "
                f"needs{limit} take at least {needed} steps. This says nothing about other periods."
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
    worst, times = Counter(answer.bottleneck for answer in answers).most_common(1)[0]
    reason = (
        f"No cycle of a period from {periods[0]} to {periods[-1]} works: in each, some junction "
        f"needs more steps of green than there are (junction {worst} in {times} of them). "
        "This says nothing about longer periods."
    )
    return Answer("infeasible", reason, METHOD, bottleneck=worst, rests_on=METHOD)
