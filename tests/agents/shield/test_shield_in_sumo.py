"""The shield around real SUMO. Its lights are judged from SUMO's own record of each second."""

import warnings
from contextlib import closing
from xml.etree import ElementTree

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from small_city import small_city
from sumo_lights import case, longest_wait

from agents import Shield, VectorShield, discrete_env, evaluate, make_policy
from monoenv import CertificateError, InputError
from monoenv.signals.red_limit import RedKeeper
from synthesis import synthesize

LIMIT = 70


@pytest.fixture(scope="module")
def config(tmp_path_factory):
    return small_city(tmp_path_factory.mktemp("city"), seconds=600)


def made(config, **keywords):
    return gym.make("MonoSumo-v0", config=config, **{"max_red": LIMIT} | keywords)


def played(env, name, seed=0):
    policy = make_policy(name, env.unwrapped.simulator.city)
    with closing(env):
        observation, info = env.reset(seed=seed)
        policy.reset([seed])
        infos, over = [info], False
        while not over:
            observation, _, _, over, info = env.step(
                policy.act(observation[None], info["state"][None])
            )
            infos.append(info)
    return infos


def longest_red(config, folder, name, wrap, **keywords):
    lights = folder / "lights.xml"
    event = f'<additional><timedEvent type="SaveTLSStates" dest="{lights}"/></additional>'
    (folder / "record.xml").write_text(event)
    env = made(config, sumo_args=["-a", str(folder / "record.xml")], recall=True, **keywords)
    played(wrap(env), name)
    entries, waits = ElementTree.parse(lights).getroot(), []
    for rules in env.unwrapped.simulator.city.rules:
        shown = [entry.get("state") for entry in entries if entry.get("id") == rules.name]
        served = {i for state, _ in rules.program.phases for i, c in enumerate(state) if c in "Gg"}
        waits += [longest_wait(shown, i) for i in served]
    return max(waits)


@pytest.mark.parametrize("name", ["stuck", "random"])
@pytest.mark.parametrize("step", [10, 3])
def test_with_recall_every_light_keeps_the_red_limit(config, tmp_path, name, step):
    assert longest_red(config, tmp_path, name, Shield, step=step) <= LIMIT
    assert longest_red(config, tmp_path, name, lambda env: env, step=step) > LIMIT


def test_the_advice_alone_would_not_keep_it(tmp_path, monkeypatch):
    config = small_city(tmp_path, seconds=600, demand=0.2)
    assert longest_red(config, tmp_path, "stuck", Shield) <= LIMIT
    monkeypatch.setattr(RedKeeper, "take", lambda self, value: value)
    assert longest_red(config, tmp_path, "stuck", Shield) > LIMIT


@pytest.mark.filterwarnings("ignore:only .* of the demand")
@pytest.mark.parametrize("name", ["stuck", "random"])
@pytest.mark.parametrize(
    "sample", ["one-way", "crossing-clearance", "bus-lane-signal", "nema-rings"]
)
def test_no_rule_is_broken_with_long_changes_walkers_and_buses(sample, name):
    net, others = case(sample)
    with closing(gym.make("MonoSumo-v0", config=[net, *others], end=900)) as env:
        city = env.unwrapped.simulator.city
    measured = evaluate(name, city, [0], shield=True).means()
    assert measured["signal_faults"] == 0
    assert measured["longest_red"] <= max(rules.max_red for rules in city.rules)
    assert evaluate("stuck", city, [0]).means()["signal_faults"] > 0


def test_nothing_is_certified_and_nothing_warns(config):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        env = Shield(made(config))
        infos = played(env, "stuck")
    assert env.share == 1
    assert not any(info["certified"] for info in infos)
    assert infos[0]["inside"] is True
    changed = [(info["applied"] != 0).tolist() for info in infos[1:]]
    assert [info["overridden"].tolist() for info in infos[1:]] == changed
    assert [info["intervened"] for info in infos[1:]] == [any(row) for row in changed]
    assert any(map(any, changed))


def test_a_queue_past_its_capacity_is_not_inside(config):
    infos = played(Shield(made(config, demand_factor=6)), "stuck")
    assert any(info["cost"] for info in infos[1:])
    assert not any(info["inside"] and info["cost"] for info in infos[1:])
    assert infos[1]["inside"]


def test_it_takes_the_share_that_can_be_certified_and_says_so(tmp_path):
    heavy = small_city(tmp_path, demand=6)
    with pytest.warns(UserWarning, match=r"only \d+\.?\d*% of the demand of small") as said:
        env = Shield(made(heavy))
    assert [warning.filename for warning in said] == [__file__]
    bounds = env.certificate.scenario.demand_bound, env.unwrapped.scenario.demand_bound
    assert 0 < env.share < 1
    np.testing.assert_allclose(bounds[0], env.share * bounds[1])
    assert len(played(env, "random")) == 31


def test_it_takes_a_certificate_for_a_share_but_none_for_another_model(config):
    env = made(config)
    half = synthesize(env.unwrapped.scenario.with_demand(0.5)).require()
    assert Shield(env, half).share == 0.5
    with pytest.raises(CertificateError, match="the step is 10 s in the certificate and 5 s"):
        Shield(made(config, step=5), half)


def test_programs_that_sumo_runs_cannot_be_shielded(config):
    with pytest.raises(InputError, match="no shield can act"):
        Shield(made(config, programs="own"))


def test_the_batched_shield_decides_as_the_single_one_in_every_episode(config):
    single = [info["applied"] for info in played(Shield(made(config)), "stuck", 1)[1:]]
    with closing(
        VectorShield(gym.make_vec("MonoSumo-v0", 2, config=config, max_red=LIMIT))
    ) as envs:
        for _ in range(2):
            assert envs.reset(seed=0)[1]["inside"].all()
            applied = [envs.step(np.zeros((2, 2), int))[4]["applied"][1] for _ in single]
            np.testing.assert_array_equal(applied, single)


def test_masks_rule_out_what_the_red_limit_would_override(config):
    with closing(discrete_env(Shield(made(config)))) as env:
        env.reset(seed=0)
        ruled_out = 0
        for _ in range(60):
            mask = env.action_masks()
            ruled_out += not mask[0]
            assert not env.step(int(mask.argmax()))[4]["intervened"]
    assert ruled_out


@pytest.mark.filterwarnings("ignore:.*different from the unwrapped")
def test_gymnasiums_checker_passes(config):
    with closing(Shield(made(config))) as env:
        check_env(env, skip_render_check=True)
        assert "inside" in env.reset(seed=0)[1]
