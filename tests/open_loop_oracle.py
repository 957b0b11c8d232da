"""Small generated systems and formulas, and what trying every control sequence says of them."""

import math
from fractions import Fraction
from itertools import product

import numpy as np
from plain_models import congestion_margin, obeys_timing, traffic_step

from monoenv import Scenario, stl
from monoenv.stl.formula import Named
from monoenv.systems import (
    Choice,
    Junction,
    Link,
    Mode,
    Movement,
    Piece,
    PiecewiseAffineSystem,
    SwitchedSystem,
    TrafficNetwork,
)

KINDS = ("switched", "traffic", "piecewise")


def halves(rng, most, size=None):
    """Multiples of 1/2. Floats hold them exactly, and runs often end right on a boundary."""
    return (rng.integers(0, int(2 * most) + 1, size) / 2).tolist()


def switched(rng):
    n, modes = rng.integers(1, 4), rng.integers(2, 4)
    gains = rng.choice([0, 0, 0.25, 0.5, 0.5, 1, 1.5], (modes, n, n))
    return SwitchedSystem([Mode(f"m{k}", a) for k, a in enumerate(gains)], [8] * n)


def traffic(rng):
    links = [Link(name, 2 + rng.integers(3), 8 + rng.integers(5)) for name in "abcd"]
    turns = [Movement("a", "c", rng.choice([0.5, 1])), Movement("b", "c", 0.5, 0.5)]
    timing = {"min_green": int(rng.integers(1, 3)), "clearance": int(rng.random() < 0.25)}
    lights = [Junction("j", {"A": ("a",), "B": ("b",)}, **timing)]
    if rng.random() < 0.5:
        return TrafficNetwork([*links[:2], Link("c", 3, 8, "freeway")], turns, lights)
    return TrafficNetwork(links, turns, [*lights, Junction("k", {"C": ("c",), "D": ("d",)})])


def piecewise(rng):
    """Each mode jumps up, and gets steeper, across a guard. Either side may own the guard."""
    n, pieces = int(rng.integers(1, 3)), []
    for mode in "uv":
        a, c = rng.choice([0, 0.5, 0.5, 1], (n, n)), np.array(halves(rng, 1.5, n)) - 1
        low = {"A": a, "c": c}
        high = {"A": a + rng.choice([0, 0, 0.5], (n, n)), "c": c + halves(rng, 1.5, n)}
        row, level = np.maximum(np.eye(n)[rng.integers(n)], rng.random(n) < 0.3), halves(rng, 3)
        first, second, sign = (low, high, 1) if rng.random() < 0.5 else (high, low, -1)
        shared = {"E": np.eye(n), "when": {"mode": mode}}
        pieces += [Piece(H=[sign * row], h=[sign * level], **first, **shared)]
        pieces += [Piece(**second, **shared)]
    names, choices = ["p", "q"][:n], [Choice("mode", ("u", "v"))]
    return PiecewiseAffineSystem(names, [8] * n, names, pieces, choices, clip_at_zero=True)


def bounded_formula(rng, names, horizon, depth=3):
    if not depth or rng.random() < 0.1:
        chosen = rng.choice(names, rng.integers(1, min(len(names), 2) + 1), replace=False)
        total = sum(float(rng.choice([0.5, 1, 1, 2])) * stl.var(str(name)) for name in chosen)
        return total <= 1 + halves(rng, 5)
    end = int(rng.integers(min(1, horizon), horizon + 1))
    start, operator = int(rng.integers(0, end + 1)), rng.integers(6)
    left = horizon if operator < 2 else horizon - end
    a, b = (bounded_formula(rng, names, left, depth - 1) for _ in range(2))
    temporal = a.always(start, end), a.always(start, end), a.eventually(start, end)
    return (a & b, a | b, *temporal, a.until(b, start, end))[operator]


def safety_formula(rng, names, depth=2):
    """Bounded operators around endless Gs, none of which has windows before step 0."""
    if not depth:
        return bounded_formula(rng, names, int(rng.integers(2)), 1).always(int(rng.integers(1, 3)))
    a = safety_formula(rng, names, depth - 1)
    b = safety_formula(rng, names, 0) if rng.random() < 0.5 else bounded_formula(rng, names, 1, 1)
    start = int(rng.integers(2))
    timed = a.always(start, 1), a.eventually(start, 1), b.until(a, start, 1), a.until(b, start, 1)
    return (a & b, a | b, *timed)[rng.integers(6)]


def generated(kind, seed, once=True):
    rng = np.random.default_rng([KINDS.index(kind), seed])
    system = {"switched": switched, "traffic": traffic, "piecewise": piecewise}[kind](rng)
    names = system.state_names
    spec = bounded_formula(rng, names, 4) if once else safety_formula(rng, names, 1 + seed % 2)
    demand, start = halves(rng, 1.5, len(system.demand_names)), halves(rng, 3, len(names))
    return Scenario(f"{kind}-{seed}", system, spec, demand, start, once=once)


def step(system, x, u, w):
    """The next state, and the delay."""
    if isinstance(system, TrafficNetwork):
        after, flow = traffic_step(system, x, u, w)
        return after, sum(x - flow)
    if isinstance(system, SwitchedSystem):
        after = np.dot(system.modes[u[0]].A, x) + np.dot(system.modes[u[0]].E, w)
    else:
        mode = system.choices[0].options[u[0]]
        piece = next(
            p
            for p in system.pieces
            if p.when["mode"] == mode and (not p.h or np.dot(p.H[0], x) <= p.h[0])
        )
        after = np.dot(piece.A, x) + w + piece.c
    return np.clip(after, 0, system.state_bound), sum(x)


def run(scenario, start, controls):
    states, delays = [np.array(start, dtype=float)], []
    for u in controls:
        after, delay = step(scenario.system, states[-1], u, scenario.demand_bound)
        states.append(after)
        delays.append(delay)
    return states, delays


def in_region(system, states):
    network = isinstance(system, TrafficNetwork)
    return not network or all(congestion_margin(system, x) >= -1e-9 for x in states)


def sequences(system, steps, loop=None):
    """Every sequence of controls that obeys the timing rules."""
    columns = []
    for choice in system.controls.choices:
        values = range(-1 if choice.clearance else 0, len(choice.options))
        columns.append(
            [
                column
                for column in product(values, repeat=steps)
                if not steps
                or obeys_timing(
                    column if loop is None else column + 3 * column[loop:],
                    choice.min_dwell,
                    choice.clearance,
                )
            ]
        )
    return (list(zip(*chosen, strict=True)) for chosen in product(*columns))


def lasso_rho(formula, names, states, loop=None, t=0):
    """Robustness by the definition, where `states[loop:]` repeat for ever."""

    def at(part, time):
        return lasso_rho(part, names, states, loop, time)

    if isinstance(formula, Named):
        return at(formula.operand, t)
    if isinstance(formula, stl.Predicate):
        x = states[t if t < len(states) else loop + (t - loop) % (len(states) - loop)]
        return float(formula.bound - sum(a * Fraction(x[names.index(n)]) for n, a in formula.terms))
    if isinstance(formula, stl.And):
        return min((at(part, t) for part in formula.operands), default=math.inf)
    if isinstance(formula, stl.Or):
        return max((at(part, t) for part in formula.operands), default=-math.inf)
    end = formula.start + len(states) if formula.end is None else formula.end
    times = range(t + formula.start, t + end + 1)
    if isinstance(formula, stl.Until):
        return max(
            min(at(formula.goal, s), *(at(formula.hold, r) for r in range(t, s + 1))) for s in times
        )
    return (min if isinstance(formula, stl.Always) else max)(at(formula.operand, s) for s in times)


def bounded_runs(scenario, start=None):
    """The robustness and the delay of every run that stays in the region."""
    system, found = scenario.system, []
    for controls in sequences(system, int(scenario.spec.horizon)):
        states, delays = run(scenario, scenario.initial_state if start is None else start, controls)
        if in_region(system, states):
            found.append((lasso_rho(scenario.spec, system.state_names, states), sum(delays)))
    return found


def best_lasso(scenario, prefix, period):
    """The largest robustness of any certificate of a shape; None if a loop is slow to close."""
    system, best = scenario.system, -math.inf
    for controls in sequences(system, prefix + period, prefix):
        *head, entry = run(scenario, scenario.initial_state, controls[:prefix])[0]
        for _ in range(200):
            *lap, end = run(scenario, entry, controls[prefix:])[0]
            if (end <= entry + 1e-12).all() or not in_region(system, head + lap):
                break
            entry = np.maximum(entry, end)
        else:
            return None
        if in_region(system, head + lap):
            best = max(best, lasso_rho(scenario.spec, system.state_names, head + lap, prefix))
    return best
