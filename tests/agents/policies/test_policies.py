import json
from dataclasses import replace

import numpy as np
import pytest

from agents import evaluate, make_policy
from agents.seeds import episode_seeds
from benchmarks import Experiment, run_experiment
from monoenv import CertificateError, InputError, load_scenario
from synthesis import synthesize

TRAFFIC = load_scenario("traffic")


def pressure(network, x, link):
    onward = (m for m in network.movements if m.source == link)
    return x[link] - sum(m.turn_ratio * x[m.target] for m in onward)


def test_max_pressure_takes_the_phase_of_largest_pressure():
    network, policy = TRAFFIC.system, make_policy("max-pressure", TRAFFIC)
    states = np.random.default_rng(0).uniform(0, 30, (20, len(network.links)))
    policy.reset(range(20))
    actions = policy.act(None, states)
    for state, action in zip(states, getattr(actions, "values", actions), strict=True):
        x = dict(zip((link.id for link in network.links), state, strict=True))
        for junction, chosen in zip(network.junctions, action, strict=False):
            sums = [sum(pressure(network, x, k) for k in ks) for ks in junction.phases.values()]
            assert sums[int(chosen)] == pytest.approx(max(sums))


def test_the_measures_of_table_3(table3):
    short = replace(TRAFFIC, episode_steps=41)
    found = evaluate(make_policy("timetable", short, table3), short, [0], demand="max").means()
    assert 41 * found["delay"] == pytest.approx(4290.0935, abs=1e-4)
    assert (found["violations"], found["least_robustness"]) == (0, pytest.approx(1))


@pytest.mark.parametrize("name", ["random", "longest-queue"])
def test_an_episode_depends_on_its_seed_and_not_on_its_batch(name):
    together = evaluate(name, TRAFFIC, [5, 6]).episodes["delay"]
    assert together[0] != together[1] == evaluate(name, TRAFFIC, [6]).episodes["delay"][0]


def test_a_factory_makes_a_fresh_function_for_each_episode():
    def alternate():
        clock = iter(range(1000))
        return lambda observation: next(clock) % 2

    ours = evaluate(alternate, "switched", [0, 1], demand="max").episodes
    assert not ours["violations"].any()
    assert evaluate(lambda: lambda observation: 0, "switched", [0]).means()["violations"] > 0


def test_the_timetable_is_the_same_in_eval_and_in_an_experiment(cli, tmp_path):
    experiment = Experiment(
        "x", "switched", {"timetable": "timetable"}, episodes=3, demands=("own",)
    )
    (row,) = run_experiment(experiment, tmp_path, workers=1, report=False)["rows"]
    found = json.loads(
        cli("eval", "timetable", "--scenario", "switched", "--episodes", 3, "--json")[1]
    )
    assert found["delay"] == pytest.approx(row["delay_mean"])
    first = make_policy("timetable", "switched", synthesize("switched").require())
    assert found["delay"] < evaluate(first, "switched", episode_seeds("test", 3)).means()["delay"]


def test_a_timetable_is_refused_from_a_start_that_it_does_not_cover(table3):
    with pytest.raises(CertificateError, match="start"):
        make_policy("timetable", replace(TRAFFIC, initial_state={"x1": 39}), table3)


@pytest.mark.parametrize(
    ("policy", "cause"),
    [
        ("maxpressure", "max-pressure"),
        ("no_such_module:make", "cannot import"),
        ("json:nothing", "no function"),
        (lambda observation: 0, "asks for 'observation'"),
        ("max-pressure", "traffic"),
    ],
)
def test_what_is_no_policy_is_refused(policy, cause):
    with pytest.raises(InputError, match=cause):
        make_policy(policy, "switched")
