"""`repair="nearest"`, against brute force: a copy of the shielded env is given every action."""

import math
import os
import pickle
import subprocess
import sys
from copy import deepcopy
from functools import cache
from itertools import product

import gymnasium as gym
import numpy as np
import pytest
from plain_equations import certified, sample
from shielded_networks import judged, round_robin

from agents import Shield, VectorShield
from agents.shield.overrides import nearest_kernels
from agents.shield.overrides.nearest import search_for, timer_of_each
from monoenv import Control, InputError, Scenario, load_scenario
from monoenv.systems import Choice, EquationSystem, Level
from synthesis import InvariantSet, synthesize

STEPS = int(os.environ.get("MONOENV_SHIELDED_STEPS", 120))

pytestmark = pytest.mark.filterwarnings("error::monoenv.UncertifiedWarning")


@cache
def proof_of(name):
    if name == "mixed":
        choices = [Choice("u", (-1, 0, 0.25, 1), 2), Choice("gear", ("low", "mid", "top"))]
        step = {"x": "0.95 * x + 0.3 * u + 0.1 * gear + 0.2 * v + w"}
        system = EquationSystem(
            {"x": (-2, 2)}, step, {"w": (-0.05, 0.1)}, choices, [Level("v", 1, 4, -1)]
        )
        return synthesize(Scenario(name, system, "G (-1 <= x <= 1)")).require()
    if name == "merge":
        return Shield(gym.make("MonoTraffic-v0", scenario="merge")).certificate
    if isinstance(name, int):
        return round_robin(name)
    return certified(*name.split())


def make(proof, **keywords):
    demand = "corners" if proof.scenario.system.signed else "max"
    keywords = {"scenario": proof.scenario, "demand": demand, "max_episode_steps": -1, **keywords}
    return gym.make("MonoSystem-v0", **keywords)


def distance(system, a, b):
    """As the manual defines it."""
    total, choices = 0.0, system.controls.choices
    for choice, one, other in zip(choices, a, b, strict=False):
        if system.signed and not choice.options[0].isalpha():
            numbers = list(map(float, choice.options))
            total += abs(numbers[int(one)] - numbers[int(other)]) / np.ptp(numbers)
        else:
            total += one != other
    for c, level in enumerate(system.controls.levels, len(choices)):
        total += abs(a[c] - b[c]) / (level.maximum - level.minimum)
    return total


def asked_for(env, action):
    """Return what the timing rules leave of an action."""
    env.unwrapped.simulator.request(action)
    return env.unwrapped.simulator.world.control[0].copy()


class Twins:
    """A batch under `repair="replace"`, in which each env tries one control from the same state."""

    def __init__(self, env, controls):
        self._env, self._controls = env, Control(np.array(controls))
        batch = gym.make_vec(
            "MonoSystem-v0", len(controls), scenario=env.certificate.scenario, max_episode_steps=-1
        )
        self._batch = VectorShield(batch, env.certificate)
        self._batch.reset(seed=0)

    def step(self, request):
        """Return the controls that pass, and what "replace" makes of the request."""
        for ours, theirs in zip(*map(self._arrays, (self._batch, self._env)), strict=True):
            ours[:] = theirs
        self._controls.values[0] = request
        info = self._batch.step(self._controls)[4]
        return info["applied"][~info["intervened"]], info["applied"][0]

    @staticmethod
    def _arrays(env):
        guard = env._guard
        own = guard._keeper.memory if hasattr(guard, "_keeper") else guard._state
        return *guard.simulator.world, *own


def compared(name, mode, fine=0, steps=STEPS):
    """Yield at each override the distance of "nearest", of "replace", and of the best action."""
    proof = proof_of(name)
    system, env = (
        proof.scenario.system,
        Shield(make(proof, action_mode=mode), proof, repair="nearest"),
    )
    controls = system.controls
    grid = controls.settings[: len(controls.choices)]
    grid += [np.linspace(v.minimum, v.maximum, fine or v.steps) for v in controls.levels]
    twins = Twins(env, [controls.highest, *product(*grid)])
    env.reset(seed=0), env.action_space.seed(0)
    for step in range(steps):
        if step % 30 > 20 or not step:
            action = env.action_space.sample()
        safe, replaced = twins.step(request := asked_for(env, action))
        before, info = deepcopy(env) if step % 20 == 0 else None, env.step(action)[4]
        assert info["certified"]
        assert not info["cost"]
        if before is not None:
            assert not before.step(Control(info["applied"]))[4]["intervened"]
        if info["intervened"]:
            best = min((distance(system, request, u) for u in safe), default=math.inf)
            yield *(distance(system, request, u) for u in (info["applied"], replaced)), best


@pytest.mark.parametrize(
    ("name", "gains"),
    [
        *(("cruise", True), ("pendulum", True), ("mixed", True), ("rooms cycle", True)),
        *(("pump", False), ("rooms", False), ("merge", True), (1, False), (3, True), (4, False)),
    ],
)
def test_discrete_actions_agree_with_brute_force(name, gains):
    nearest, replaced, best = np.array([*compared(name, "discrete")]).T
    assert nearest == pytest.approx(np.minimum(best, replaced), abs=1e-9)
    assert (nearest < replaced - 1e-9).any() or not gains


@pytest.mark.parametrize("name", ["cruise", "pendulum", "merge"])
def test_a_continuous_input_ends_at_the_edge_of_what_is_safe(name):
    nearest, replaced, best = np.array([*compared(name, "continuous", fine=201)]).T
    assert (nearest <= np.minimum(best, replaced) + 2e-6).all()
    assert (nearest >= np.minimum(best, replaced) - 1 / 200).all()
    assert (nearest < replaced - 0.05).any()


@pytest.mark.parametrize("seed", range(30))
def test_the_search_finds_the_nearest_of_any_safe_controls(seed):
    rng, system = np.random.default_rng(seed), proof_of("mixed").scenario.system
    every = list(product(*system.controls.settings))
    request, backup, *safe = (every[k] for k in rng.permutation(len(every))[: rng.integers(2, 9)])
    space, whole = gym.spaces.MultiDiscrete([4, 3, 4]), (np.array([0, 3]), np.arange(3))
    search = search_for(system, *whole, timer_of_each(system), space, own=True)
    nearest_kernels.start(search, 0, np.array(request), np.array(backup))
    tried = []
    while nearest_kernels.propose(search, system.controls.first_timers()):
        tried.append(tuple(search.trial))
        if tried[-1] in safe:
            nearest_kernels.accept(search)
    assert len(set(tried)) == len(tried)
    least = min(distance(system, request, u) for u in (backup, *safe))
    assert distance(system, request, search.best) == pytest.approx(least)


@pytest.mark.parametrize("mode", ["discrete", "continuous"])
def test_on_a_large_network_it_is_never_farther_than_replace(mode):
    env = Shield(gym.make("MonoTrafficRush-v0", demand="max", action_mode=mode), repair="nearest")
    system, twins, gaps = env.certificate.scenario.system, Twins(env, [[0.0] * 18] * 2), []
    env.reset(seed=0), env.action_space.seed(0)
    for _ in range(100):
        request = asked_for(env, action := env.action_space.sample())
        replaced, info = twins.step(request)[1], env.step(action)[4]
        assert info["certified"]
        assert not info["cost"]
        gaps.append([distance(system, request, u) for u in (info["applied"], replaced)])
    nearest, replaced = np.array(gaps).T
    assert (nearest <= replaced).all()
    assert nearest.sum() < 0.9 * replaced.sum()


def test_the_trials_for_a_large_part_are_few_at_any_size():
    system = load_scenario("grid:6x6").system
    n = len(system.controls)
    whole = np.array([0, n]), np.arange(n)
    search = search_for(system, *whole, timer_of_each(system), gym.spaces.Box(-1, 1), own=True)
    nearest_kernels.start(search, 0, np.zeros(n), system.controls.highest)
    trials = 0
    while nearest_kernels.propose(search, system.controls.first_timers()):
        trials += 1
    assert 24 <= trials <= 72


@pytest.mark.parametrize("seed", range(6))
def test_hostile_policies_break_no_rule_of_the_street(seed):
    assert judged(InvariantSet(round_robin(seed)), repair="nearest") == (0, 0, True)


UNCHECKED = """
import sys, gymnasium as gym
from agents import Shield
from agents.shield import kernels
from agents.shield.equations import kernels as equations
from synthesis import Certificate

proof = Certificate.load(sys.argv[1])

def violations():
    env = gym.make("MonoSystem-v0", scenario=proof.scenario, demand=sys.argv[2])
    env = Shield(env, proof, repair="nearest")
    env.reset(seed=0)
    action = env.action_space.sample() * 0 + int(sys.argv[3])
    return int(sum(env.step(action)[4]["cost"] for _ in range(40)))

def unchecked(check):
    def approach(*given):
        setattr(module, check, lambda *own: max(kept(*own), 0))
        found = searching(*given)
        setattr(module, check, kept)
        return found

    module = equations if proof.scenario.system.signed else kernels
    kept, searching, module._approach = getattr(module, check), module._approach, approach

print(violations())
unchecked("_allows" if proof.scenario.system.signed else "any_backup")
print(violations())
"""


@pytest.mark.parametrize(("name", "demand", "action"), [("merge", "max", 0), ("cruise", "min", 10)])
def test_the_formula_breaks_if_the_search_checks_no_candidate(tmp_path, name, demand, action):
    """Only kernels that are not compiled can have a part taken out."""
    proof_of(name).save(file := tmp_path / "proof.json")
    command = [sys.executable, "-c", UNCHECKED, file, demand, str(action)]
    plain = os.environ | {"NUMBA_DISABLE_JIT": "1"}
    done = subprocess.run(command, env=plain, capture_output=True, text=True, check=True)
    checked, unchecked = map(int, done.stdout.split())
    assert checked == 0 < unchecked


@pytest.mark.parametrize("name", ["merge", "cruise"])
def test_a_batch_decides_as_single_envs_and_a_pickle_goes_on_alike(name):
    proof, options = proof_of(name), {"action_mode": "continuous", "demand": "max"}
    batch = gym.make_vec("MonoSystem-v0", 3, scenario=proof.scenario, **options)
    batch = VectorShield(batch, proof, repair="nearest")
    env = Shield(make(proof, **options), proof, repair="nearest")
    batch.reset(seed=0), env.reset(seed=2), batch.action_space.seed(0)
    overrides = 0
    for step in range(100):
        env = pickle.loads(pickle.dumps(env)) if step == 37 else env
        actions = np.abs(batch.action_space.sample()) * (1 if name == "cruise" else -1)
        infos, info = batch.step(actions)[4], env.step(actions[2])[4]
        assert all(np.array_equal(infos[key][2], value) for key, value in info.items())
        overrides += info["intervened"] * (step > 37)
    assert overrides


def test_around_another_env_it_applies_just_the_float32_that_it_checked():
    def changes(repair):
        inner = gym.make("Pendulum-v1")
        env = Shield(
            inner, model=sample("pendulum"), state=lambda e: e.unwrapped.state, repair=repair
        )
        env.reset(seed=0, options={"x_init": 0.05, "y_init": 0.05})
        for _ in range(60):
            info = env.step(np.array([2], np.float32))[4]
            assert info["certified"]
            assert abs(inner.unwrapped.state[0]) <= 0.35
            assert float(inner.unwrapped.last_u) == env._guard._keeper.world.control[0, 0]
            if info["intervened"]:
                yield 2 - float(inner.unwrapped.last_u)

    nearest, replaced = list(changes("nearest")), list(changes("replace"))
    assert nearest[0] <= replaced[0]
    assert any(change % (1 / 16) for change in nearest)


@pytest.mark.parametrize("repair", ["mask", None, ["nearest"]])
def test_an_unknown_repair_is_refused(repair):
    with pytest.raises(InputError, match=r"unknown repair.*nearest.*action_masks"):
        Shield(gym.make("MonoTraffic-v0"), repair=repair)
