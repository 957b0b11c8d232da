from itertools import groupby

import pytest

from agents import evaluate, make_policy
from agents.policies.holding import HOLDS, HoldingPressure
from agents.seeds import episode_seeds
from monoenv import NetworkBuilder


def crossing(**rules):
    builder = NetworkBuilder().link("a", 10, 300, demand=7).link("b", 10, 300, demand=6)
    return builder.junction("J", {"A": ["a"], "B": ["b"]}, **rules).scenario("crossing")


@pytest.mark.parametrize("rules", [{}, {"lost_time": 0.5}, {"clearance": 2, "min_green": 2}])
def test_a_phase_is_green_for_its_hold_and_may_then_go_on(rules):
    applied = evaluate(HoldingPressure(crossing(**rules), 3), crossing(**rules), [0]).trace[
        "applied"
    ]
    greens = [len(list(run)) for phase, run in groupby(applied[:, 0]) if phase >= 0][:-1]
    assert min(greens) == 3 < max(greens)


def test_a_hold_of_one_is_max_pressure():
    scenario = crossing(lost_time=0.5)
    ours, plain = (
        evaluate(p, scenario, [0, 1]) for p in (HoldingPressure(scenario, 1), "max-pressure")
    )
    assert (ours.episodes["delay"] == plain.episodes["delay"]).all()


def test_the_hold_is_the_best_on_the_tuning_seeds():
    scenario, seeds = crossing(lost_time=0.8), episode_seeds("tuning", 5)
    delays = {
        h: evaluate(HoldingPressure(scenario, h), scenario, seeds).means()["delay"] for h in HOLDS
    }
    assert make_policy("max-pressure-tuned", scenario).hold == min(delays, key=delays.get) > 1
