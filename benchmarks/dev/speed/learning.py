"""What the shield adds to the time of training."""

import tempfile
from collections.abc import Iterator
from functools import partial

from agents.runs.settings import tuned
from benchmarks.dev.speed.figure import Figure, best_seconds, duration
from monoenv.scenario.catalog import load_scenario
from synthesis.auto import synthesize

_STEPS = 50_000  # the start of training, when the policy is nearly random and most often refused


def training() -> Iterator[Figure]:
    from agents.training.training import train  # imports torch

    scenario = load_scenario("traffic-rush")
    certificate = synthesize(scenario).require()

    def job(shield: bool, steps: int = _STEPS) -> None:
        with tempfile.TemporaryDirectory() as folder:
            settings = tuned("ppo", steps=steps, shield=shield)
            train(scenario, folder, settings, certificate=certificate if shield else None)

    job(True, 1)  # compiles, and imports what torch loads late
    with_it, without = best_seconds(partial(job, True), partial(job, False), repeats=7)
    yield Figure(
        f"PPO behind the shield, rush, the first {_STEPS:,} steps",
        with_it / without,
        *("×", "≤", 1.3),
        duration(with_it),
        f"no shield: {duration(without)}",
    )
