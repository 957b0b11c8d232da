"""Systems from equations: the time to a proof, its growth, and the cost of the shield."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import gymnasium as gym

from agents import Shield
from benchmarks.dev.speed.figure import Figure, best_seconds, duration
from benchmarks.dev.speed.processes import synth_and_verify
from benchmarks.dev.speed.stepping import player, random_actions
from monoenv import Scenario, load_scenario
from synthesis import Certificate, synthesize, verify

_SYSTEMS = ("rooms", "pump", "epidemic", "cruise", "pendulum")
_SMALL, _LARGE = "rooms:1000", "rooms:10000"
_STEPS, _LARGE_STEPS = 5_000, 200


def _proved(scenario: Scenario) -> None:
    """Search on a new copy of a scenario, and read and verify the result, with nothing cached."""
    found = synthesize(replace(scenario)).require()
    verify(Certificate.from_data(found.to_data()))


def _step(name: str, steps: int) -> Iterator[Figure]:
    """The bare env always acts at random: a stuck one leaves the ranges, where steps are slow."""
    scenario = load_scenario(name)
    bare, inner = (gym.make("MonoSystem-v0", scenario=scenario) for _ in range(2))
    guarded, drawn = Shield(inner), random_actions(bare.action_space, steps)
    agents: dict[str, list[Any]] = {"random": drawn, "stuck": [0 * drawn[0]] * steps}
    for agent, actions in agents.items() if name == _LARGE else [("random", drawn)]:
        with_it, without = best_seconds(player(guarded, actions), player(bare, drawn), repeats=5)
        ours, baseline = duration(with_it / steps), f"bare step: {duration(without / steps)}"
        what = f"Shielded step, {name}, {agent} actions"
        yield Figure(what, with_it / without, "×", "≤", 3, ours, baseline)


def equations() -> Iterator[Figure]:
    synthesize(_SYSTEMS[0])  # so that no process below has kernels to compile
    for name in _SYSTEMS:
        yield next(synth_and_verify(name, seconds=10, gigabytes=1))
    yield from synth_and_verify(_LARGE, seconds=60, gigabytes=1)
    jobs = (partial(_proved, load_scenario(name)) for name in (_SMALL, _LARGE))
    small, large = best_seconds(*jobs, repeats=3)
    times = f"{_LARGE}: {duration(large)}", f"{_SMALL}: {duration(small)}"
    yield Figure("Synth and verify, 10 × the rooms: time", large / small, "×", "≤", 15, *times)
    for name in (*_SYSTEMS, _LARGE):
        yield from _step(name, _LARGE_STEPS if name == _LARGE else _STEPS)
