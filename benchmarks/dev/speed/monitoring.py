"""Offline STL robustness beside RTAMT, if that is installed."""

from collections.abc import Iterator
from importlib.util import find_spec

import numpy as np

from benchmarks.dev.speed.figure import Figure, best_seconds, duration
from monoenv import stl
from monoenv.errors import MonoenvError
from monoenv.numeric import Floats

_VARIABLES = 50
_SAMPLES = 10_000


def _workload() -> tuple[str, dict[str, Floats]]:
    """Return a formula that both tools read alike, and its signals."""
    rng = np.random.default_rng(0)
    names = [f"x{i}" for i in range(_VARIABLES)]
    parts = [
        f"(always[0:5] (({a} <= 30) or (eventually[0:3] (2*{a} + {b} <= 50))))"
        for a, b in zip(names[::2], names[1::2], strict=True)
    ]
    return " and ".join(parts), {name: rng.uniform(0, 40, _SAMPLES) for name in names}


def robustness() -> Iterator[Figure]:
    text, signals = _workload()
    formula, what = stl.parse(text), f"Offline STL robustness, {_VARIABLES} variables"
    calls = 20
    ours = best_seconds(lambda: [formula.robustness(signals) for _ in range(calls)])[0] / calls
    if find_spec("rtamt") is None:
        yield Figure(what, None, "×", "≥", 100, duration(ours), "RTAMT: pip install rtamt")
        return
    import rtamt

    peer = rtamt.StlDiscreteTimeOfflineSpecification()
    for name in signals:
        peer.declare_var(name, "float")
    peer.spec = text
    peer.parse()
    data = {"time": list(range(_SAMPLES))} | {name: x.tolist() for name, x in signals.items()}
    values = formula.robustness(signals)
    expected = [value for _, value in peer.evaluate(data)[: len(values)]]
    if not np.allclose(values, expected, rtol=0, atol=1e-12):
        raise MonoenvError("our robustness differs from RTAMT's")
    (theirs,) = best_seconds(lambda: peer.evaluate(data), repeats=3)
    baseline = f"RTAMT, with equal values: {duration(theirs)}"
    yield Figure(what, theirs / ours, "×", "≥", 100, duration(ours), baseline)
