"""Lost time and red limits in the env, against the plain model."""

from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest
from plain_models import congestion_margin, overdue, traffic_step, waits_after
from small_networks import small_network, with_street_rules

import monoenv
from monoenv import CertificateError, InputError, NetworkBuilder
from monoenv.numeric import exact
from monoenv.systems import Junction
from synthesis import certify, solve_bounded


def crossing(side=1, **rules):
    builder = NetworkBuilder().link("main", 10, 900, demand=9).link("side", 10, 900, demand=side)
    return builder.junction("A", {"EW": ["main"], "NS": ["side"]}, **rules).scenario("crossing")


def started(scenario, state=None, **options):
    env = gym.make("MonoTraffic-v0", scenario=scenario, **{"demand": "max", **options})
    env.reset(seed=0, options={"state": state})
    return env


def test_time_is_lost_only_where_a_green_begins():
    env = started(crossing(lost_time=0.3), [100, 100])
    served = [env.step([phase])[4]["throughput"] for phase in (0, 0, 0, 1, 0, 1, 1)]
    assert served == [7, 10, 10, 7, 7, 7, 10]


@pytest.mark.parametrize("solver", ["highs", "glpk"])
@pytest.mark.parametrize(("link", "left"), [("slip", 10), ("main", 13)])
def test_at_step_0_env_checker_and_milp_spare_only_a_link_that_is_never_red(link, left, solver):
    builder = NetworkBuilder().link("slip", 10, 90).link("main", 10, 90).link("side", 10, 90)
    builder.junction("A", {"EW": ["slip", "main"], "NS": ["slip", "side"]}, lost_time=0.3)
    world = replace(builder.scenario("slip"), initial_state=[20, 20, 0])
    assert started(world).step([0])[4]["state"][world.system.index[link]] == left
    kept, missed = (
        world.with_spec(f"G[1,1] ({link} <= {most})", once=True) for most in (left, left - 0.01)
    )
    certify(kept, [[0]], [])
    with pytest.raises(CertificateError):
        certify(missed, [[0]], [])
    best = solve_bounded(missed, objective="robustness", solver=solver)
    assert (best.status, best.objective) == ("infeasible", pytest.approx(-0.01))
    assert solve_bounded(kept, solver=solver).reason.startswith(solver)


def test_a_link_that_gives_way_keeps_the_smaller_of_its_two_limits():
    builder = NetworkBuilder().link("left", 10, 900)
    phases = {"both": ["left"], "arrow": ["left"], "cross": []}
    builder.junction("A", phases, lost_time=0.3, giving_way={"both": {"left": 0.4}})
    env = started(builder.scenario("turn"), [100])
    assert [env.step([phase])[4]["throughput"] for phase in (0, 0, 1, 2, 1)] == [4, 4, 10, 0, 7]


def test_the_red_clock_runs_only_while_something_waits():
    waiting, empty = (started(crossing(side, max_red=3)) for side in (1, 0))
    steps = [waiting.step([phase]) for phase in (0, 0, 0, 0, 0, 1)]
    assert [step[4]["cost"] for step in steps] == [0, 0, 0, 1, 1, 0]
    assert [step[1] for step in steps[3:5]] == [-1, -2]
    card = monoenv.describe(waiting)
    at = next(entry.index for entry in card.observation if entry.name == "side red")
    assert [step[0][at] for step in steps] == pytest.approx([1 / 3, 2 / 3, 1, 1.25, 1.4, 0])
    assert all(step[0] in waiting.observation_space for step in steps)
    assert not any(empty.step([0])[4]["cost"] for _ in range(9))


@pytest.mark.parametrize("seed", range(20))
def test_random_runs_match_the_plain_model(seed):
    scenario = with_street_rules(small_network(seed, junctions=2, meter=seed % 2), seed)
    network, env, w = scenario.system, started(scenario), scenario.demand_bound
    env.action_space.seed(seed)
    x, before, waits = scenario.initial_state, None, {}
    for _ in range(60):
        info = env.step(env.action_space.sample())[4]
        u, expected = info["applied"], traffic_step(network, x, info["applied"], w, before)[0]
        assert info["state"] == pytest.approx(expected)
        assert network.simulate(x, u, w, before=before)[0][1] == pytest.approx(expected)
        if congestion_margin(network, x) >= 0:
            rows = ([exact(value) for value in row] for row in (x, u, w))
            after = np.array(network.exact_step_after(before, *rows), float)
            assert after == pytest.approx(expected)
        x, before, waits = info["state"], u, waits_after(network, waits, u, info["state"])
        margin, late = congestion_margin(network, x), overdue(network, waits)
        assert info["robustness"] == pytest.approx(min(margin, -late) if late else margin)


@pytest.mark.parametrize(
    ("rules", "message"),
    [
        ({"lost_time": 1}, "lost_time is a share of a step"),
        ({"lost_time": -0.1}, "lost_time"),
        ({"max_red": 0}, "max_red"),
        ({"max_red": 2.5}, "max_red"),
        ({"lights": {"walk": []}}, "no phase serves the light 'walk'"),
        ({"lights": {"walk": ["SN"]}}, "light 'walk'.*'SN'"),
        ({"lights": {"walk": "NS"}}, "light 'walk'"),
        ({"giving_way": {"SN": {"a": 0.5}}}, "giving_way.*'SN'"),
        ({"giving_way": {"NS": {"a": 0.5}}}, "does not serve it"),
        ({"giving_way": {"EW": {"a": 0}}}, "link 'a'"),
        ({"giving_way": {"EW": {"a": 1.5}}}, "at most 1"),
    ],
)
def test_wrong_rules_are_refused_by_name(rules, message):
    with pytest.raises(InputError, match=f"junction 'A'.*{message}|{message}.*junction 'A'"):
        Junction("A", {"EW": ("a",), "NS": ()}, **rules)
