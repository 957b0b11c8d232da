"""Small scenarios in any unit and with loose bounds, and a brute-force search for controllers.

The search shares no code with synthesis. It computes in fractions, so what it finds is certain.
"""

import math
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cache
from itertools import product

import numpy as np
from open_loop_oracle import KINDS, lasso_rho, sequences
from plain_models import longest_red

from monoenv import Scenario, stl
from monoenv.systems import (
    Choice,
    Junction,
    Link,
    Meter,
    Mode,
    Movement,
    Piece,
    PiecewiseAffineSystem,
    SwitchedSystem,
    TrafficNetwork,
)

LONGEST_PREFIX = 1


@dataclass(frozen=True)
class Case:
    scenario: Scenario
    units: list
    period: int  # 0 if the formula is due once


@cache
def q(number):
    return Fraction(repr(float(number)))


def pick(rng, *values):
    return q(values[rng.integers(len(values))])


def tenths(rng, least, most):
    return Fraction(int(rng.integers(round(10 * least), round(10 * most) + 1)), 10)


def draw_units(rng, n, mixed):
    """From 1e-6 to 1e9. A third of the cases are in everyday units."""
    power = 0 if rng.random() < 1 / 3 else int(rng.integers(-6, 10))
    powers = np.clip(power + mixed * rng.integers(-4, 5, n), -6, 9).tolist()
    factor = pick(rng, 1, 1, 3, 7.3) if max(powers) < 9 else 1
    return [factor * Fraction(10) ** k for k in powers]


def loose(rng, tight):
    return float(min(tight * 10 ** int(rng.integers(0, 19) * (rng.random() < 0.85)), 10**12))


def in_units(gains, units):
    return [
        [float(a * u / v) for a, v in zip(row, units, strict=True)]
        for row, u in zip(gains, units, strict=True)
    ]


def draw_gains(rng, n):
    own, other = (0, 0.3, 0.5, 0.5, 0.7, 0.9, 1, 1.1), (0, 0, 0, 0.1, 0.25)
    return np.array([[pick(rng, *(own if i == j else other)) for j in range(n)] for i in range(n)])


def switched(rng):
    n = int(rng.integers(1, 4))
    units = draw_units(rng, n, rng.random() < 0.3)
    modes = [Mode(f"m{k}", in_units(draw_gains(rng, n), units)) for k in range(rng.integers(2, 4))]
    return SwitchedSystem(modes, [loose(rng, 10 * u) for u in units]), units


def piecewise(rng):
    """Each mode jumps up, and gets steeper, across a guard. Either side may own the guard."""
    n, pieces = int(rng.integers(1, 3)), []
    units = draw_units(rng, n, rng.random() < 0.3)
    for mode in "uv":
        a, c = draw_gains(rng, n), np.array([tenths(rng, -1, 0.3) * u for u in units])
        steeper = a + np.eye(n, dtype=int) * pick(rng, 0, 0, 0.2)
        jump = np.array([tenths(rng, 0, 1) * u for u in units])
        low = {"A": in_units(a, units), "c": c.astype(float)}
        high = {"A": in_units(steeper, units), "c": (c + jump).astype(float)}
        first, second, sign = (low, high, 1) if rng.random() < 0.5 else (high, low, -1)
        row = [
            float(sign * units[0] / u) * (not i or rng.random() < 0.5) for i, u in enumerate(units)
        ]
        level = float(sign * tenths(rng, 0, 3) * units[0])
        shared = {"E": np.eye(n), "when": {"mode": mode}}
        pieces += [Piece(H=[row], h=[level], **first, **shared), Piece(**second, **shared)]
    names, choices = ["p", "q"][:n], [Choice("mode", ("u", "v"), int(rng.choice([1, 1, 2])))]
    bounds = [loose(rng, 10 * u) for u in units]
    return PiecewiseAffineSystem(names, bounds, names, pieces, choices, clip_at_zero=True), units


def traffic(rng):
    unit, metered = draw_units(rng, 1, False)[0], rng.random() < 0.3

    def link(name, kind):
        outflow = tenths(rng, 1, 4) * unit
        outflow = loose(rng, outflow) if rng.random() < 0.2 else float(outflow)
        return Link(name, outflow, loose(rng, tenths(rng, 4, 12) * unit), kind)

    links = [link("a", "road"), link("b", "road"), link("c", "ramp" if metered else "freeway")]
    turns = [Movement("a", "c", float(pick(rng, 0.3, 1))), Movement("b", "c", 0.5, 0.5)]
    timing = int(rng.choice([1, 1, 2])), int(rng.random() < 0.15)
    lights = [Junction("j", {"A": ("a",), "B": ("b",)}, *timing)]
    meters = [Meter("m", "c")] * metered
    return TrafficNetwork(links, turns[: rng.integers(3)], lights, meters), [unit] * 3


def draw_formula(rng, names, units, horizon, depth=2):
    if not depth or rng.random() < 0.25:
        chosen = sorted(rng.choice(len(names), rng.integers(1, len(names) + 1), replace=False))
        unit = units[chosen[0]]
        terms = tuple((names[i], pick(rng, 0.5, 1, 1, 2) * unit / units[i]) for i in chosen)
        return stl.Predicate(terms, tenths(rng, 0.5, 6) * unit)
    end, operator = int(rng.integers(min(horizon, 1), horizon + 1)), rng.integers(5)
    start, left = int(rng.integers(end + 1)), horizon - end * (operator > 1)
    a, b = (draw_formula(rng, names, units, left, depth - 1) for _ in range(2))
    timed = a.always(start, end), a.eventually(start, end), a.until(b, start, end)
    return (a & b, a | b, *timed)[operator]


def draw(seed):
    rng, kind = np.random.default_rng(seed), KINDS[seed % 3]
    system, units = {"switched": switched, "traffic": traffic, "piecewise": piecewise}[kind](rng)
    period = int(rng.choice([0, 0, 1, 2, 2, 3, 3]))
    spec = draw_formula(rng, system.state_names, units, 2 if period else 4)
    demand = [float(tenths(rng, 0, 1) * u) for u in units]
    start = [float(tenths(rng, 0, 3) * u) for u in units] if rng.random() < 0.5 else None
    return Case(Scenario(kind, system, spec, demand, start, once=not period), units, period)


def draw_street(seed):
    """A network whose junction loses time at a change, limits red time, or both."""
    case, rng = draw(3 * seed + KINDS.index("traffic")), np.random.default_rng([seed, 1])
    network, lost = case.scenario.system, float(pick(rng, 0, 0.1, 0.25, 0.5, 0.9))
    limit = None if lost and rng.random() < 0.5 else int(rng.integers(1, 5))
    junction = replace(network.junctions[0], lost_time=lost, max_red=limit)
    scenario = replace(case.scenario, system=replace(network, junctions=[junction]))
    return replace(case, scenario=scenario)


def dot(row, values):
    return sum(q(a) * v for a, v in zip(row, values, strict=True))


def step(system, x, u, w, before=None):
    """The next state, after the control `before`; None if a network is congested."""
    if isinstance(system, TrafficNetwork):
        room = [q(link.capacity) - queue for link, queue in zip(system.links, x, strict=True)]
        ready = [min(queue, q(k.max_outflow)) for k, queue in zip(system.links, x, strict=True)]
        flow = [ready[0] * (u[0] == 0), ready[1] * (u[0] == 1), min([ready[2], *u[1:]])]
        for i in (0, 1):
            if before is None or before[0] != i:
                share = 1 - q(system.junctions[0].lost_time)
                flow[i] = min(flow[i], share * q(system.links[i].max_outflow))
        after = [queue - out + new for queue, out, new in zip(x, flow, w, strict=True)]
        for i, turn in enumerate(system.movements):
            after[2] += q(turn.turn_ratio) * flow[i]
            room.append(q(turn.capacity_ratio) / q(turn.turn_ratio) * room[2] - ready[i])
        return after if min(room) >= 0 else None
    if isinstance(system, SwitchedSystem):
        rows, shifts = system.modes[u[0]].A, [0] * len(x)
    else:
        guarded, other = system.pieces[2 * u[0] : 2 * u[0] + 2]
        piece = guarded if dot(guarded.H[0], x) <= q(guarded.h[0]) else other
        rows, shifts = piece.A, piece.c
    parts = zip(rows, shifts, w, system.state_bound, strict=True)
    return [min(max(dot(row, x) + q(c) + new, 0), q(top)) for row, c, new, top in parts]


def run(scenario, start, controls, before=None):
    """The states, if none of them is congested."""
    states, demand = [start], [q(w) for w in scenario.demand_bound]
    for u in [*controls, (0,)]:
        states.append(step(scenario.system, states[-1], u, demand, before))
        before = u
        if states[-1] is None:
            return None
    return states[:-1]


def works(case, controls, prefix):
    scenario, names = case.scenario, case.scenario.system.state_names
    for junction in getattr(scenario.system, "junctions", ()):
        phases = [u[0] for u in controls + controls[prefix:] * 6]
        if junction.max_red and longest_red(junction, phases) > junction.max_red:
            return False
        if junction.lost_time and case.period:  # the first step of the first lap is like no other
            controls, prefix = [*controls, controls[prefix]], prefix + 1
    head = run(scenario, [q(x) for x in scenario.initial_state], controls[:prefix])
    if head is None or not case.period:
        return head is not None and lasso_rho(scenario.spec, names, head) >= 0
    entry = head[-1]
    for _ in range(40):
        if (lap := run(scenario, entry, controls[prefix:], controls[-1])) is None:
            return False
        if all(x <= top for x, top in zip(lap[-1], entry, strict=True)):
            return lasso_rho(scenario.spec, names, head[:-1] + lap[:-1], prefix) >= 0
        ends = zip(entry, lap[-1], case.units, strict=True)
        entry = [max(top, math.ceil(100 * x / unit) * unit / 100) for top, x, unit in ends]
    return False


def has_controller(case):
    """Whether some sequence works. A meter is tried at two constant rates only."""
    system, period = case.scenario.system, case.period
    rates = [
        [q(level.maximum), min(case.units[0], q(level.maximum))] for level in system.controls.levels
    ]
    prefixes = range(LONGEST_PREFIX + 1) if period else [int(case.scenario.spec.horizon)]
    return any(
        works(case, [(*u, *levels) for u in choices], prefix)
        for prefix in prefixes
        for choices in sequences(system, prefix + period, prefix if period else None)
        for levels in product(*rates)
    )
