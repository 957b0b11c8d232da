"""The shield on other networks, formulas and systems than the paper's."""

import gymnasium as gym
import numpy as np
import pytest
from plain_models import obeys_timing, rho

from agents import Shield, VectorShield
from benchmarks.dev.soak.hostile import Hostile
from benchmarks.dev.soak.networks import certified_network
from monoenv import Scenario, UncertifiedWarning, load_scenario
from monoenv.stl.normal_form import obligations
from monoenv.systems import Choice, Piece, PiecewiseAffineSystem
from synthesis import certify
from synthesis.invariant import InvariantSet

pytestmark = pytest.mark.filterwarnings("error::monoenv.UncertifiedWarning")


def hostile_run(scenario, certificate=None, steps=120, **keywords):
    """Return the states and the applied controls of four hostile policies, and the infos."""
    env = gym.make_vec("MonoTraffic-v0", 4, scenario=scenario, **keywords)
    env, policy = VectorShield(env, certificate), Hostile(scenario, 4, 0)
    infos = [env.reset(seed=0)[1]]
    for _ in range(steps):
        infos.append(env.step(policy.act(infos[-1]["state"]))[4])
    states = np.stack([info["state"] for info in infos], axis=1)
    return states, np.stack([info["applied"] for info in infos[1:]], axis=1), infos[1:]


def least_margin(scenario, states):
    """The least robustness of the requirement, by the recursive definition."""
    signals = dict(zip(scenario.system.state_names, states.T.tolist(), strict=True))
    return min(
        rho(duty.formula, signals, t)
        for duty in obligations(scenario.requirement)
        for t in range(duty.start, len(states) - duty.horizon)
        if duty.end is None or t <= duty.end
    )


@pytest.mark.parametrize("seed", range(8))
def test_generated_networks_keep_their_formula_and_their_timing(seed):
    certificate = certified_network(seed)
    scenario = certificate.scenario
    states, applied, infos = hostile_run(scenario, certificate, demand=("max", "bursty")[seed % 2])
    assert min(least_margin(scenario, run) for run in states) >= -1e-9
    assert any(info["intervened"].any() for info in infos)
    for run in applied:
        for junction, values in zip(scenario.system.junctions, run.T, strict=False):
            assert obeys_timing(values, junction.min_green, junction.clearance)


def test_a_large_grid_is_repaired_locally():
    scenario = load_scenario("grid:10x10")
    _, _, infos = hostile_run(scenario, steps=60, demand="max")
    assert not any(info["cost"].any() for info in infos)
    random = np.array([info["overridden"][0] for info in infos])
    assert 0 < random.mean() < 0.35  # the backup's whole control would change half the lights


def test_a_formula_that_starts_late_binds_only_from_then():
    scenario = load_scenario("grid:1x1").with_spec("G[30,inf] (r0c0_N <= 13)")
    env = Shield(gym.make("MonoTraffic-v0", scenario=scenario, demand="max"))
    env.reset(seed=0)
    queues = [env.step([1])[4]["state"][0] for _ in range(80)]  # always the other phase
    assert max(queues[:29]) > 13 >= max(queues[29:])


def scalar(*pieces, **keywords):
    inputs = (Choice("u", ("only",)),)
    return PiecewiseAffineSystem(("x",), (10.0,), ("w",), pieces, inputs, **keywords)


ON_A_GUARD = scalar(Piece([[0]], E=[[1]], c=[0.1], H=[[1]], h=[0.3]), Piece([[0]], E=[[1]], c=[9]))
UNSTABLE = scalar(Piece([[2]], E=[[1]], c=[-0.3]), clip_at_zero=True)


@pytest.mark.parametrize("system", [ON_A_GUARD, UNSTABLE], ids=["guard", "unstable"])
def test_rounding_cannot_carry_a_run_past_its_bounds(system):
    """In floats 0.1 + 0.2 is above 0.3, and these systems magnify the difference."""
    scenario = Scenario("edge", system, "G (x <= 1)", [0.2], [0.1])
    env = gym.make("MonoSwitched-v0", scenario=scenario, demand="max")
    env = Shield(env, certify(scenario, [], [[0]]))
    env.reset(seed=0)
    assert not any(env.step(0)[4]["cost"] for _ in range(200))


@pytest.mark.parametrize("guard", ["demand", "clause", "memory"])
def test_without_any_one_guard_the_same_policies_violate(guard):
    """The rollout ignores the demand, the congestion clauses, or the formula's memory."""
    scenario = load_scenario("traffic-rush")
    sets = InvariantSet(Shield(gym.make("MonoTrafficRush-v0")).certificate)
    assert not any(info["cost"].any() for info in hostile_run(scenario, sets, demand="max")[2])
    model = sets.model
    if guard == "demand":
        sets.model = model._replace(demand=np.zeros_like(model.demand))
    elif guard == "clause":
        sets.model = model._replace(clause_start=np.zeros_like(model.clause_start))
    else:
        sets.model = model._replace(program=model.program._replace(root=model.program.root[:0]))
    with pytest.warns(UncertifiedWarning):
        infos = hostile_run(scenario, sets, demand="max")[2]
    assert any(info["cost"].any() for info in infos)
    assert not any((info["certified"] & (info["cost"] > 0)).any() for info in infos)
