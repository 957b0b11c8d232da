"""The shared network on a street, where it sees lanes."""

import tomllib
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
import torch
from small_city import small_city

from agents import evaluate, make_policy, tuned
from agents.environments import vector_env
from agents.policies.shared import Shared
from agents.runs.settings import read_settings
from agents.shared.lanes import Lanes
from agents.shared.usual import UsualCosts
from agents.shared.weights import PRETRAINED, joined, parts_of, read_weights
from agents.training.shared import SharedRecipe
from benchmarks.dev.pretrain import pretrain
from monoenv import InputError
from monoenv.envs.sumo.city import open_city
from monoenv.sumo.towns import write_town

pytest.importorskip("libsumo")

SAMPLES = Path(__file__).parents[2] / "samples"


@pytest.fixture(scope="module")
def town(tmp_path_factory):
    return open_city(write_town(tmp_path_factory.mktemp("town"), 1002, 3, 1.2, minutes=10))


def test_the_kernel_and_torch_give_the_same_odds(town):
    recipe = SharedRecipe([town.scenario], tuned("shared", sumo=True))
    with closing(vector_env(town, 1)) as env:
        model, simulator = recipe.learner([env], 0), env.unwrapped.simulator
        for array in model.policy.parameters():
            array.data += 0.3 * torch.randn_like(array)
        links, lanes = parts_of(read_weights(PRETRAINED))[0], Lanes(town.approaches)
        policy, free = Shared(joined(links, model.policy.weights()), town.scenario), 0
        rows = model.env.reset()
        for _ in range(30):
            rows = model.env.step(model.predict(rows)[0])[0]
            assert np.isfinite(rows).all()
            odds = model.policy.judge(torch.tensor(rows))[0].exp().detach().numpy()
            scores = policy.scored(simulator.world.observation, simulator.states())[1][0]
            locked = lanes.features(simulator.surveys).locked[0]
            timers, choices = iter(simulator.world.timers[0]), town.scenario.system.controls.choices
            for c, own in enumerate(np.split(scores, lanes.sizes.cumsum()[:-1])):
                timer = tuple(next(timers)) if choices[c].timed else None
                values = range(-1, len(own))
                assert locked[c] == bool(
                    timer and sum(bool(choices[c].after(timer, v)) for v in values) == 1
                )
                wanted = [1.0] if locked[c] else torch.tensor(own).softmax(0).numpy()
                np.testing.assert_allclose(odds[c, : len(wanted)], wanted, atol=1e-4)
                free += not locked[c]
    assert free > 20


@pytest.mark.parametrize(("weights", "looks"), [("run-v2-sumo", False), ("weights-v2.npz", True)])
def test_only_weights_of_format_2_look_at_the_lanes(town, weights, looks):
    policy, differs = make_policy(SAMPLES / weights, town), False
    with closing(vector_env(town, 1)) as env:
        observations, info = env.reset(seed=0)
        for _ in range(30):
            actions = policy.act(observations, info["state"])
            differs |= (actions != policy.act(observations, np.array(info["state"]))).any()
            observations, *_, info = env.step(actions)
    assert differs == looks


def test_pretrained_beats_the_own_programs_of_an_overloaded_town_that_it_has_not_seen(town):
    ours, own = (evaluate(name, town, [0]).means()["time_loss"] for name in ("pretrained", "own"))
    assert ours < 0.95 * own


def test_a_stored_config_sees_what_it_saw(tmp_path):
    old = read_settings(stored := SAMPLES / "run-v2-sumo" / "config.toml")
    assert old.sees == "links"
    assert tomllib.loads(old.to_toml()) == tomllib.loads(stored.read_text())
    new = read_settings(SAMPLES / "config-v3.toml")
    assert (new.sees, tomllib.loads(new.to_toml())["format"]) == ("lanes", 3)
    with pytest.raises(InputError, match="only in SUMO"):
        tuned("shared", sees="lanes")


def test_layers_of_another_size_do_not_start_from_the_shipped_weights(tmp_path):
    settings = tuned("shared", sumo=True, layers=[8])
    assert (settings.start, tuned("shared", sumo=True).start) == ("random", "pretrained")
    city = open_city(small_city(tmp_path))
    recipe = SharedRecipe([city.scenario], settings)
    recipe.save(recipe.learner([vector_env(city, 1)], 0), tmp_path)
    assert all(parts_of(read_weights(tmp_path / "weights.npz")))


@pytest.mark.slow
def test_pretraining_changes_only_the_last_layer_for_lanes(tmp_path):
    write_town(tmp_path / "t0", 0, signals=1, minutes=2)
    pretrain(tmp_path, towns=1, generations=1)
    ours, shipped = (read_weights(path) for path in (tmp_path / "weights.npz", PRETRAINED))
    changed = {name for name in shipped if not np.array_equal(ours[name], shipped[name])}
    assert changed == {"lanes.skip.weight"}


def test_the_usual_cost_takes_out_the_course_of_demand_and_leaves_what_an_action_did():
    peaks, usual = np.array([1.0, 9.0, 2.0]), UsualCosts(3, 1)
    first, second, third = (
        [usual.excess(step, np.array([[cost]])).item() for step, cost in enumerate(costs)]
        for costs in (peaks, peaks, peaks + np.array([0, 0.5, 0]))
    )
    assert first == [1, 9 - 1, 2 - 5]  # so a city with one long episode still learns
    assert (second, third) == ([0, 0, 0], [0, 0.5, 0])
