"""The shield near capacity. Its effort is counted in simulated steps, and never timed."""

import gymnasium as gym
import numpy as np
import pytest
from shielded_networks import judged, round_robin

from agents import Shield, make_policy
from agents.shield import tables
from agents.shield.kernels import OVERRUN
from benchmarks.dev.speed.cities import eight_phase_grid
from synthesis import InvariantSet, certify


@pytest.mark.parametrize("seed", range(4))
def test_a_shield_deep_in_debt_is_as_safe(seed):
    sets, overruns = InvariantSet(round_robin(seed)), np.random.default_rng(seed)

    def indebt(guard):
        guard._state.status[:, OVERRUN] = 10 ** overruns.uniform(3, 7, 4)

    assert judged(sets, tamper=indebt) == (0, 0, True)


def test_refusals_keep_to_their_budget_and_a_good_policy_is_left_alone(monkeypatch):
    scenario = eight_phase_grid(2, None).with_demand(1.7)
    certificate = certify(scenario, [], [[phase] * 4 for phase in (0, 0, 0, 0, 1, 1, 1, 1, 2, 3)])
    desks, workspace_for = [], tables.workspace_for
    monkeypatch.setattr(
        "agents.shield.guard.workspace_for",
        lambda sets: desks.append(workspace_for(sets)) or desks[-1],
    )
    monkeypatch.setattr(tables, "_ALLOWED_TERMS", 0)

    def run(name, allowance):
        monkeypatch.setattr(tables, "_ALLOWED_STEPS", allowance)
        env = Shield(gym.make("MonoTraffic-v0", scenario=scenario, demand="max"), certificate)
        policy, spent, overridden = make_policy(name, scenario, certificate), 0, 0
        policy.reset([0])
        observation, info = env.reset(seed=0)
        for _ in range(200):
            observation, *_, info = env.step(policy.act(observation[None], info["state"][None]))
            assert info["certified"] and not info["cost"]
            spent, overridden = spent + desks[-1].work.spent[0], overridden + info["intervened"]
        return spent / 200, overridden

    assert run("random", 60)[0] < 1.5 * 60 < run("random", 10**6)[0]
    assert run("max-pressure", 60)[1] == 0
