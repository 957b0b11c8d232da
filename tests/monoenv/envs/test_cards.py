"""A card's claims, checked against what the env does when it is stepped."""

import html
import re
from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest
from markdown_it import MarkdownIt
from small_scenarios import crossing

import monoenv
from agents import Shield, VectorShield
from monoenv import InputError, Scenario, describe
from monoenv.systems import Choice, Level, Piece, PiecewiseAffineSystem

NESTED = (
    "G (F[1,3] (a <= 4 and G[0,2] (b <= 3)) and (a <= 9) U[1,3] (b + 2*c <= 5) "
    "and F[0,2] congestion_free and not G[0,1] (c >= 2)) and F[2,6] (a <= 1)"
)
TANK = PiecewiseAffineSystem(
    ("level",),
    (20,),
    ("rain",),
    (Piece(A=[[0.9]], B=[[-1]], E=[[1]]),),
    (Choice("pump", ("off", "slow", "fast"), 2, 1),),
    (Level("valve", 0.7, 12),),
    clip_at_zero=True,
)
CASES = {
    "traffic": {"scenario": "traffic", "demand_factor": 3},
    "merge": {"scenario": "merge", "reward": "delay"},
    "timed": {"scenario": crossing(min_green=3, clearance=2), "reward": "mixed"},
    "nested": {"scenario": crossing(min_green=2), "spec": NESTED},
    "switched": {"scenario": "switched", "spec": "G[3,inf] F[0,2] (p1 or p2)"},
    "dosing": {"scenario": "dosing", "reward": "mixed", "robustness_weight": 2.5},
    "tank": {"scenario": Scenario("tank", TANK, "level <= 8", [2])},
}
MODES = ["discrete", "continuous"]


def make(**keywords):
    return gym.make("MonoTraffic-v0", **keywords)


def claimed(entry, scenario, states, applied):
    """Work out an entry's quantity from its words and the episode so far."""
    system = scenario.system
    choices = {c.name: (i, c) for i, c in enumerate(system.controls.choices)}
    if found := re.fullmatch(r"Vehicles on link (.+) \(\w+\)", entry.meaning):
        assert system.links[system.index[found[1]]].variable == entry.name
    if entry.name in system.state_names:
        return states[-1][system.state_names.index(entry.name)]
    if found := re.fullmatch(r"(.+) @ t(?:-(\d+))?", entry.name):
        age = int(found[2] or 0)
        assert re.search(f" {age} steps? ago$" if age else " now$", entry.meaning)
        run = np.vstack([np.zeros((20, len(states[0]))), states])
        signals = dict(zip(system.state_names, run.T, strict=True))
        return scenario.parse(found[1]).robustness(signals)[-1 - age]
    if found := re.fullmatch(r"1 if \w+ (\w+) ran \w+ (\w+) last, else 0", entry.meaning):
        i, choice = choices[found[1]]
        return bool(applied) and applied[-1][i] == choice.options.index(found[2])
    if entry.name == "time":
        return min(len(applied), int(entry.meaning.split()[-1]))
    i, _ = choices[entry.name.removesuffix(" wait")]
    if not applied:
        return 0
    held = [row[i] for row in applied]
    lengths = [int(n) for n in re.findall(r"\((\d+) steps?\)", entry.meaning)]
    needed = lengths[1] if held[-1] == -1 else lengths[0]
    run = next((k for k, value in enumerate(reversed(held)) if value != held[-1]), len(held))
    return max(needed - run, 0) / needed


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("case", CASES)
def test_each_entry_of_the_observation_is_what_the_card_says(case, mode):
    env = make(**CASES[case], action_mode=mode, max_episode_steps=40)
    card, scenario = describe(env), env.unwrapped.scenario
    assert scenario.parse(card.formula) == scenario.spec
    env.action_space.seed(0)
    observation, info = env.reset(seed=0)
    states, applied, truncated = [info["state"]], [], False
    while not truncated:
        assert [entry.index for entry in card.observation] == list(range(len(observation)))
        for entry in card.observation:
            ratio = claimed(entry, scenario, states, applied) / entry.scale
            shown = ratio if abs(ratio) <= 1 else np.sign(ratio) * (2 - 1 / abs(ratio))
            assert observation[entry.index] == pytest.approx(shown, abs=1e-6), entry
            assert entry.low <= observation[entry.index] <= entry.high
        observation, reward, _, truncated, info = env.step(env.action_space.sample())
        states.append(info["state"])
        applied.append(info["applied"])
        assert reward == pytest.approx(eval(card.reward, {"info": info}))
    assert len(applied) == card.episode_steps
    assert list(card.info) == list(info)


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("case", CASES)
def test_each_value_of_the_action_does_what_the_card_says(case, mode):
    env = make(**CASES[case], action_mode=mode)
    card, controls = describe(env), env.unwrapped.scenario.system.controls
    lowest = np.array([entry.low for entry in card.action], env.action_space.dtype)

    def applied(entry, value):
        action = lowest.copy()
        action[entry.index] = value
        env.reset(seed=0)
        info = env.step(action.reshape(env.action_space.shape))[4]
        return controls.to_names(info["applied"])[entry.name]

    assert len(card.action) == len(controls)
    for entry in card.action:
        for value, setting in entry.values.items():
            assert applied(entry, value) == pytest.approx(setting)
        for part in entry.legend.split("; "):
            if found := re.match(r"(\S+) to (\S+): (?:option )?(\S+)", part):
                inside = float(found[1]) + 1e-3, float(found[2]) - 1e-3
                assert {applied(entry, value) for value in inside} == {found[3]}
            elif found := re.match(r"(\S+): (?:option |rate |level )?(\S+)", part):
                setting = applied(entry, float(found[1]))
                assert found[2] == (setting if isinstance(setting, str) else f"{setting:g}")
            else:
                assert part.endswith("in between")
        if mode == "discrete":
            with pytest.raises(InputError):
                applied(entry, entry.high + 1)


def test_the_links_named_for_a_phase_or_a_meter_are_those_that_flow():
    env = make(scenario="merge", demand=np.zeros(6))
    light, meter = describe(env).action
    links = env.unwrapped.scenario.system.index
    greens = re.findall(r"(\d): \w+ \(green for link (\w+)\)", light.legend)
    assert len(greens) == 2
    for phase, green in greens:
        env.reset(options={"state": {"avenue": 9, "street": 9}})
        state = env.step([int(phase), 0])[4]["state"]
        assert [name for name in ("avenue", "street") if state[links[name]] < 9] == [green]
    ramp = meter.meaning.split()[-1]
    env.reset(options={"state": {ramp: 20}})
    assert 20 - env.step([0, 2])[4]["state"][links[ramp]] == pytest.approx(meter.values[2])


def test_remembered_subformulas_keep_their_words():
    card = describe(make(**CASES["switched"]))
    assert [e.name for e in card.observation[2:]] == ["p1 or p2 @ t", "p1 or p2 @ t-1", "time"]
    assert card.definitions == {"p1": "x1 <= 1 and x2 <= 5", "p2": "x1 <= 5 and x2 <= 1"}


def test_a_scenario_its_file_and_its_id_have_the_card_of_the_default_env(tmp_path):
    card, scenario = describe(gym.make("MonoSwitched-v0")), monoenv.load_scenario("switched")
    monoenv.save_scenario(replace(scenario, episode_steps=7), tmp_path / "short.toml")
    assert card == describe("MonoSwitched-v0") == describe("switched") == describe(scenario)
    assert describe(tmp_path / "short.toml") == replace(card, episode_steps=7)
    assert describe(make(max_episode_steps=-1)).episode_steps is None


@pytest.mark.parametrize("mode", ["vector_entry_point", "sync", "async"])
def test_a_batch_has_the_card_of_its_envs(mode):
    keywords = {"scenario": "merge", "action_mode": "continuous", "max_episode_steps": 9}
    batch = gym.make_vec("MonoTraffic-v0", 2, vectorization_mode=mode, **keywords)
    card = describe(gym.wrappers.vector.NormalizeObservation(batch))
    batch.close()
    assert replace(card, notes=()) == replace(describe(make(**keywords)), notes=())
    assert "batch" in card.notes[-2]
    assert card.notes[-1].endswith("change: NormalizeObservation")


def test_a_shield_adds_its_keys():
    env = Shield(gym.make("MonoSwitched-v0"))
    env.reset(seed=0)
    assert set(describe(env).info) == set(env.step(0)[4])
    batch = VectorShield(gym.make_vec("MonoSwitched-v0", 2), env.certificate)
    assert describe(batch).info == describe(env).info


@pytest.mark.slow
def test_the_batches_of_stable_baselines_are_seen_through():
    from stable_baselines3.common.vec_env import DummyVecEnv, VecNormalize

    from agents import SB3VecEnv

    for batch in (DummyVecEnv([make]), SB3VecEnv(gym.make_vec("MonoTraffic-v0", 2))):
        card = describe(VecNormalize(batch))
        assert replace(card, notes=()) == describe("traffic")
        assert card.notes[-1].endswith("change: VecNormalize")


@pytest.mark.parametrize("subject", [None, 3, gym.make("CartPole-v1"), "CartPole-v1", "trafic"])
def test_anything_else_is_refused(subject):
    with pytest.raises(InputError, match=r"env of monoenv|neither a file"):
        describe(subject)


@pytest.mark.parametrize(
    "name", ["a|b", "<script>x</script>", "*a* _b_ ~~c~~", "[a](b) ![c](d)", "`a` \\", "&lt; $a$"]
)
def test_names_stay_text(name):
    builder = monoenv.NetworkBuilder()
    builder.link(name, max_outflow=10, capacity=40, demand=4)
    builder.junction(name, {name: [name], "red": []}, min_green=2)
    card = describe(builder.scenario(name, (monoenv.stl.var(name) <= 3).eventually(0, 1)))
    page = MarkdownIt().enable(["table", "strikethrough"]).render(card._repr_markdown_())
    page = page.replace("<span>$</span>", "&#36;")
    assert "$" not in page
    tags = {"table", "thead", "tbody", "tr", "th", "td", "h2", "p", "code"}
    assert set(re.findall(r"<(\w+)", page)) == tags
    cells = [html.unescape(cell) for cell in re.findall(r"<(?:td|th|code)>(.*?)</", page)]
    for text in (name, card.formula, card.action[0].legend, *(e.name for e in card.observation)):
        assert text in cells
        assert text in str(card)
