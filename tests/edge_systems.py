"""Certificates with no room to spare: guards and thresholds lie exactly on the worst-case run."""

import random
from dataclasses import replace
from decimal import Decimal
from fractions import Fraction

from monoenv import Scenario
from monoenv.systems import (
    Choice,
    Junction,
    Level,
    Link,
    Meter,
    Mode,
    Movement,
    Piece,
    PiecewiseAffineSystem,
    SwitchedSystem,
    TrafficNetwork,
)
from synthesis import certify

KINDS = ("piecewise", "switched", "traffic", "street")


def rational(value):
    return Fraction(Decimal(repr(float(value))))


def dot(row, values):
    return sum(rational(a) * x for a, x in zip(row, values, strict=False))


class Numbers:
    """Decimals in one unit. Those of several digits fall between floats in many ways."""

    def __init__(self, rng):
        self.rng, self.unit = rng, Fraction(10) ** rng.randint(-6, 9)
        self.digits = rng.choice((1, 1, 2, 8))

    def __call__(self, low, high):
        scale = 10**self.digits
        share = Fraction(self.rng.randint(round(low * scale), round(high * scale)), scale)
        return float(share * self.unit)


def _traffic(rng, number):
    kinds = {"a": "road", "b": "road", "c": "unsignalised", "r": "ramp"}
    fast = rng.choice((4, 4, 40))
    links = [Link(name, number(fast, 2 * fast), number(800, 900), k) for name, k in kinds.items()]
    movements = [Movement(name, "c", rng.choice((0.1, 0.3, 0.7, 1))) for name in "abr"]
    if rng.random() < 0.3:
        movements.append(Movement("c", "a", 0.1))
    green, clearance = rng.choice((1, 2)), rng.choice((0, 0, 1))
    light = Junction("j", {"A": ("a",), "B": ("b",)}, green, clearance)
    network = TrafficNetwork(links, movements, [light], [Meter("m", "r")])
    demand = [number(0.1, 0.9), number(0.1, 0.9), 0, number(0.1, 0.9)]
    rate = rng.choice((demand[3], number(1, 2)))  # at the first, the ramp only just keeps up
    phases = [u for phase in (0, 1) for u in [phase] * green + [-1] * clearance]
    return network, demand, [[u, rate] for u in phases]


def _street(rng, number):
    """With lost time, and mostly a red limit that the cycle only just keeps."""
    network, demand, cycle = _traffic(rng, number)
    (light,) = network.junctions
    limit = len(cycle) - light.min_green + rng.choice((0, 0, 1, 5))
    light = replace(light, lost_time=rng.choice((0, 0.1, 0.3)), max_red=limit)
    demand[1] *= rng.random() < 0.8  # or else nothing waits at b
    return replace(network, junctions=(light,)), demand, cycle


def _switched(rng, number):
    def mode(name, fading):
        a = [[rng.choice((0, 0, 0.1, 0.2)) for _ in range(2)] for _ in range(2)]
        a[fading][fading], a[1 - fading][1 - fading] = rng.choice((0, 0.3)), rng.choice((1, 1.1))
        return Mode(name, a)

    system = SwitchedSystem([mode("m0", 0), mode("m1", 1)], [number(800, 900)] * 2)
    return system, [number(0.1, 0.9), number(0.1, 0.9)], [[0], [1]] * rng.randint(1, 2)


def _piecewise(rng, number):
    """Two stores, which an input fills or empties. Past a fuse's limit, both jump."""
    demand, levels = [number(0.1, 0.9), number(0.1, 0.9)], [number(0.1, 0.4), number(0.1, 0.4)]
    keep, gain = rng.choice((1, 1, 1.1, 2)), rng.choice((0, 1, -0.1))
    cycle = [[u, *levels] for u in rng.choice(([0, 1], [0, 0, 1], [0, 1, 1]))]
    a, b, e = [[[keep, 0], [0, 0]], [[0, 0], [0, keep]]], [[gain, 0], [0, gain]], [[1, 0], [0, 1]]
    v, x, seen = list(map(rational, levels)), [0, 0], []
    weights = rng.choice(([1, 1, 0, 0], [1, 0, 0, 0], [0, 0, 1, 1], [0.3, 0.7, 1, 0]))
    for u, *_ in cycle * 3:
        seen.append(dot(weights, [*x, *v]))
        x = [dot(a[u][i], x) + dot(b[i], v) + rational(demand[i]) for i in range(2)]
    guard, jump = {"H": [weights], "h": [float(max(seen))]}, [number(50, 90)] * 2
    pieces = [
        Piece(a[u], b, e, when={"u": option}, **side)
        for u, option in enumerate(("p", "q"))
        for side in (guard, {"c": jump})
    ]
    inputs = (Choice("u", ("p", "q")),), [Level(name, number(0.5, 0.9)) for name in ("v1", "v2")]
    bounds = [number(800, 900)] * 2
    system = PiecewiseAffineSystem(("x1", "x2"), bounds, ("w1", "w2"), pieces, *inputs, True)
    return system, demand, cycle


def _tight_formula(rng, names, bounds):
    """A formula that the repeated bounds meet with a robustness of exactly 0."""
    parts = []
    for _ in range(rng.randint(1, 3)):
        chosen = rng.sample(names, rng.randint(1, min(3, len(names))))
        weights = [rng.choice((1, 1, 0.3, 7)) * (name in chosen) for name in names]
        sums = [dot(weights, map(rational, state)) for state in bounds]
        wait = rng.choice((0, 0, 1, 2))
        limit = max(min((sums * 3)[t : t + wait + 1]) for t in range(len(sums)))
        terms = " + ".join(f"{a} * {name}" for a, name in zip(weights, names, strict=True) if a)
        exactly = Decimal(limit.numerator) / Decimal(limit.denominator)
        parts.append(f"F[0,{wait}] ({terms} <= {exactly:f})" if wait else f"{terms} <= {exactly:f}")
    return f"G ({' and '.join(parts)})"


def edge_certificate(seed):
    """Raises CertificateError for the few draws whose cycle is not safe."""
    rng = random.Random(seed)
    kind = KINDS[seed % len(KINDS)]
    draw = (_piecewise, _switched, _traffic, _street)[KINDS.index(kind)]
    system, demand, cycle = draw(rng, Numbers(rng))
    names = list(system.state_names)
    loose = Scenario(kind, system, f"G {names[0]} <= {system.ceiling[0] / 20:f}", demand)
    bounds = certify(loose, [], cycle).bounds
    tight = loose.with_spec(_tight_formula(rng, names, bounds[-1 - len(cycle) : -1]))
    return certify(tight, [], cycle)
