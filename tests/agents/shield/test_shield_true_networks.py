"""The shield, fed the states of a plain model whose values jump between corners."""

import warnings
from dataclasses import replace

import gymnasium as gym
import pytest
from plain_models import paper_margin
from true_networks import corner_run, hostile_corners

from agents import Shield
from benchmarks.dev.soak.hostile import Hostile
from monoenv import CertificateError, Control, UncertifiedWarning, load_scenario
from synthesis import synthesize

STATED = load_scenario("traffic").with_demand(1.1)
UNSURE = STATED.with_tolerance(turn_ratio=0.05)


def shielded_run(scenario, truth, kind, steps=120):
    """Return the least margin in the plain model, and whether every step was certified."""
    env = Shield(gym.make("MonoTraffic-v0", scenario=scenario, demand="max", true_values="stated"))
    simulator, corners = env.unwrapped.simulator, hostile_corners(truth.system, kind)
    policies, certified = Hostile(scenario, 4, kind), []
    env.reset(seed=0)

    def control(_, x):
        simulator.world.state[0] = x
        if simulator.truth:  # so that the formula remembers the plain model's states too
            corner = next(corners)
            links = zip(corner.links, scenario.system.links, strict=True)
            factors = [true.max_outflow / stated.max_outflow for true, stated in links]
            simulator.truth.block[0, 0] = factors + [m.turn_ratio for m in corner.movements]
        info = env.step(Control(policies.act(x[None].repeat(4, axis=0)).values[kind]))[4]
        certified.append(info["certified"])
        return info["applied"]

    states, margins = zip(*corner_run(scenario, truth.system, control, steps, kind), strict=True)
    formula = (paper_margin(scenario, states[:end]) for end in range(1, steps + 1))
    return min(*margins, *formula), all(certified)


@pytest.mark.parametrize("kind", range(4))
@pytest.mark.parametrize(
    "scenario", [UNSURE, UNSURE.with_demand(0.7).with_tolerance(max_outflow=0.1)], ids=["β", "both"]
)
def test_no_value_in_the_range_breaks_the_formula_behind_the_shield(scenario, kind):
    margin, certified = shielded_run(scenario, scenario, kind)
    assert margin >= -1e-9
    assert certified


def test_a_shield_that_trusts_the_stated_ratios_fails_there():
    assert shielded_run(STATED, STATED, 2)[0] >= -1e-9
    with warnings.catch_warnings(action="ignore", category=UncertifiedWarning):
        assert shielded_run(STATED, UNSURE, 2)[0] < -1e-3


def test_a_certificate_with_no_tolerance_shields_no_scenario_with_one():
    env, stated = gym.make("MonoTraffic-v0", scenario=UNSURE), synthesize(STATED).require()
    for certificate in (stated, replace(stated, scenario=UNSURE)):
        with pytest.raises(CertificateError):
            Shield(env, certificate)
