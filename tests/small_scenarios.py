"""Scenarios small enough to solve by trying every control sequence."""

from itertools import product
from pathlib import Path

import numpy as np

from monoenv.scenario import Scenario
from monoenv.systems import Junction, Link, Movement, TrafficNetwork

PROOFS = Path(__file__).parent / "samples" / "proofs"


def crossing(spec="congestion_free", *, min_green=1, clearance=0, start=None, demand=(2, 1.5)):
    """Two roads meet at a light, and feed a short street that always flows."""
    network = TrafficNetwork(
        (Link("a", 7, 24), Link("b", 6, 20), Link("c", 5, 14, "unsignalised")),
        (Movement("a", "c", 0.8, 0.8), Movement("b", "c", 0.5, 0.5)),
        (Junction("j", {"A": ("a",), "B": ("b",)}, min_green, clearance),),
    )
    return Scenario("crossing", network, spec, [*demand, 0], start)


def sequences(scenario, steps):
    """Every sequence of a system's one choice, timing rules aside."""
    space = scenario.system.controls
    values = np.arange(space.lowest[0], space.highest[0] + 1)
    return [np.array(row)[:, None] for row in product(values, repeat=steps)]
