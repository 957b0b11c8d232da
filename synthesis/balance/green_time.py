"""Lower bounds on the time that a junction needs to give each of its links enough green.

Each bound comes from a price for each link such that no phase serves more than 1 in all. A step
then earns at most 1, so the steps number at least Σ price × greens. Floating point only proposes
the prices, which are then scaled exactly to meet that condition. A phase in which a link gives way
serves, and earns, only that link's share.
"""

from collections.abc import Mapping, Sequence
from fractions import Fraction
from typing import Any

import numpy as np
from scipy import sparse

from monoenv.numeric import Floats, floats

Served = Mapping[int, frozenset[int]]
"""The phases that serve each link of one junction."""
Prices = dict[int, Fraction]
Rates = Mapping[int, Mapping[int, Fraction]]
"""For the links that give way: the share of a full green that each phase is worth."""


def never_together(served: Served, weight: Mapping[int, float]) -> list[int]:
    """Return a heavy set of links of which no two are ever green together."""
    order = sorted(served, key=lambda link: -weight[link])
    best: list[int] = []
    for first in order:
        chosen, taken = [first], set(served[first])
        for link in order:
            if taken.isdisjoint(served[link]):
                chosen.append(link)
                taken |= served[link]
        if sum(weight[link] for link in chosen) > sum(weight[link] for link in best):
            best = chosen
    return best


def _scaled(served: Served, proposed: Mapping[int, float], rates: Rates) -> Prices:
    prices = {i: Fraction(y).limit_denominator(10**6) for i, y in proposed.items() if y > 1e-6}
    earned: dict[int, Fraction] = {}
    for link, price in prices.items():
        for phase in served[link]:
            rate = rates.get(link, {}).get(phase, 1)
            earned[phase] = earned.get(phase, Fraction(0)) + price * rate
    most = max(earned.values(), default=Fraction(1))
    return {link: price / most for link, price in prices.items()}


def best_prices(junctions: Sequence[Served], share: Floats, rates: Rates) -> list[Prices]:
    """Return each junction's prices that maximise Σ price × share, the green that links need.

    Junctions whose phases overlap go into one linear program. The others need none.
    """
    proposed = [
        dict.fromkeys(never_together(served, {i: share[i] for i in served}), 1.0)
        for served in junctions
    ]
    hard = [j for j, served in enumerate(junctions) if any(len(p) > 1 for p in served.values())]
    if hard:
        from scipy.optimize import linprog

        links = [(j, link) for j in hard for link in junctions[j]]
        row: dict[tuple[int, int], int] = {}
        entries = [
            (row.setdefault((j, phase), len(row)), column)
            for column, (j, link) in enumerate(links)
            for phase in junctions[j][link]
        ]
        rows, columns = np.array(entries).T
        heaviest = {j: max(share[i] for i in junctions[j]) or 1.0 for j in hard}
        worth = floats(rates.get(i, {}).get(p, 1) for j, i in links for p in junctions[j][i])
        serves: Any = sparse.csr_array((worth, (rows, columns)))
        result = linprog(
            [-share[link] / heaviest[j] for j, link in links], A_ub=serves, b_ub=np.ones(len(row))
        )
        if result.success and result.x is not None:
            for (j, link), price in zip(links, result.x.tolist(), strict=True):
                proposed[j][link] = price
    return [_scaled(*pair, rates) for pair in zip(junctions, proposed, strict=True)]
