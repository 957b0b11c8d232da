"""The networks that tolerances allow, as plain data that `plain_models` can drive."""

import itertools
import random
from dataclasses import replace
from fractions import Fraction
from types import SimpleNamespace

import numpy as np
from plain_models import congestion_margin, traffic_step


def ranges(network, number=float):
    """The two ends of each link's `max_outflow`, and then of each turn ratio."""

    def ends(value, own, shared):
        value, share = number(str(value)), number(str(shared if own is None else own))
        return max(value * (1 - share), 0), value * (1 + share)

    shared = network.tolerance
    flows = [ends(k.max_outflow, k.tolerance, shared.max_outflow) for k in network.links]
    turns = [ends(m.turn_ratio, m.tolerance, shared.turn_ratio) for m in network.movements]
    return flows + [(low, min(high, 1)) for low, high in turns]


def true_network(network, values, number=float):
    """A network with these values, in the order of `ranges`. Its ratios may add up to over 1."""

    def plain(part, *keys, **changed):
        return SimpleNamespace(
            **vars(part) | {k: number(str(vars(part)[k])) for k in keys} | changed
        )

    def shares(junction):
        phases = junction.giving_way.items()
        return {p: {k: number(str(v)) for k, v in links.items()} for p, links in phases}

    flows, turns = values[: len(network.links)], values[len(network.links) :]
    links, movements = (
        zip(network.links, flows, strict=True),
        zip(network.movements, turns, strict=True),
    )
    return SimpleNamespace(
        links=[plain(link, "capacity", max_outflow=q) for link, q in links],
        movements=[plain(m, "capacity_ratio", turn_ratio=beta) for m, beta in movements],
        junctions=[plain(j, "lost_time", giving_way=shares(j)) for j in network.junctions],
        meters=network.meters,
    )


def corners(network):
    """Every network with each value at an end of its range, in rational numbers."""
    ends = [sorted(set(pair)) for pair in ranges(network, Fraction)]
    return [true_network(network, values, Fraction) for values in itertools.product(*ends)]


def hostile_corners(network, seed):
    """Yield a corner for each step. For spells, most links are slow and most ratios are high."""
    rng, ends, n = random.Random(seed), ranges(network), len(network.links)
    while True:
        bias = rng.choice((0.5, 0.9, 1.0))
        for _ in range(rng.randint(1, 60)):
            picks = [(rng.random() < bias) == (k >= n) for k in range(len(ends))]
            yield true_network(network, [pair[k] for pair, k in zip(ends, picks, strict=True)])


def corner_run(scenario, network, control_at, steps, seed):
    """Yield each state under the demand bound, with how far it is from blocking a link."""
    x, before, truths = scenario.initial_state, None, hostile_corners(network, seed)
    truth = next(truths)
    for step in range(steps):
        control = np.array(control_at(step, x))
        x = traffic_step(truth, x, control, scenario.demand_bound, before)[0]
        truth, before = next(truths), control
        yield x, congestion_margin(truth, x)


def with_tolerances(scenario, seed):
    """Give a network one tolerance or both, and a link and a movement one of their own."""
    rng, network = random.Random(f"tolerances {seed}"), scenario.system
    links, movements = list(network.links), list(network.movements)
    for parts, shares in ((links, (0, 0.25)), (movements, (0, 0.5, 1.5))):
        for k in rng.sample(range(len(parts)), min(len(parts), 1)):
            parts[k] = replace(parts[k], tolerance=rng.choice(shares))
    network = replace(network, links=links, movements=movements)
    turn_ratio, max_outflow = rng.choice(((0.1, 0), (0, 0.1), (0.05, 0.2)))
    own = replace(scenario, system=network, spec=str(scenario.spec))
    return own.with_tolerance(turn_ratio=turn_ratio, max_outflow=max_outflow)


def slow_and_fast(network):
    """The networks of the least and of the largest flow limits, both with the largest ratios."""
    ends, n = ranges(network), len(network.links)
    slow = true_network(network, [pair[k >= n] for k, pair in enumerate(ends)])
    return slow, true_network(network, [high for _, high in ends])


def bound_step(slow, fast, x, control, w, before):
    """The next state of the bound, the delay, and the margin of x."""
    after, most = traffic_step(fast, x, control, w, before)
    least = traffic_step(slow, x, control, w, before)[1]
    return after + most - least, (x - least).sum(), congestion_margin(fast, x)
