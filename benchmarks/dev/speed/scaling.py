"""How time and memory grow with ten times the links."""

import tracemalloc
from collections.abc import Callable, Iterator
from functools import partial

import gymnasium as gym
import numpy as np

from agents import Shield
from benchmarks.dev.speed.figure import Figure, best_seconds, duration
from benchmarks.dev.speed.stepping import Env, max_pressure_run, player
from monoenv.scenario.catalog import load_scenario
from synthesis import Certificate, verify
from synthesis.auto import synthesize

_SMALL, _LARGE = "grid:9x10", "grid:30x30"
_STEPS = 200

Job = Callable[[], object]


def _env(certificate: Certificate, *, shield: bool) -> Env:
    env = gym.make("MonoTraffic-v0", scenario=certificate.scenario)
    return Shield(env, certificate) if shield else env


def _episode(certificate: Certificate, *, shield: bool, random: bool = False) -> Job:
    env = _env(certificate, shield=shield)
    if random:
        shape = (_STEPS, len(certificate.scenario.system.controls))
        return player(env, list(np.random.default_rng(0).integers(2, size=shape)))
    return player(env, max_pressure_run(env, certificate.scenario, _STEPS)[0])


def _verifying(certificate: Certificate) -> Job:
    return partial(verify, certificate)


def _prepared(prepare: Callable[[Certificate], Job], certificate: Certificate) -> tuple[Job, int]:
    """Return a job, and the peak memory of preparing it afresh and running it once."""
    data = certificate.to_data()
    tracemalloc.start()
    try:
        job = prepare(Certificate.from_data(data))
        job()
        return job, tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def scaling() -> Iterator[Figure]:
    tiny, *certificates = (
        synthesize(load_scenario(name)).require() for name in ("grid:1x2", _SMALL, _LARGE)
    )
    _episode(tiny, shield=True)  # loads the kernels, whose memory would flatter the ratio
    for what, prepare, calls in (
        ("Step", partial(_episode, shield=False), _STEPS),
        ("Shielded step, max-pressure", partial(_episode, shield=True), _STEPS),
        ("Shielded step, random", partial(_episode, shield=True, random=True), _STEPS),
        ("Verify", _verifying, 1),
    ):
        jobs, sizes = zip(*(_prepared(prepare, c) for c in certificates), strict=True)
        times = [seconds / calls for seconds in best_seconds(*jobs, repeats=3)]
        for quantity, (small, large), show in (
            ("time", times, duration),
            ("memory", sizes, lambda size: f"{size / 1e6:.3g} MB"),
        ):
            yield Figure(
                f"{what}, 10 × the links: {quantity}",
                large / small,
                *("×", "≤", 15),
                f"{_LARGE}: {show(large)}",
                f"{_SMALL}: {show(small)}",
            )
