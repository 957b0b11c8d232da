"""The timetable that the search starts from: enough green for each link, spread evenly."""

from collections import Counter

import numpy as np

from monoenv.numeric import Ints
from synthesis.balance.flow_balance import Balance
from synthesis.search.tables import METER_STEPS


def _allot(balance: Balance, junction: int, period: int, favourite: int | None) -> Counter[int]:
    """Give phases green steps, greedily, until each link has its least number."""
    served, lacking = balance.served[junction], balance.greens(junction, period)
    light, prices = balance.network.junctions[junction], balance.prices[junction]
    steps: Counter[int] = Counter()

    def worth(phase: int) -> tuple[float, ...]:
        helped = [link for link in lacking if phase in served[link]]
        in_use = phase in steps or phase == favourite
        priced = sum(float(prices.get(link, 0)) for link in helped)
        return len(helped) + in_use * light.clearance, priced, in_use

    while lacking:
        hardest = min(lacking, key=lambda link: (len(served[link]), -lacking[link]))
        phase = favourite if favourite is not None and not steps else None
        phase = max(sorted(served[hardest]), key=worth) if phase is None else phase
        added = 1 if phase in steps else min(light.min_green, period)
        steps[phase] += added
        lacking = {
            link: left
            for link, need in lacking.items()
            if (left := need - added * (phase in served[link])) > 0
        }
    return steps


def _split(balance: Balance, junction: int, period: int) -> Counter[int]:
    """Return the steps of each phase, a clearance included. They add up to the period."""
    served, light = balance.served[junction], balance.network.junctions[junction]

    def length(steps: Counter[int]) -> int:
        return steps.total() + light.clearance * len(steps) * (len(steps) > 1)

    overlap = any(len(phases) > 1 for phases in served.values())
    favourites = [None, *range(len(light.phases) * overlap)]
    steps = min((_allot(balance, junction, period, phase) for phase in favourites), key=length)
    while len(steps) > 1 and length(steps) > period:  # what is left short is a fault to repair
        phase, most = steps.most_common(1)[0]
        steps[phase] -= 1
        if most <= light.min_green:
            del steps[phase]
    if len(steps) < 2:
        return Counter({next(iter(steps), 0): period})
    share = {link: float(balance.shares[link]) for link in served}

    def strain(phase: int) -> float:
        mine = (link for link in served if phase in served[link])
        return max((share[i] / max(sum(steps[p] for p in served[i]), 1) for i in mine), default=0)

    for _ in range(period - length(steps)):
        steps[max(steps, key=strain)] += 1
    return Counter({phase: green + light.clearance for phase, green in steps.items()})


def _spread(steps: Counter[int], shortest: int, once: bool) -> list[int]:
    """Order the steps in runs of at least `shortest`, each phase as evenly as it can be."""
    runs = []
    for phase, total in steps.items():
        pieces = 1 if once else max(total // shortest, 1)
        for k in range(pieces):
            length = total * (k + 1) // pieces - total * k // pieces
            runs.append(((k + 0.5) / pieces, phase, length))
    return [phase for _, phase, length in sorted(runs) for _ in range(length)]


def _rounds(balance: Balance, junction: int, period: int) -> list[int]:
    """Cut a period into the fewest even rounds of the phases that keep a junction's red limit."""
    limit = balance.network.junctions[junction].max_red or period

    def is_short(length: int) -> bool:
        return (
            length - min(balance.greens(junction, length, once=True).values(), default=length)
            <= limit
        )

    rounds = next(k for k in range(1, period + 1) if is_short(-(-period // k)))
    return [period * (k + 1) // rounds - period * k // rounds for k in range(rounds)]


def _row(balance: Balance, junction: int, period: int, repeating: bool) -> list[int]:
    light = balance.network.junctions[junction]
    divisors = (d for d in range(1, period) if repeating and period % d == 0)
    own = next((d for d in divisors if balance.steps_needed(junction, d) <= d), period)
    once = bool(light.clearance or light.lost_time or light.max_red)
    row = [
        phase
        for length in _rounds(balance, junction, own)
        for phase in _spread(_split(balance, junction, length), light.min_green, once)
    ]
    return row * (period // own)


def first_guess(balance: Balance, period: int, *, repeating: bool = False) -> Ints:
    """Return a plan with open meters. A junction that loses time to switches switches least.

    With `repeating`, each junction runs the shortest cycle of its own that fits the period.
    """
    network = balance.network
    rows = [_row(balance, j, period, repeating) for j in range(len(network.junctions))]
    return np.array(rows + [[METER_STEPS] * period] * len(network.meters), dtype=np.int64)
