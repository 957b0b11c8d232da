"""Run hostile policies against the shield, and watch for violations and for growth in memory."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import gymnasium as gym
import numpy as np
import psutil
from gymnasium.vector import VectorEnv

from agents import VectorShield
from agents.shield.base import Repair
from benchmarks.dev.soak.hostile import Hostile
from benchmarks.dev.soak.networks import certified_network
from monoenv.scenario import Scenario

_ENVS = 16
_ROUNDS = 20
_ALLOWED_GROWTH_MB = 4.0  # the allocator's own noise


@dataclass(frozen=True)
class SoakResult:
    """What a soak run saw.

    Attributes:
        covered: How many of the networks have tolerances, red limits, and lost time.
        uncertified: Steps at which the shield did not vouch for the run.
        unshielded_share: The share of violating steps in a short run with no shield.
        growth_mb: The rise in resident memory between the first round's end and the last's.
    """

    steps: int
    networks: int
    covered: dict[str, int]
    violations: int
    uncertified: int
    interventions: int
    unshielded_share: float
    growth_mb: float

    @property
    def passed(self) -> bool:
        return not self.violations and not self.uncertified and self.growth_mb < _ALLOWED_GROWTH_MB


def _env(scenario: Scenario, seed: int) -> VectorEnv[Any, Any, Any]:
    """Episodes never end, so that nothing hides a slow drift. True values jump between corners.

    Every other network has continuous actions, among which the nearest safe one is bisected for.
    """
    mode = "continuous" if seed % 2 else "discrete"
    options: dict[str, Any] = {"true_values": "corners", "action_mode": mode}
    return gym.make_vec("MonoTraffic-v0", _ENVS, scenario=scenario, max_episode_steps=-1, **options)


class _Attack:
    def __init__(self, env: VectorEnv[Any, Any, Any], scenario: Scenario, seed: int) -> None:
        self._env, self._policy = env, Hostile(scenario, _ENVS, seed)
        self._states = env.reset(seed=seed)[1]["state"]
        self.violations = self.uncertified = self.interventions = 0

    def advance(self, steps: int) -> None:
        for _ in range(steps):
            info = self._env.step(self._policy.act(self._states))[4]
            self._states = info["state"]
            self.violations += int(np.count_nonzero(info["cost"]))
            if "certified" in info:
                self.uncertified += _ENVS - int(np.count_nonzero(info["certified"]))
                self.interventions += int(np.count_nonzero(info["intervened"]))


def soak(
    steps: int,
    networks: int,
    seed: int = 0,
    progress: Callable[[float], None] = lambda _: None,
    repair: Repair = "replace",
) -> SoakResult:
    """Take at least `steps` shielded steps with demand at its bound, over generated networks."""
    runs, unshielded, trial = [], 0, 100
    covered = dict.fromkeys(("tolerances", "red limits", "lost time"), 0)
    for own_seed in range(seed, seed + networks):
        certificate = certified_network(own_seed)
        scenario = certificate.scenario
        covered["tolerances"] += scenario.system.uncertain
        covered["red limits"] += bool(scenario.system.controls.lights)
        covered["lost time"] += bool(scenario.system.controls.costly)
        shielded = VectorShield(_env(scenario, own_seed), certificate, repair=repair)
        runs.append(_Attack(shielded, scenario, own_seed))
        bare = _Attack(_env(scenario, own_seed), scenario, own_seed)
        bare.advance(trial)
        unshielded += bare.violations

    each, resident = math.ceil(steps / (_ROUNDS * networks * _ENVS)), []
    for done in range(1, _ROUNDS + 1):
        for run in runs:
            run.advance(each)
        resident.append(psutil.Process().memory_info().rss)
        progress(done / _ROUNDS)
    return SoakResult(
        steps=each * _ROUNDS * networks * _ENVS,
        networks=networks,
        covered=covered,
        violations=sum(run.violations for run in runs),
        uncertified=sum(run.uncertified for run in runs),
        interventions=sum(run.interventions for run in runs),
        unshielded_share=unshielded / (trial * networks * _ENVS),
        growth_mb=(resident[-1] - resident[0]) / 2**20,
    )
