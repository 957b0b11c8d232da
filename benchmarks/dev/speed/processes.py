"""Figures that need a new process: starting up, and certifying from the command line."""

import contextlib
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import psutil

from benchmarks.dev.speed.figure import Figure, duration
from monoenv.errors import MonoenvError

_FIRST_STEP = """
import gymnasium as gym, monoenv
env = gym.make("MonoTraffic-v0")
env.reset(seed=0)
env.step(env.action_space.sample())
"""
_FIRST_SHIELDED_STEP = """
import gymnasium as gym, monoenv, agents
env = agents.Shield(gym.make("MonoTrafficRush-v0"))
env.reset(seed=0)
env.step(env.action_space.sample())
"""


def _run(*arguments: str, **variables: str) -> tuple[float, int]:
    """Run Python, and return the seconds that it took and the most memory that it was seen with."""
    start, peak = time.perf_counter(), 0
    command, environment = [sys.executable, *arguments], os.environ | variables
    with psutil.Popen(command, stdout=subprocess.DEVNULL, env=environment) as process:
        try:
            while process.poll() is None:
                with contextlib.suppress(psutil.NoSuchProcess):
                    peak = max(peak, process.memory_info().rss)
                time.sleep(0.005)
        except KeyboardInterrupt:
            with contextlib.suppress(psutil.NoSuchProcess):
                process.terminate()
            raise
        if process.wait():
            raise MonoenvError(f"python {' '.join(arguments)} failed")
    return time.perf_counter() - start, peak


def startup() -> Iterator[Figure]:
    seconds = min(_run("-c", _FIRST_STEP)[0] for _ in range(4))
    yield Figure("Warm import, gym.make and first step", seconds, "s", "≤", 2)
    pairs = []
    for _ in range(3):
        with tempfile.TemporaryDirectory() as cache:
            caches = {"NUMBA_CACHE_DIR": cache, "MONOENV_CACHE": cache}
            start = partial(_run, "-c", _FIRST_SHIELDED_STEP, **caches)
            pairs.append((start()[0], start()[0]))
    cold, warm = map(min, zip(*pairs, strict=True))
    what = "First shielded step, rush, with an empty cache"
    yield Figure(what, cold / warm, "×", "≤", 10, duration(cold), f"warm start: {duration(warm)}")


def synth_and_verify(name: str, *, seconds: float, gigabytes: float) -> Iterator[Figure]:
    with tempfile.TemporaryDirectory() as folder:
        path = str(Path(folder) / "certificate.json")
        synth = _run("-m", "monoenv", "synth", name, "-o", path)
        verify = _run("-m", "monoenv", "verify", path)
    what, parts = f"{name}, synth and verify", f"{duration(synth[0])} + {duration(verify[0])}"
    yield Figure(f"{what}: time", synth[0] + verify[0], "s", "≤", seconds, parts)
    yield Figure(f"{what}: memory", max(synth[1], verify[1]) / 1e9, "GB", "≤", gigabytes)


def large_grid() -> Iterator[Figure]:
    return synth_and_verify("grid:30x30", seconds=60, gigabytes=2)
