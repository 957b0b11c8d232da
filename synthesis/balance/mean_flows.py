"""The mean flow of each link under the demand bound: f = w* + βᵀ f, with each β at its largest."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from monoenv.numeric import Floats, exact
from monoenv.systems import TrafficNetwork

_MAX_ROUNDS = 20_000
_MAX_GROWTH = 1e9


@dataclass(frozen=True, eq=False)
class MeanFlows:
    """What each link must release in a mean step if no queue is to grow for ever.

    Attributes:
        estimate: The flows in floating point.
        least: Exact numbers that are proved to be at most the flows, and are very close to them.
        trap: A link that traffic reaches and from which no way leads out, if there is one. Such
            links have no mean flow, and count as 0.
    """

    estimate: Floats
    least: tuple[Fraction, ...]
    trap: int | None


def reached(starts: Iterable[int], edges: Iterable[tuple[int, int]]) -> set[int]:
    onward: dict[int, list[int]] = {}
    for source, target in edges:
        onward.setdefault(source, []).append(target)
    found = set(starts)
    pending = list(found)
    while pending:
        new = set(onward.get(pending.pop(), ())) - found
        found |= new
        pending += new
    return found


def _is_lower_bound(network: TrafficNetwork, demand: Floats, flows: list[Fraction]) -> bool:
    """Whether g ≤ w* + βᵀ g. Substituting this into itself again and again shows that g ≤ f."""
    inflow = [exact(w) for w in demand.tolist()]
    for source, target, beta, _ in network.upper_turns:
        inflow[target] += beta * flows[source]
    return all(flow <= arriving for flow, arriving in zip(flows, inflow, strict=True))


def _proposals(turning: Any, arriving: Floats, *, growing: bool) -> Iterator[tuple[Floats, Floats]]:
    """Yield the flows, each time with numbers that should lie below them. `turning` is −βᵀ.

    If a loop may be `growing`, the equations can lack a solution. No finite flows then suffice,
    and what arrives within some thousand steps is a bound that shows it.
    """
    with suppress(RuntimeError):  # a loop leaks so little that it is closed in floating point
        identity = sparse.eye_array(len(arriving), format="csc")
        solve = splu(identity + turning, diag_pivot_thresh=0).solve
        if (solved := solve(arriving)).min() >= -1e-9 * arriving.max() or not growing:
            estimate = np.maximum(solved, arriving)
            for shave in (1e-14, 1e-11, 1e-7):
                yield estimate, np.maximum(estimate - shave * solve(estimate), arriving)
    if growing:
        flows = arriving
        for _ in range(_MAX_ROUNDS):
            flows = np.maximum(flows, (1 - 1e-9) * (arriving - turning @ flows))
            if flows.max() > _MAX_GROWTH * arriving.max():
                break
        yield flows, flows


def mean_flows(network: TrafficNetwork, demand: Floats) -> MeanFlows:
    """Solve for the flows with one sparse factorisation, and confirm a bound on them exactly."""
    n = len(network.links)
    edges = [(source, target) for source, target, _, _ in network.turns]
    loaded = reached(np.flatnonzero(demand).tolist(), edges)
    exits = (i for i, share in enumerate(network.exit_ratios) if share)
    live = loaded & reached(exits, ((target, source) for source, target in edges))
    trap = min(loaded - live, default=None)
    arriving = demand * np.isin(np.arange(n), list(live))
    turns = network.upper_turns
    kept = np.array([(t, s, -float(beta)) for s, t, beta, _ in turns if {s, t} <= live])
    target, source, entry = kept.reshape(-1, 3).T
    turning = sparse.csc_array((entry, (target.astype(int), source.astype(int))), shape=(n, n))
    estimate = arriving
    for estimate, lowered in _proposals(turning, arriving, growing=network.uncertain):
        least = [exact(flow) for flow in lowered.tolist()]
        if _is_lower_bound(network, arriving, least):
            return MeanFlows(estimate, tuple(least), trap)
    return MeanFlows(estimate, tuple(map(exact, arriving.tolist())), trap)
