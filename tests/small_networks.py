"""Small generated networks, and what plain enumeration says about their cycles."""

import itertools
import random
from dataclasses import replace
from fractions import Fraction

import numpy as np
from plain_models import congestion_margin, green_links, longest_red, obeys_timing, traffic_step

from monoenv import Scenario
from monoenv.systems import Junction, Link, Meter, Movement, TrafficNetwork


def _junction(rng, name, links):
    """Give each link some phases, which may overlap."""
    phases = {f"p{k}": [] for k in range(rng.choice((2, 2, 3)))}
    for k, link in enumerate(links):
        own = list(phases)[k % len(phases)]
        for phase in {own, rng.choice(list(phases)) if rng.random() < 0.3 else own}:
            phases[phase].append(link)
    return Junction(name, phases, rng.choice((1, 1, 2)), rng.choice((0, 0, 1)))


def small_network(seed, *, junctions=1, meter=False, capacity=(20, 30, 60)):
    """A scenario with loops, overlapping phases, minimum greens and clearances."""
    rng = random.Random(seed)
    ends = {f"j{j}": [f"r{j}{k}" for k in range(rng.randint(2, 4))] for j in range(junctions)}
    kinds = {link: "road" for links in ends.values() for link in links} | {"free": "freeway"}
    kinds |= {"ramp": "ramp"} if meter else {}
    links = [Link(i, rng.choice((6, 10, 12)), rng.choice(capacity), k) for i, k in kinds.items()]
    movements = [
        Movement(source, target, rng.choice((0.1, 0.25, 0.4)))
        for source in kinds
        for target in rng.sample([other for other in kinds if other != source], rng.randint(0, 2))
    ]
    lights = [_junction(rng, name, served) for name, served in ends.items()]
    network = TrafficNetwork(links, movements, lights, [Meter("m", "ramp")] * meter)
    demand = {link: rng.choice((0, 0.5, 1, 2, 3, 4)) for link in kinds} | {"free": 1}
    return Scenario(f"small-{seed}", network, "G congestion_free", demand)


def with_street_rules(scenario, seed):
    """Give most junctions lost time and a red limit, and some a light that no link stands for.

    In every third network, one link of each junction gives way in one of its phases.
    """
    rng = random.Random(f"rules {seed}")

    def ruled(junction):
        turn = len(junction.phases) * (junction.min_green + junction.clearance) - junction.min_green
        phase, links = max(junction.phases.items(), key=lambda item: len(item[1]))
        return replace(
            junction,
            giving_way={} if seed % 3 else {phase: {links[0]: (0.4, 0.9)[seed % 2]}},
            lost_time=rng.choice((0, 0.2, 0.25, 0.5)),
            max_red=rng.choice((None, turn, turn + 1, turn + 3)),
            lights={"walk": (rng.choice(list(junction.phases)),)} if rng.random() < 0.4 else {},
        )

    network = replace(scenario.system, junctions=tuple(map(ruled, scenario.system.junctions)))
    return replace(scenario, system=network, spec="G congestion_free")


def exact_flows(scenario):
    """Solve f = w + βᵀ f by Gauss-Jordan elimination over the rationals."""
    ids = [link.id for link in scenario.system.links]
    rows = [
        [Fraction(i == j) for j in range(len(ids))] + [Fraction(str(w))]
        for i, w in enumerate(scenario.demand_bound)
    ]
    for m in scenario.system.movements:
        rows[ids.index(m.target)][ids.index(m.source)] -= Fraction(str(m.turn_ratio))
    for i in range(len(ids)):
        pivot = [value / rows[i][i] for value in rows[i]]
        rows = [[a - row[i] * b for a, b in zip(row, pivot, strict=True)] for row in rows]
        rows[i] = pivot
    return {link: row[-1] for link, row in zip(ids, rows, strict=True)}


def legal_rows(junction, period):
    """Every cycle of one junction that keeps its timing rules when it repeats."""
    for row in itertools.product(
        range(-bool(junction.clearance), len(junction.phases)), repeat=period
    ):
        start = next((k for k in range(period) if row[k] != row[k - 1]), 0)
        limit = junction.max_red
        if limit and longest_red(junction, row * (limit + 2)) > limit:
            continue
        if obeys_timing((row[start:] + row[:start]) * 3, junction.min_green, junction.clearance):
            yield row


def serving_rows(scenario, junction, period):
    """The legal cycles of a junction in which each of its links could release its mean flow."""
    flows, served = exact_flows(scenario), set().union(*junction.phases.values())
    links = [link for link in scenario.system.links if link.id in served]

    def service(link, row):
        green = [link.id in green_links(junction, value) for value in row]
        shares = [junction.giving_way.get(phase, {}).get(link.id, 1) for phase in junction.phases]
        shares = [Fraction(str(share)) for share in (*shares, min(shares))]  # -1 is the clearance
        first = 1 - Fraction(str(junction.lost_time))
        steps = (t for t in range(period) if green[t])
        return link.max_outflow * sum(min(shares[row[t]], green[t - 1] or first) for t in steps)

    return [
        row
        for row in legal_rows(junction, period)
        if all(service(link, row) >= period * flows[link.id] for link in links)
    ]


def orbit_delay(scenario, cycle, laps=400):
    """The mean delay on the worst-case orbit, or None if the run congests or does not settle."""
    network, x = scenario.system, np.zeros(len(scenario.system.links))
    for _ in range(laps):
        start, delay = x, 0.0
        for t, control in enumerate(cycle):
            after, flow = traffic_step(network, x, control, scenario.demand_bound, cycle[t - 1])
            x, delay = after, delay + (x - flow).sum()
            if congestion_margin(network, x) < -1e-9:
                return None
        if np.abs(x - start).max() < 1e-9:
            return delay / len(cycle)
    return None
