"""What the shared network sees and decides, against the env, its torch twin and symmetry."""

import io
import pickle
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import torch

from agents import evaluate, make_policy, tuned
from agents.environments import vector_env
from agents.policies.shared import Shared
from agents.seeds import episode_seeds
from agents.shared.feature_kernels import HELD, LEAVING
from agents.shared.layout import Layout
from agents.shared.weights import PRETRAINED, read_weights
from agents.training.shared import SharedRecipe
from monoenv import InputError, NetworkBuilder, Scenario, load_scenario
from monoenv.importers import import_sumo

TOWNS = load_scenario("towns:24")


def random_run(scenario, steps=30, **keywords):
    env = vector_env(scenario, 2, **keywords)
    env.action_space.seed(0)
    env.reset(seed=0)
    for _ in range(steps):
        observations, *_, info = env.step(env.action_space.sample())
        yield env.unwrapped.simulator.world, observations, info["state"]


def test_the_towns_have_every_kind_of_rule():
    lights = TOWNS.system.junctions
    for rule in ("clearance", "lost_time", "max_red", "giving_way"):
        assert {bool(getattr(light, rule)) for light in lights} == {True, False}
    assert TOWNS.system.meters
    assert len({len(light.phases) for light in lights}) > 3
    first = load_scenario("towns:3").system.links
    assert first == TOWNS.system.links[: len(first)]


@pytest.mark.parametrize(
    "spec", ["G congestion_free", "G F[0,3] congestion_free & F[0,50] congestion_free"]
)
def test_timers_and_red_clocks_are_read_from_the_observation(spec):
    scenario = TOWNS.with_spec(spec)
    layout, controls, late = Layout(scenario), scenario.system.controls, 0
    for world, observations, states in random_run(scenario):
        seen = layout.features(observations, states)
        for (c, dwell, clearance), (held, age) in zip(
            controls.timing, world.timers[1], strict=True
        ):
            shown = seen.options[
                1, layout.gates.first_option[c] : layout.gates.first_option[c + 1], HELD
            ]
            assert np.flatnonzero(shown).tolist() == [held] * int(held >= 0)
            assert seen.locked[1, c] == (age < (dwell if held >= 0 else clearance))
        past = controls.red_limits[world.reds[1] > controls.red_limits[:, 1], 0]
        assert set(np.flatnonzero(seen.late[1])) == {
            scenario.system.signals[link][0] for link in past
        }
        late += len(past)
    assert late


def test_an_option_is_credited_with_what_it_would_move():
    builder = NetworkBuilder().link("a", 10, 99).link("b", 10, 99).link("c", 8, 99)
    phases = {"1": ["a", "c"], "2": ["b"], "3": ["c"]}
    builder.junction("J", phases, lost_time=0.4, giving_way={"1": {"c": 0.25}})
    scenario = builder.scenario("one", initial_state=[30, 20, 10])
    env = vector_env(scenario, 3)
    env.reset(seed=0)
    observations, *_, info = env.step([[0]] * 3)
    leaving = Layout(scenario).features(observations, info["state"]).options[0, :, LEAVING]
    moved = env.step([[0], [1], [2]])[4]["throughput"]
    assert moved.tolist() == [12, 6, 8]
    np.testing.assert_allclose(leaving, moved / info["state"][0].sum(), rtol=1e-3)


@pytest.mark.parametrize("layers", [[20, 20], [7], [5, 13, 6]])
def test_the_kernel_and_torch_give_the_same_odds_beside_a_larger_network(layers):
    scenarios = [load_scenario("traffic-rush"), TOWNS]
    recipe = SharedRecipe(scenarios, tuned("shared", envs=200, layers=layers))
    envs = [vector_env(*pair) for pair in zip(scenarios, recipe.episodes, strict=True)]
    model = recipe.learner(envs, 0)
    for array in model.policy.parameters():
        array.data += 0.3 * torch.randn_like(array)
    rows = model.env.reset()
    for _ in range(10):
        rows = model.env.step(model.predict(rows)[0])[0]
    odds = iter(model.policy.judge(torch.tensor(rows))[0].exp().detach().numpy())
    for scenario, env in zip(scenarios, envs, strict=True):
        layout, world = Layout(scenario), env.unwrapped.simulator.world
        seen = layout.features(world.observation, world.state)
        scores = Shared(model.policy.weights(), scenario).scored(world.observation, world.state)[1]
        for episode, c in np.ndindex(env.num_envs, len(layout.sizes)):
            own = torch.tensor(
                scores[episode, layout.gates.first_option[c] : layout.gates.first_option[c + 1]]
            )
            wanted = [1.0] if seen.locked[episode, c] else own.softmax(0).numpy()
            theirs = next(odds)
            np.testing.assert_allclose(theirs[: len(wanted)], wanted, atol=1e-4)
            assert not theirs[len(wanted) :].any()


def test_neither_the_order_of_the_links_nor_the_unit_of_vehicles_matters():
    def larger(link):
        return replace(link, max_outflow=1024 * link.max_outflow, capacity=1024 * link.capacity)

    rush = load_scenario("traffic-rush").with_spec("G congestion_free")
    network = replace(rush.system, links=tuple(map(larger, rush.system.links[::-1])))
    other = Scenario("other", network, "G congestion_free", 1024 * rush.demand_bound[::-1])
    one, two = (make_policy("pretrained", scenario) for scenario in (rush, other))
    for _, observations, states in random_run(rush):
        ours = one.scored(observations, states)[1]
        theirs = two.scored(observations, 1024 * states[:, ::-1])[1]
        np.testing.assert_allclose(ours, theirs, atol=1e-3)


@pytest.mark.parametrize(
    "builder",
    [
        NetworkBuilder().link("r", 5, 20, kind="ramp", demand=2).meter("m", "r"),
        NetworkBuilder().link("r", 5, 20, demand=2).junction("J", {"only": ["r"]}),
        NetworkBuilder().link("r", 5, 20, kind="freeway").junction("J", {"a": [], "b": []}),
        NetworkBuilder().link("r", 5, 20, demand=2).junction("J", {"walk": [], "go": ["r"]}),
    ],
    ids=["meter alone", "one phase", "no gated link", "empty phase"],
)
@pytest.mark.filterwarnings("error")
def test_the_smallest_networks_are_kept_clear(builder):
    assert evaluate("pretrained", builder.scenario("small"), [0]).means()["violations"] == 0


@pytest.mark.parametrize("scenario", ["grid:10x10", "town.sumocfg"])
def test_pretrained_has_less_delay_than_max_pressure(scenario):
    if scenario.endswith("sumocfg"):
        scenario = import_sumo(Path(__file__).parents[2] / "samples" / "sumo" / scenario)
    ours, theirs = (
        evaluate(name, scenario, episode_seeds("test", 20)).means()["delay"]
        for name in ("pretrained", "max-pressure")
    )
    assert ours < theirs


def test_pretrained_is_small_and_runs_without_torch():
    assert PRETRAINED.stat().st_size < 100_000
    code = (
        "import sys, monoenv.__main__ as m\n"
        "assert not m.main('eval pretrained --scenario merge --episodes 1'.split())\n"
        "assert 'torch' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", code], check=True, capture_output=True)


def saved(**changes):
    arrays = {"format": np.array(2)} | read_weights(PRETRAINED) | changes
    np.savez(stream := io.BytesIO(), **{k: v for k, v in arrays.items() if v is not None})
    return stream.getvalue()


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "damaged"),
        (saved()[:-200], "damaged"),
        (saved(extra=np.array([print], dtype=object)), "plain arrays"),
        (saved(extra=np.zeros(1)), "'extra'"),
        (saved(format=np.array(3)), "upgrade"),
        (saved(format=np.array(1)), "'lanes\\..*no part"),
        (saved(**{"lanes.skip.bias": None}), "'lanes.skip.bias'"),
        (saved(format=None), "not a file of"),
        (saved(**{"skip.bias": None}), "'skip.bias'"),
        (saved(**{"skip.bias": np.float32([np.nan])}), "finite"),
    ],
    ids=range(10),
)
def test_bad_weights_are_refused_by_name(content, cause, tmp_path):
    (path := tmp_path / "weights.npz").write_bytes(content)
    with pytest.raises(InputError, match=cause) as caught:
        make_policy(path, "merge")
    assert str(path) in str(caught.value)


def test_a_pickled_policy_acts_alike_and_refuses_another_networks_state():
    policy = make_policy("pretrained", TOWNS)
    for _, observations, states in random_run(TOWNS, 5):
        copy = pickle.loads(pickle.dumps(policy))
        assert (copy.act(observations, states) == policy.act(observations, states)).all()
    for wrong in ((observations, states[:, 1:]), (observations[0], states[0]), (states, states)):
        with pytest.raises(InputError, match="a row for each episode"):
            policy.act(*wrong)
