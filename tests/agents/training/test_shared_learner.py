import json
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from agents import evaluate, train, tuned
from agents.environments import vector_env
from agents.shared.weights import PRETRAINED, parts_of, read_weights
from agents.training.arrivals import VariedDemand
from monoenv import InputError, NetworkBuilder, load_scenario

SAMPLES = Path(__file__).parents[2] / "samples"
SHORT = tuned("shared", steps=240, envs=8, hyperparameters={"n_steps": 4, "batch_size": 8})


def crossing(**rules):
    builder = NetworkBuilder()
    for name, demand in {"a": 2.5, "b": 1.5, "c": 0.2}.items():
        builder.link(name, 10, 30, demand=demand)
    builder.junction("J", {name: [name] for name in "abc"}, **rules)
    return builder.scenario("crossing", episode_steps=40)


def weights(folder):
    return np.concatenate([a.ravel() for a in read_weights(folder / "weights.npz").values()])


def test_it_learns_to_hold_a_phase_where_a_change_costs_time(tmp_path):
    scenario = crossing(clearance=2).with_demand(1.5)
    for name, steps in {"begun": 1, "trained": 40_000}.items():
        train(scenario, tmp_path / name, tuned("shared", steps=steps, envs=64, shield=False))
    begun, trained, greedy = (
        evaluate(policy, scenario, range(5), demand="max").means()["delay"]
        for policy in (tmp_path / "begun", tmp_path / "trained", "max-pressure")
    )
    assert trained < min(0.9 * begun, greedy)


def test_training_breaks_the_red_limit_only_without_the_shield(tmp_path):
    scenario = crossing(lost_time=0.3, max_red=5)
    on, off = (
        train(scenario, tmp_path / str(s), tuned("shared", steps=4000, envs=32, shield=s))
        for s in (True, False)
    )
    assert on.violations == 0 < on.interventions
    assert off.violations > 0 == off.interventions


@pytest.mark.filterwarnings("ignore:Resuming")
def test_one_seed_gives_one_set_of_weights_on_two_scenarios_however_it_is_stopped(
    tmp_path, monkeypatch
):
    monkeypatch.setattr("agents.training.checkpoints.INTERVAL", 0)
    both = [replace(load_scenario("merge"), episode_steps=7), crossing(lost_time=0.3)]
    whole = train(both, tmp_path / "whole", SHORT)
    for stop in (50, 170):

        def watch(done, stop=stop):
            if done >= stop:
                raise KeyboardInterrupt

        with pytest.raises(KeyboardInterrupt):
            train(both, tmp_path / "broken", SHORT, progress=watch)
    with pytest.raises(InputError, match="number of scenarios"):
        train(both[0], tmp_path / "broken", SHORT)
    seen = []
    resumed = train(both, tmp_path / "broken", SHORT, progress=seen.append)
    assert seen[0] > 100
    assert (resumed.curve, resumed.interventions) == (whole.curve, whole.interventions)
    assert (weights(tmp_path / "broken") == weights(tmp_path / "whole")).all()
    train(both, tmp_path / "other", SHORT, seed=1)
    assert (weights(tmp_path / "other") != weights(tmp_path / "whole")).any()


def test_a_run_from_one_network_starts_another_and_runs_on_a_third(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert (
        cli("train", "merge", "grid:1x2", "--start", "pretrained", "--steps", 1, "-o", "a")[0] == 0
    )
    assert cli("train", "grid:2x2", "--start", "a", "--steps", 1, "-o", "b")[0] == 0
    shipped = np.concatenate(
        [array.ravel() for array in parts_of(read_weights(PRETRAINED))[0].values()]
    )
    assert abs(weights(Path("b")) - shipped).max() < 0.1 < abs(shipped).mean()
    code, out, _ = cli("eval", "b", "--scenario", "traffic-rush", "--episodes", 2, "--json")
    assert (code, json.loads(out)["violations"], json.loads(out)["policy"]) == (0, 0, "b+shield")


def test_a_version_2_run_folder_opens_and_knows_its_own_run(cli, tmp_path):
    folder = shutil.copytree(SAMPLES / "run-v2-shared", tmp_path / "run")
    code, out, _ = cli("eval", folder, "--episodes", 2, "--json")
    assert (code, json.loads(out)["delay"]) == (0, pytest.approx(6.92, abs=1e-4))
    scenarios = folder / "scenario.toml", folder / "scenario-2.toml"
    code, _, err = cli("train", *scenarios, "--config", folder / "config.toml", "-o", folder)
    assert code == 0
    assert "finished" in err


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("switched --algo shared", "needs a traffic network"),
        ("merge merge --algo ppo", "cannot train on 2 scenarios"),
        ("merge --algo ppo --start pretrained", "only shared"),
        ("merge --start nowhere", "nowhere"),
        (f"merge --start {SAMPLES / 'run-v1'}", "run folder of shared"),
        ("merge --algo shared --reward robustness", "delay"),
        ("towns:0 --algo shared", "from 1 to"),
        ("towns:x --algo shared", "towns:NUMBER"),
    ],
)
def test_what_cannot_be_trained_is_refused_and_leaves_nothing(words, cause, cli, tmp_path):
    code, _, err = cli("train", *words.split(), "-o", tmp_path / "run")
    assert code == 2
    assert cause in " ".join(err.split())
    assert not (tmp_path / "run").exists()


@pytest.mark.parametrize("bounded", [True, False])
def test_varied_demand_passes_its_bound_only_if_it_may(bounded):
    scenario = load_scenario("grid:2x2")
    env = vector_env(scenario, 12, demand=VariedDemand(scenario.demand_bound, bounded=bounded))
    before, arrivals = env.reset(seed=0)[1]["state"], []
    for _ in range(100):
        info = env.step(np.zeros((12, 4)))[4]
        flows = env.unwrapped.simulator.world.flow
        arrivals.append((info["state"] - before + flows)[:, scenario.demand_bound > 0] / 6)
        before = info["state"]
    assert (np.max(arrivals) < 1 + 1e-9) == bounded
    means = np.mean(arrivals, axis=0)
    assert 0.25 < means.min() < 0.5 < 0.9 < means.max()
