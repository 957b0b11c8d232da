import pickle
import subprocess
import sys
import warnings
from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from plain_models import IDS, MODES, paper_margin, traffic_step
from stable_baselines3.common.env_checker import check_env as sb3_check_env

from agents import Shield
from monoenv import CertificateError, Control, InputError, UncertifiedWarning, load_scenario

pytestmark = pytest.mark.filterwarnings("error::monoenv.UncertifiedWarning")


def anti_pressure(scenario, x):
    """The phase of least pressure with closed meters; or the mode that grows the state most."""
    system = scenario.system
    if scenario.name == "switched":
        ends = [system.simulate(x, [[u]], scenario.demand_bound)[0][-1].max() for u in (0, 1)]
        return np.argmax(ends)
    pressure = dict(zip(system.demand_names, x, strict=True))
    for m in system.movements:
        pressure[m.source] -= m.turn_ratio * x[system.index[m.target]]
    scores = [[sum(map(pressure.get, p)) for p in j.phases.values()] for j in system.junctions]
    return np.array([*np.argmin(scores, axis=1), *[0] * len(system.meters)])


def episode(env, policy, steps=200, seed=0, **options):
    """Return the states, from the first on, and each step's info."""
    scenario, space = env.unwrapped.scenario, env.action_space
    space.seed(seed)
    states, infos = [env.reset(seed=seed, options=options)[1]["state"]], []
    constant = space.sample()
    for _ in range(steps):
        action = constant if policy == "constant" else space.sample()
        if policy == "anti-pressure":
            action = anti_pressure(scenario, states[-1])
            if isinstance(space, gym.spaces.Box):
                action = np.atleast_1d(2 * action - 1).astype(np.float32)
        infos.append(env.step(action)[4])
        states.append(infos[-1]["state"])
    return states, infos


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("env_id", IDS)
class TestEveryEnv:
    @pytest.mark.parametrize("policy", ["random", "constant", "anti-pressure"])
    def test_a_policy_violates_only_with_the_shield_off(self, env_id, mode, policy):
        def violations(wrap):
            env = wrap(gym.make(env_id, action_mode=mode, demand="max"))
            states, infos = episode(env, policy)
            margins = [paper_margin(env.unwrapped.scenario, states[:k]) for k in range(2, 202)]
            assert [info["cost"] for info in infos] == [margin < -1e-9 for margin in margins]
            assert all(info.get("certified", True) for info in infos)
            return sum(info["cost"] for info in infos)

        assert violations(Shield) == 0
        assert violations(lambda env: env) > 0

    def test_passes_both_checkers(self, env_id, mode):
        env = Shield(gym.make(env_id, action_mode=mode))
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            warnings.filterwarnings("ignore", ".*different from the unwrapped version")
            check_env(env, skip_render_check=True)
            sb3_check_env(env)

    def test_pickles_mid_episode(self, env_id, mode):
        env = Shield(gym.make(env_id, action_mode=mode, demand="max"))
        episode(env, "random", 60)
        twin = pickle.loads(pickle.dumps(env))
        for _ in range(100):
            action = env.action_space.sample()
            np.testing.assert_equal(twin.step(action), env.step(action))


def test_the_control_reported_is_the_one_applied_and_only_refused_inputs_change():
    env = Shield(gym.make("MonoTrafficRush-v0", demand="max"))
    scenario, rng = env.unwrapped.scenario, np.random.default_rng(0)
    x, changed = env.reset(seed=0)[1]["state"], []
    for _ in range(100):
        request = np.concatenate([rng.integers(2, size=14), rng.uniform(0, 15, 4)])
        info = env.step(Control(request))[4]
        replay = scenario.system.simulate(x, info["applied"], scenario.demand_bound)[0][-1]
        assert info["state"].tobytes() == replay.tobytes()
        plain, _ = traffic_step(scenario.system, x, info["applied"], scenario.demand_bound)
        assert info["state"] == pytest.approx(plain)
        assert (info["overridden"] == (info["applied"] != request)).all()
        assert info["intervened"] == info["overridden"].any()
        x = info["state"]
        changed.append(info["overridden"].mean())
    assert 0 < np.mean(changed) < 0.3  # the backup's whole control would change two in three


def test_the_certified_timetable_is_never_overridden(table3):
    env = Shield(gym.make("MonoTraffic-v0", demand="max"), table3)
    env.reset(seed=0)
    assert not any(env.step(Control(table3.control(k)))[4]["intervened"] for k in range(200))


def test_a_longer_lookahead_overrides_less():
    def interventions(lookahead):
        env = Shield(gym.make("MonoTrafficRush-v0"), lookahead=lookahead)
        infos = episode(env, "random")[1]
        assert not any(info["cost"] for info in infos)
        return sum(info["overridden"].sum() for info in infos)

    assert interventions(0) > interventions(400)


def test_the_penalty_is_taken_at_each_intervention():
    env = Shield(gym.make("MonoTraffic-v0", reward="delay"), penalty=7.5)
    env.reset(seed=0)
    steps = [env.step([0] * 18) for _ in range(30)]
    assert {step[4]["intervened"] for step in steps} == {False, True}
    for _, reward, _, _, info in steps:
        assert reward == -info["delay"] - 7.5 * info["intervened"]


def test_no_wrapper_can_change_the_control_after_the_check():
    inner = gym.make("MonoTraffic-v0", demand="max")
    flipped = gym.wrappers.TransformAction(inner, lambda action: 0 * action, inner.action_space)
    assert not any(info["cost"] for info in episode(Shield(flipped), "random")[1])


def test_overload_is_said_once_and_the_guarantee_resumes():
    bound = load_scenario("traffic").demand_bound
    surge = range(20, 30)
    env = gym.make("MonoTraffic-v0", demand=lambda k: bound * (3 if k in surge else 0.7))
    with pytest.warns(UncertifiedWarning, match="the demand passed its bound") as caught:
        _, infos = episode(Shield(env), "anti-pressure", 400)
    assert len(caught) == 1
    certified = [info["certified"] for info in infos]
    assert all(certified[:20])
    assert not any(certified[20:30])
    assert all(certified[300:])
    assert any(info["cost"] for info in infos)
    assert not any(info["cost"] and info["certified"] for info in infos)


@pytest.mark.parametrize(
    ("env_id", "start"),
    [("MonoTraffic-v0", np.full(53, 30.0)), ("MonoSwitched-v0", [3.0, 3.0])],
)
def test_a_start_outside_the_set_is_driven_back(env_id, start):
    env = Shield(gym.make(env_id))
    with pytest.warns(UncertifiedWarning, match="outside the certified set") as caught:
        assert not env.reset(options={"state": start})[1]["certified"]
        _, infos = episode(env, "anti-pressure", 300, state=start)
    assert len(caught) == 1
    assert not infos[0]["certified"]
    back = [info["certified"] for info in infos].index(True)
    assert all(info["certified"] and not info["cost"] for info in infos[back:])


def test_a_step_taken_around_the_shield_is_noticed():
    env = Shield(gym.make("MonoTraffic-v0", demand="max"))
    episode(env, "random", 5)
    for _ in range(20):
        env.unwrapped.step([0] * 18)
    with pytest.warns(UncertifiedWarning):
        assert not env.step([0] * 18)[4]["certified"]


@pytest.mark.parametrize(
    ("env_id", "keywords", "difference"),
    [
        ("MonoTrafficRush-v0", {}, "demand_bound"),
        ("MonoSwitched-v0", {}, "system"),
        ("MonoTraffic-v0", {"spec": "G (x1 <= 3)"}, "formula"),
    ],
)
def test_a_certificate_for_another_scenario_is_refused(table3, env_id, keywords, difference):
    with pytest.raises(CertificateError, match=f"another scenario.*{difference}"):
        Shield(gym.make(env_id, **keywords), table3)


def test_a_certificate_file_is_verified_before_use(table3, tmp_path):
    table3.save(tmp_path / "good.json")
    replace(table3, cycle=np.zeros_like(table3.cycle)).save(tmp_path / "bad.json")
    assert Shield(gym.make("MonoTraffic-v0"), tmp_path / "good.json").certificate.period == 5
    with pytest.raises(CertificateError, match="step"):
        Shield(gym.make("MonoTraffic-v0"), tmp_path / "bad.json")


def test_what_cannot_be_shielded_is_refused():
    with pytest.raises(InputError, match="needs a monoenv env"):
        Shield(gym.make("CartPole-v1"))
    with pytest.raises(InputError, match="VectorShield"):
        Shield(gym.make_vec("MonoTraffic-v0", 2))
    with pytest.raises(InputError, match="penalty"):
        Shield(gym.make("MonoTraffic-v0"), penalty=-1)
    too_much = load_scenario("traffic").with_demand(1.4)
    with pytest.raises(CertificateError, match="infeasible"):
        Shield(gym.make("MonoTraffic-v0", scenario=too_much))


def test_importing_the_shield_loads_no_heavy_library():
    code = "from agents import Shield; import sys; print(*sorted(sys.modules))"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, check=True).stdout
    assert b"agents.shield.wrappers" in loaded.split()
    assert not {b"torch", b"pyomo", b"matplotlib"} & set(loaded.split())
