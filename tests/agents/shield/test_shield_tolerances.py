"""The shield under tolerances, on networks whose values keep jumping between their corners."""

import gymnasium as gym
import numpy as np
import pytest
from plain_models import congestion_margin, traffic_step
from shielded_networks import round_robin
from true_networks import corner_run, corners, with_tolerances

from agents import Shield
from benchmarks.dev.soak.hostile import KINDS, Hostile
from monoenv import Control, NetworkBuilder, load_scenario
from synthesis import InvariantSet, certify, synthesize

pytestmark = pytest.mark.filterwarnings("ignore::monoenv.UncertifiedWarning")


def judged(sets, kind, steps):
    """Count the steps that congest, and those not certified. The plain model sets every state."""
    scenario = sets.certificate.scenario
    env = Shield(gym.make("MonoTraffic-v0", scenario=scenario, demand="max"), sets)
    policy, certified = Hostile(scenario, len(KINDS), 0), [env.reset(seed=0)[1]["certified"]]

    def control_at(_, x):
        env.unwrapped.simulator.world.state[0] = x
        info = env.step(Control(policy.act(np.tile(x, (len(KINDS), 1))).values[kind]))[4]
        certified.append(info["certified"])
        return info["applied"]

    run = corner_run(scenario, scenario.system, control_at, steps, seed=kind)
    return sum(margin < -1e-9 for _, margin in run), certified.count(False)


def ignoring_tolerances(certificate):
    sets = InvariantSet(certificate)
    sets.model = sets.model._replace(dynamics=sets.model.dynamics._replace(spread=None))
    return sets


@pytest.mark.parametrize("seed", range(6))
def test_hostile_policies_congest_no_network_in_the_range(seed):
    sets = InvariantSet(round_robin(seed, with_tolerances))
    assert [judged(sets, kind, 60) for kind in range(len(KINDS))] == [(0, 0)] * len(KINDS)


@pytest.mark.parametrize("tolerance", [{"turn_ratio": 0.05}, {"max_outflow": 0.1}])
def test_the_papers_network_congests_only_if_the_shield_ignores_its_tolerances(tolerance):
    scenario = load_scenario("traffic").with_spec("G congestion_free").with_demand(1.1)
    certificate = synthesize(scenario.with_tolerance(**tolerance), method="search").require()
    kind = KINDS.index("anti-pressure")
    assert judged(InvariantSet(certificate), kind, 150) == (0, 0)
    assert judged(ignoring_tolerances(certificate), kind, 150)[0] > 0


def test_the_boxes_grow_and_map_into_each_other_at_every_corner():
    builder = NetworkBuilder()
    for link, demand in (("a", 3), ("b", 2), ("c", 0.5)):
        builder.link(link, 10, 40, demand=demand)
    builder.movement("a", "c", 0.5)
    builder.movement("b", "c", 0.3)
    builder.junction("first", {"a": ["a"], "b": ["b", "c"]}, lost_time=0.1)
    scenario = builder.scenario("merge").with_tolerance(turn_ratio=0.1, max_outflow=0.1)
    certificate = certify(scenario, [], [[0], [1]])
    boxes = InvariantSet(certificate).corners
    assert boxes.sum() > 2 * certificate.bounds[len(certificate.prefix) : -1].sum()
    for network in corners(scenario.system):
        for k, box in enumerate(boxes):
            control, before = certificate.cycle[k], certificate.cycle[1 - k]
            after = traffic_step(network, box, control, scenario.demand_bound, before)[0]
            assert (after <= boxes[1 - k] + 1e-9).all()
            assert congestion_margin(network, box) >= -1e-9
