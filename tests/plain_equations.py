"""The five sample systems in plain Python, written from their equations, and a judge of runs."""

import math
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import NamedTuple

from monoenv import load_scenario
from synthesis import synthesize

SAMPLES = Path(__file__).parent / "samples" / "equations"


class Plain(NamedTuple):
    step: Callable  # of the state, the inputs' values and the disturbances
    margin: Callable  # of a state: negative at a violation
    disturbances: list
    values: list  # of each input's discrete actions
    inputs_fine: Callable = lambda past: True


def _epidemic(x, u, w):
    rate = 0.25 - 0.2 * u[0]
    return [0.75 * own + rate * (1 - own) * (sum(x) - own) + w[0] for own in x]


def _rooms(t, u, w):
    return [
        (0.578 - 0.05 * u[i]) * t[i] + 0.2 * (t[i - 1] + t[(i + 1) % 4]) + 2.5 * u[i] - 0.022 + w[i]
        for i in range(4)
    ]


def _cruise(x, u, w):
    gap, speed = x
    return [min(gap + 0.5 * (w[0] - speed) - 0.125 * u[0], 200), min(max(speed + u[0] / 2, 0), 30)]


def _pendulum(x, u, w):
    speed = x[1] + 0.05 * (15 * math.sin(x[0]) + 3 * u[0]) + w[0]
    return [x[0] + 0.05 * speed, speed]


PLAIN = {
    "cruise": Plain(_cruise, lambda x: x[0] - 5, [(10, 25)], [[k / 2 - 3 for k in range(11)]]),
    "epidemic": Plain(
        _epidemic,
        lambda x: 0.2 - max(x),
        [(0, 0.005)],
        [[0, 1]],
        lambda past: past[-4:] != [[1]] * 4,
    ),
    "pendulum": Plain(
        _pendulum, lambda x: 0.35 - abs(x[0]), [(-1e-4, 1e-4)], [[k / 2 - 2 for k in range(9)]]
    ),
    "pump": Plain(
        lambda x, u, w: [x[0] + 2.2 * u[0] - w[0]],
        lambda x: min(x[0] - 4.9, 25.1 - x[0]),
        [(0, 1.2)],
        [[0, 1]],
        lambda past: len(past) < 3 or past[-2] in (past[-1], past[-3]),
    ),
    "rooms": Plain(
        _rooms, lambda t: min(min(t) - 19, 21 - max(t)), [(-0.01, 0.01)] * 4, [[0, 0.6]] * 4
    ),
}


@cache
def sample(name):
    return load_scenario(SAMPLES / f"{name}.toml")


@cache
def certified(name, method="auto"):
    return synthesize(sample(name), method=method).require()
