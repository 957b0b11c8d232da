"""Lay out a network and its formula as the arrays that the orbit kernels read."""

from collections.abc import Collection, Iterable, Sequence

import numpy as np

from monoenv.numeric import Floats, floats, indices, ints
from monoenv.scenario import Scenario
from monoenv.stl.kernels import NEVER, Circuit
from synthesis.balance.flow_balance import Balance
from synthesis.red_limits import limit_table
from synthesis.search.orbit_kernels import Duties, LinkTables, Lists

METER_STEPS = 60
_PEAK_SECONDS = 900.0


def meter_rates(maximum: float) -> Floats:
    """The rates that the search tries, from closed to open."""
    rates = floats(float(f"{maximum * k / METER_STEPS:.4g}") for k in range(METER_STEPS))
    return np.append(rates, maximum)


def _lists(rows: Sequence[Collection[int]]) -> Lists:
    start = np.cumsum([0, *map(len, rows)]).astype(np.uint32)
    return Lists(start, indices(item for row in rows for item in row))


def _grouped(pairs: Iterable[tuple[int, int]], rows: int) -> list[list[int]]:
    groups: list[list[int]] = [[] for _ in range(rows)]
    for row, item in pairs:
        groups[row].append(item)
    return groups


def peak_steps(scenario: Scenario) -> float:
    """Return the length of the peak if the traffic is recorded vehicles, and otherwise 0."""
    if scenario.demand != "recorded" or not scenario.step_seconds:
        return 0.0
    return _PEAK_SECONDS / scenario.step_seconds


def link_tables(scenario: Scenario, balance: Balance) -> LinkTables:
    network, flow = balance.network, balance.flows.estimate
    n, junctions, meters = len(network.links), network.junctions, len(network.meters)
    options = [len(junction.phases) for junction in junctions] + [METER_STEPS + 1] * meters
    owner = np.full(n, -1, dtype=np.int64)
    release = np.outer([link.max_outflow for link in network.links], np.ones(1 + max(options)))
    for link, (junction, _) in network.signals.items():
        owner[link] = junction
        release[link, : options[junction] + 1] = floats(network.phase_outflows[link].values())
    for link, meter in network.metered.items():
        owner[link] = meter
        release[link, 1 : METER_STEPS + 2] = meter_rates(network.links[link].max_outflow)
    first = floats(network.first_outflows.get(link, 0) for link in range(n))
    surge = np.ones((n if network.outflow_factors else 0, release.shape[1]))
    for link, (low, high) in network.outflow_factors.items():
        if link in network.metered:
            least = float(network.outflow_ranges[link][0])
            surge[link] = np.maximum(release[link] / least, 1.0)
            release[link] = np.minimum(release[link], least)
        else:
            surge[link] = float(high / low)
            release[link] *= float(low)
            first[link] *= float(low)
    owned = _grouped(((c, link) for link, c in enumerate(owner.tolist()) if c >= 0), len(options))
    turns = sorted(network.upper_turns, key=lambda turn: turn[1])
    return LinkTables(
        demand=scenario.demand_bound.copy(),
        flow=flow,
        feeders=_lists(_grouped(((target, source) for source, target, _, _ in turns), n)),
        turn_ratio=floats(turn[2] for turn in turns),
        fed=_lists(_grouped((turn[:2] for turn in turns), n)),
        owner=owner,
        owned=_lists(owned),
        release=release,
        first_outflow=first,
        surge=surge if len(surge) else None,
        lights=limit_table(network.controls, network.controls.strictest_lights),
        options=ints(options),
        shortest=ints([j.min_green + j.clearance for j in junctions] + [1] * meters),
        clearance=ints([j.clearance for j in junctions] + [0] * meters),
        heat=floats(flow[links].max(initial=0.0) for links in owned),
        junctions=len(junctions),
        peak=peak_steps(scenario),
    )


def _cone(root: int, gates: Sequence[Sequence[int]], linear: int) -> list[int]:
    """The nodes that a node depends on, and itself. Inputs come before their gate."""
    found, pending = {root}, [root]
    while pending:
        if (node := pending.pop()) >= linear:
            new = set(gates[node - linear][1::2]) - found
            found |= new
            pending += new
    return sorted(found)


def duties(program: Circuit, n: int) -> Duties:
    """Index the obligations that are due for ever by the links that they read."""
    slots, linear = len(program.source), len(program.constant)
    origin: list[tuple[int, int]] = []

    def resolve(place: int) -> tuple[int, int]:
        """The node and the lag behind a place in the monitor's buffer."""
        return origin[place] if place < slots else (place - slots, 0)

    for source in program.source.tolist():
        node, lag = resolve(source)
        origin.append((node, lag + 1))
    gates = [(is_max, *resolve(a), *resolve(b)) for is_max, a, b in program.gate.tolist()]
    terms = _grouped(
        ((node - slots, k) for k, node in enumerate(program.term_node.tolist())), linear
    )
    roots = [resolve(place)[0] for place, _, last in program.root.tolist() if last == NEVER]
    cones = [_cone(root, gates, linear) for root in roots]
    read = [[k for node in cone if node < linear for k in terms[node]] for cone in cones]
    links = [[link] for link in range(n)]
    links += [sorted(set(row)) for row in program.clause_variable.tolist()]
    # An obligation that reads no link is filed under the first, so that it is judged at all.
    links += [sorted(set(program.term_variable[used].tolist())) or [0] for used in read]
    steepest = [
        np.ones(n),
        program.clause_number[:, [1, 2, 4, 5]].max(axis=1),
        floats(max(program.term_coefficient[used], default=1.0) for used in read),
    ]
    return Duties(
        program=program,
        terms=_lists(terms),
        gate=np.array(gates, dtype=np.int64).reshape(-1, 5),
        cone=_lists(cones),
        weight=1 / np.concatenate(steepest),
        links=_lists(links),
        of_link=_lists(_grouped(((i, duty) for duty, row in enumerate(links) for i in row), n)),
    )
