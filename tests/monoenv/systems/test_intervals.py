"""No point's image leaves the interval bound: neither in mpmath's 60 digits, nor in floats."""

import operator
import os
import random
import time

import mpmath
import numpy as np
import pytest

from monoenv import InputError, Scenario
from monoenv.systems import Choice, EquationSystem, Level
from monoenv.systems.equations import bound_kernels
from synthesis.certificate.game import game_of
from synthesis.equations.kernels import arena_for, image

NAMES = "x", "y", "u", "w"
SIGNS = {"+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv}
UNARY = {
    "abs": abs,
    **{f: getattr(mpmath, f) for f in ("sqrt", "exp", "log", "sin", "cos", "tanh")},
}


def exactly(number):
    return mpmath.mpf(repr(float(number)))


def expression(rng, depth):
    """Return its text, and a function that computes it in mpmath."""
    if not depth or rng.random() < 0.1:
        if rng.random() < 0.7:
            return (name := rng.choice(NAMES)), operator.itemgetter(name)
        number = rng.choice([0, 1, 2, 0.1, 0.5, 0.3, 1e-9, 1e6, round(rng.uniform(0, 5), 3)])
        return repr(number), lambda at: exactly(number)
    (a, f), (b, g) = expression(rng, depth - 1), expression(rng, depth - 1)
    kind = rng.choice([*"++--***/", "min", "max", "whole", "power", "minus", *UNARY])
    if kind in ("/", "log", "sqrt", "power") and rng.random() < 0.7:  # give it a fair chance
        inner, shift = g, rng.choice([0, 0.1, 1])
        b, g = f"({shift} + ({b})^2)", lambda at: exactly(shift) + inner(at) ** 2
    if kind in SIGNS:
        return f"({a} {kind} {b})", lambda at: SIGNS[kind](f(at), g(at))
    if kind in UNARY:
        return f"{kind}({b})", lambda at: UNARY[kind](g(at))
    if kind == "whole":
        power = rng.choice([-2, -1, 0, 2, 3, 4, 7])
        return f"({a})^{power}", lambda at: f(at) ** power
    if kind == "power":
        text, h = rng.choice([(a, f), ("0.5", lambda at: 0.5), ("1.7", lambda at: exactly(1.7))])
        return f"({b})**({text})", lambda at: g(at) ** h(at)
    if kind == "minus":
        return f"(-{a})", lambda at: -f(at)
    return f"{kind}({a}, {b})", lambda at: (min if kind == "min" else max)(f(at), g(at))


def span(rng):
    scale = rng.choice([1e-3, 1, 1, 1, 10, 1e3])
    low = rng.choice([0, -1, round(rng.uniform(-2, 2), 2), rng.uniform(-2, 2)]) * scale
    return low, low + rng.choice([1, 0.3, rng.uniform(0.01, 4)]) * scale


def within(rng, low, high):
    return min(max(rng.choice([low, high, 0.0, *[rng.uniform(low, high)] * 3]), low), high)


def escapes(seed):
    """Return how many points were tried, and those whose image is outside the bound."""
    rng = random.Random(seed)
    (text, function), ends = expression(rng, rng.randint(1, 4)), {n: span(rng) for n in NAMES}
    try:
        system = EquationSystem(
            {"x": ends["x"], "y": ends["y"]},
            {"x": text, "y": "y"},
            {"w": ends["w"]},
            levels=[Level("u", ends["u"][1], minimum=ends["u"][0])],
        )
    except InputError:
        return 0, []
    game = game_of(Scenario("drawn", system, "true", None, [ends["x"][0], ends["y"][0]]))
    arena, tried, wrong = arena_for(game), 0, []
    for _ in range(4):
        box = {n: sorted(within(rng, *ends[n]) for _ in "ab") for n in NAMES} | {"w": ends["w"]}
        rows = np.array([box[n] for n in NAMES]).T
        low, high = game.step(rows[None, :, :2], rows[:, 2:3])[0][0, :, 0]
        arena.box.low[:], arena.box.high[:] = rows
        quick = image(arena, 0, *ends["x"])  # as the shield bounds it
        low, high = max(low, quick[0]), min(high, quick[1])
        for _ in range(6 * bool(np.isfinite(low))):
            x, y, u, w = point = [within(rng, *box[n]) for n in NAMES]
            with mpmath.workdps(60):
                value = function(dict(zip(NAMES, map(exactly, point), strict=True)))
                slack = mpmath.mpf("1e-45") * (1e-6 + abs(value))  # mpmath's own rounding
                fits = exactly(low) - slack <= value <= exactly(high) + slack
            stepped = system.simulate([x, y], [[u]], [w])[0][1, 0]
            rounded_in = stepped in ends["x"] or abs(stepped) == 1e12
            tried += 1
            if not fits or not (low <= stepped <= high or rounded_in):
                wrong.append((seed, text, box, point))
    return tried, wrong


@pytest.mark.property
def test_no_image_leaves_its_bound():
    end = time.monotonic() + float(os.environ.get("MONOENV_PROPERTY_SECONDS", 0))
    seed = points = 0
    while seed < 250 or time.monotonic() < end:
        tried, wrong = escapes(seed)
        assert not wrong
        seed, points = seed + 1, points + tried
    print(f"{seed:,} expressions, {points:,} points")
    assert points > 10 * seed


def test_with_no_outward_rounding_some_image_does(monkeypatch):
    def to_nearest(tape, box, ends, out):
        bound_kernels.enclose_all(tape, box, ends, out)
        out[:] = np.vectorize(lambda end: float(f"{end:.13g}"))(out)

    monkeypatch.setattr("synthesis.certificate.game.enclose_all", to_nearest)
    assert any(escapes(seed)[1] for seed in range(50))


def game_for(text, low=0, high=1, y="y"):
    variables = {"x": (low, high), "y": (low, high)}
    system = EquationSystem(variables, {"x": text, "y": y}, choices=[Choice("u", (0,))])
    return game_of(Scenario("one", system, "true", None, [low, low]))


@pytest.mark.parametrize(
    ("text", "ends"),
    [
        ("x - 0.5 * x", (0, 0.5)),
        ("x + 0.5 * (1 - x) * y", (0, 1)),
        ("x - min(x, 0.25)", (0, 0.75)),
        ("x / (0.2 + x)", (0, 1 / 1.2)),
        ("x^2 - y * x / 4 + x", (0, 2)),
    ],
)
def test_two_corners_give_the_exact_image_where_slopes_keep_their_sign(text, ends):
    game = game_for(text)
    assert game.step(game.limits[None], np.zeros(1))[0][0, :, 0] == pytest.approx(ends, abs=1e-9)


@pytest.mark.parametrize(
    ("x", "y", "found"),
    [
        ("0.5 * x + 0.1 * y", "0.5 * y + 0.1 * x", ("proved", ())),
        ("0.5 * x - 0.1 * y", "0.5 * y - 0.1 * x", ("proved", (1,))),
        ("0.5 * x - 0.1 * y", "0.5 * y + 0.1 * x", ("mixed", ())),
        ("1 - x", "y", ("mixed", ())),
        ("x * (1 - x)", "y", ("unproved", ())),
        ("sin(2 * x)", "y", ("unproved", ())),
    ],
)
def test_only_a_monotone_system_is_proved_so(x, y, found):
    game = game_for(x, y=y)
    assert (game.monotonicity, game.reversed_variables) == found
