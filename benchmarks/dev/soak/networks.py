"""Seeded random networks, each at a demand near the most that can be certified."""

from dataclasses import replace

import numpy as np

from monoenv.scenario import Scenario
from monoenv.systems import Junction, Link, Meter, Movement, Tolerance, TrafficNetwork
from monoenv.systems.traffic.roads import LinkKind
from synthesis.auto import synthesize
from synthesis.certificate import Certificate

_LONGEST_CYCLE = 16


def _junctions(rng: np.random.Generator) -> tuple[list[Junction], list[str]]:
    junctions: list[Junction] = []
    roads: list[str] = []
    for j in range(rng.integers(2, 7)):
        phases = {}
        for p in range(rng.integers(2, 5)):
            phases[f"p{p}"] = tuple(f"j{j}p{p}k{k}" for k in range(rng.integers(1, 3)))
            roads += phases[f"p{p}"]
        if rng.random() < 0.3:  # a road that two phases serve
            phases["p1"] += phases["p0"][:1]
        timing = (int(rng.integers(1, 3)), int(rng.integers(2))) if rng.random() < 0.3 else (1, 0)
        junctions.append(Junction(f"j{j}", phases, *timing))
    return junctions, roads


def random_network(rng: np.random.Generator) -> TrafficNetwork:
    """Return a network with loops, merges, meters, and junctions of two to four phases."""
    junctions, roads = _junctions(rng)
    ramps = [f"ramp{k}" for k in range(rng.integers(3))]
    free = [f"free{k}" for k in range(rng.integers(4))]
    kinds: dict[LinkKind, list[str]] = {"road": roads, "ramp": ramps, "unsignalised": free}
    links = [
        Link(name, float(rng.integers(8, 21)), float(rng.integers(40, 81)), kind)
        for kind, names in kinds.items()
        for name in names
    ]
    movements = []
    for link in links:
        others = [other.id for other in links if other is not link]
        targets = rng.choice(others, rng.integers(3), replace=False).tolist()
        for target in targets:
            share = int(rng.integers(10, 90 // len(targets))) / 100
            movements.append(Movement(link.id, target, share, float(rng.choice([0.5, 1.0]))))
    meters = [Meter(f"meter{k}", ramp) for k, ramp in enumerate(ramps)]
    return TrafficNetwork(tuple(links), tuple(movements), tuple(junctions), tuple(meters))


def _with_signal_rules(network: TrafficNetwork, rng: np.random.Generator) -> TrafficNetwork:
    """Give most junctions lost time, and a red limit from about the tightest that can be kept."""
    turn = max(len(j.phases) * (j.min_green + j.clearance) for j in network.junctions)
    junctions = []
    for junction in network.junctions:
        limit = turn - junction.min_green + int(rng.choice([0, 1, 3, 8]))
        lost, limited = float(rng.choice([0, 0.2, 0.35])), rng.random() < 0.8
        junctions.append(replace(junction, lost_time=lost, max_red=limit if limited else None))
    return replace(network, junctions=tuple(junctions))


def _with_tolerances(network: TrafficNetwork, rng: np.random.Generator) -> TrafficNetwork:
    """Add one kind of tolerance or both, and give a few links and movements their own."""
    shared = Tolerance(*[(0.1, 0.0), (0.0, 0.1), (0.05, 0.05)][rng.integers(3)])
    links = (replace(k, tolerance=0.2) if rng.random() < 0.1 else k for k in network.links)
    turns = (replace(m, tolerance=0.3) if rng.random() < 0.1 else m for m in network.movements)
    return replace(network, links=tuple(links), movements=tuple(turns), tolerance=shared)


def random_scenario(rng: np.random.Generator) -> Scenario:
    """Return a random network with a formula that remembers, and a demand at half its links.

    Half of them lose time at a change and limit red time. Half, apart from that, have tolerances.
    """
    network = random_network(rng)
    a, b, c = rng.choice(network.state_names, 3, replace=False)
    extras = [
        f"G F[0,{rng.integers(4, 9)}] ({a} <= 8)",
        f"G ({a} + {b} <= 40 or {c} <= 10)",
        f"G (({b} <= 30) U[0,8] ({c} <= 10))",
        f"G[12,20] ({a} + 2*{c} <= 60)",
        f"G[6,inf] F[0,6] G[0,1] ({b} <= 20)",
    ]
    spec = " and ".join(["G congestion_free", *rng.choice(extras, rng.integers(3), replace=False)])
    entries = rng.choice(network.demand_names, len(network.links) // 2, replace=False).tolist()
    demand = {entry: int(rng.integers(20, 80)) / 10 for entry in entries}
    if rng.random() < 0.5:
        network = _with_signal_rules(network, rng)
    if rng.random() < 0.5:
        network = _with_tolerances(network, rng)
    return Scenario("generated", network, spec, demand, demand="max")


def certified_network(seed: int) -> Certificate:
    """Return a certificate for a random scenario, lowering its demand until there is one."""
    scenario = replace(random_scenario(np.random.default_rng(seed)), name=f"generated-{seed}")
    scale = 1.0
    while True:  # with no demand the network stays empty, so this ends
        scaled = scenario.with_demand(round(scale, 3))
        answer = synthesize(scaled, method="search", max_period=_LONGEST_CYCLE)
        if answer.certificate is not None:
            return answer.certificate
        scale *= 0.85
