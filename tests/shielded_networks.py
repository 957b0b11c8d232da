"""Small certified networks, and the plain model's verdict on their shields."""

from functools import cache

import gymnasium as gym
import numpy as np
from plain_models import congestion_margin, obeys_timing, overdue, traffic_step, waits_after
from small_networks import small_network, with_street_rules

from agents import VectorShield
from benchmarks.dev.soak.hostile import Hostile
from monoenv import CertificateError, NetworkBuilder
from synthesis import certify


@cache
def round_robin(seed, change=lambda scenario, seed: scenario):
    """A certificate for two junctions that serve their phases in turn, near its most demand."""
    while True:
        scenario = with_street_rules(small_network(seed, junctions=2, meter=seed % 2), seed)
        scenario = change(scenario, seed)
        rows = [
            [u for k in range(len(j.phases)) for u in [k] * j.min_green + [-1] * j.clearance]
            for j in scenario.system.junctions
        ]
        rows += [[level.maximum] for level in scenario.system.controls.levels]
        period = np.lcm.reduce([len(row) for row in rows])
        cycle = np.column_stack([np.resize(row, period) for row in rows])
        for scale in (2, 1.4, 1, 0.7, 0.5, 0.3):
            try:
                return certify(scenario.with_demand(scale), [], cycle)
            except CertificateError:
                continue
        seed += 1000


def judged(sets, steps=80, demand=None, tamper=lambda guard: None, **keywords):
    """Run four hostile policies. Count the steps that congest, and those with a light overdue.

    `demand` has a row for each step. By default it is at its bound.
    """
    scenario = sets.certificate.scenario
    network, demand = scenario.system, [scenario.demand_bound] * steps if demand is None else demand
    env = gym.make_vec("MonoTraffic-v0", 4, scenario=scenario, demand=demand)
    env, policy = VectorShield(env, sets, **keywords), Hostile(scenario, 4, 0)
    infos = [env.reset(seed=0)[1]]
    for _ in demand:
        tamper(env._guard)
        infos.append(env.step(policy.act(infos[-1]["state"]))[4])
    congested = late = 0
    for e in range(4):
        x, before, waits = scenario.initial_state, None, {}
        applied = np.array([info["applied"][e] for info in infos[1:]])
        for u, w in zip(applied, demand, strict=True):
            x, before = traffic_step(network, x, u, w, before)[0], u
            waits = waits_after(network, waits, u, x)
            congested += congestion_margin(network, x) < -1e-9
            late += overdue(network, waits) > 0
        for junction, values in zip(network.junctions, applied.T, strict=False):
            assert obeys_timing(values, junction.min_green, junction.clearance)
    return congested, late, all(info["certified"].all() for info in infos)


def crossings(demands, **rules):
    """Junctions that share no traffic, each with a phase for each of its demands."""
    builder = NetworkBuilder()
    for j, own in enumerate(demands):
        for k, demand in enumerate(own):
            builder.link(f"j{j}_{k}", 10, 40, demand=demand)
        builder.junction(f"j{j}", {f"p{k}": [f"j{j}_{k}"] for k in range(len(own))}, **rules)
    return builder.scenario("crossings")
