import json
import sys
from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest
import quick_bench
import torch
from sb3_contrib import RecurrentPPO

from agents import evaluate, make_policy
from agents.seeds import episode_seeds
from benchmarks import Experiment, run_experiment
from monoenv import InputError, load_scenario

SEEDS = episode_seeds("test", 2)


@pytest.fixture(scope="module")
def model():
    """A network of one cell, whose sign flips at each step and picks the action."""
    network = {"lstm_hidden_size": 1, "net_arch": []}
    made = RecurrentPPO("MlpLstmPolicy", gym.make("MonoSwitched-v0"), policy_kwargs=network)
    cell = made.policy.lstm_actor
    for weights in made.policy.parameters():
        weights.data.zero_()
    cell.bias_hh_l0.data = torch.tensor([10.0, -10.0, 1.0, 10.0])
    cell.weight_hh_l0.data[2] = -10.0
    made.policy.action_net.weight.data = torch.tensor([[1.0], [-1.0]])
    return made


@pytest.fixture(scope="module")
def path(model, tmp_path_factory):
    model.save(file := tmp_path_factory.mktemp("recurrent") / "lstm.zip")
    return file


def delay(model, seed, remember=True, steps=None):
    """The mean delay of an episode, by the loop that sb3-contrib documents."""
    env, state, delays, over = gym.make("MonoSwitched-v0", steps), None, [], False
    observation, _ = env.reset(seed=seed)
    while not over:
        start = np.array([not (delays and remember)])
        action, state = model.predict(observation, state, start, deterministic=True)
        observation, _, _, over, info = env.step(action)
        delays.append(info["delay"])
    return np.mean(delays)


@pytest.fixture(scope="module")
def delays(model):
    found = [delay(model, seed) for seed in SEEDS]
    assert found[0] != pytest.approx(delay(model, SEEDS[0], remember=False), rel=0.01)
    return found


def test_a_recurrent_model_remembers_within_an_episode_and_not_beyond(model, path, delays):
    for source in (path, lambda: model):
        policy = make_policy(source, "switched")
        evaluate(policy, replace(load_scenario("switched"), episode_steps=3), SEEDS[:1])
        assert evaluate(policy, "switched", SEEDS[:1]).means()["delay"] == pytest.approx(delays[0])
        assert evaluate(policy, "switched", SEEDS).episodes["delay"] == pytest.approx(delays)


def test_eval_and_render_keep_its_memory(cli, model, path, delays, tmp_path):
    out = cli("eval", path, "--scenario", "switched", "--episodes", 2, "--json")[1]
    assert json.loads(out)["delay"] == pytest.approx(np.mean(delays))
    words = "--no-shield", "--steps", 12, "--seed", SEEDS[0], "-o", tmp_path / "x.gif", "--json"
    (episode,) = json.loads(cli("render", "switched", "--policy", path, *words)[1])["episodes"]
    assert episode["delay"] == pytest.approx(delay(model, SEEDS[0], steps=12))


def test_bench_keeps_its_memory(path, delays, tmp_path, monkeypatch):
    quick_bench.shorten(monkeypatch)
    experiment = Experiment("x", "switched", {"lstm": path}, episodes=2, demands=("bound", "own"))
    rows = run_experiment(experiment, tmp_path, workers=1, report=False)["rows"]
    assert rows[1]["delay_mean"] == pytest.approx(np.mean(delays))


def test_a_model_whose_library_is_missing_names_it(path, monkeypatch):
    monkeypatch.setitem(sys.modules, "sb3_contrib.common.recurrent.policies", None)
    with pytest.raises(InputError, match="needs the module sb3_contrib"):
        make_policy(path, "switched")


@pytest.mark.parametrize("command", ["eval", "render", "bench", "train"])
def test_a_command_that_loads_a_pickle_says_so(cli, command):
    assert "pickle" in cli(command, "--help")[1]
