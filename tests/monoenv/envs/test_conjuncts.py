"""The robustness of each conjunct, against the offline robustness of its text."""

import pickle

import gymnasium as gym
import numpy as np
import pytest
from live_runs import SAMPLES

from monoenv import InputError, describe, stl
from monoenv.stl.notation import name_text

SPECS = {
    "merge": None,
    "switched": "G (p1 or p2) and F[1,3] (x1 <= 0.2) and G[5,inf] (x2 <= 1)",
    "pump": "G (4.9 <= oil <= 25.1 and F[0,2] (pump <= 0))",
    "epidemic": None,
}


def make(name, maker=gym.make, **keywords):
    return maker("MonoSystem-v0", scenario=name, spec=SPECS[name], conjuncts=True, **keywords)


def run(env, steps=12):
    env.action_space.seed(0)
    first = env.reset(seed=0)[1]
    return [first, *(env.step(env.action_space.sample())[4] for _ in range(steps))]


@pytest.mark.parametrize("name", SPECS)
def test_the_least_is_the_robustness(name):
    env = make(name)
    infos = run(env)
    assert [min(info["conjuncts"].values()) for info in infos] == [i["robustness"] for i in infos]
    assert list(describe(env).info) == list(infos[-1])
    np.testing.assert_equal(run(pickle.loads(pickle.dumps(env))), infos)


def test_each_is_that_of_its_text_on_its_newest_window():
    infos = run(env := make("merge"))
    scenario = env.unwrapped.scenario
    states = np.array([info["state"] for info in infos])
    signals = dict(zip(scenario.system.state_names, states.T, strict=True))
    assert list(infos[0]["conjuncts"]) == ["congestion_free", "merge <= 25", "F[0,7] (ramp <= 6)"]
    for text in infos[0]["conjuncts"]:
        offline = scenario.parse(text).robustness(signals)
        assert [info["conjuncts"][text] for info in infos[-len(offline) :]] == pytest.approx(
            offline
        )


def test_one_that_is_not_due_is_inf_and_a_repeated_one_covers_every_node():
    infos = run(make("switched"))
    due = {k: [info["conjuncts"][k] < np.inf for info in infos[:7]] for k in infos[0]["conjuncts"]}
    assert due["F[1,3] (x1 <= 0.2)"] == [step == 3 for step in range(7)]
    assert due["G[5,inf] (x2 <= 1)"] == [step >= 5 for step in range(7)]
    for info in run(make("epidemic")):
        assert info["conjuncts"]["infected <= 0.2"] == 0.2 - info["state"].max()


def test_a_batch_gives_what_single_envs_do_and_a_reward_may_read_them():
    def reward(info):
        return info["conjuncts"]["oil <= 25.1"]

    modes = "vector_entry_point", "sync"
    envs = [
        make("pump", gym.make_vec, num_envs=2, reward=reward, vectorization_mode=m) for m in modes
    ]
    np.testing.assert_equal(*([info["conjuncts"] for info in run(env)] for env in envs))
    _, rewards, *_, info = envs[0].step([0, 1])
    assert rewards.tolist() == (25.1 - info["state"][:, 0]).tolist()


def test_they_are_there_only_if_asked_for():
    assert "conjuncts" not in run(gym.make("MonoTraffic-v0"), 1)[1]
    with pytest.raises(InputError, match="conjuncts must be True or False"):
        gym.make("MonoTraffic-v0", conjuncts=["x1 <= 4"])


def test_a_monitor_gives_them_for_its_last_window():
    monitor, a = stl.Monitor(stl.parse("G[0,2] (a <= 5) and a >= 1")), [3, 0, 4, 9, 2, 1]
    for t, value in enumerate(a):
        least = monitor.update({"a": value})
        expected = t >= 2 and {"G[0,2] (a <= 5)": 5 - max(a[t - 2 : t + 1]), "a >= 1": a[t - 2] - 1}
        assert monitor.conjuncts() == (expected or None)
        assert least == (min(expected.values()) if expected else None)
    monitor.reset()
    assert monitor.conjuncts() is None


def test_in_sumo_they_are_those_of_the_measured_queues():
    pytest.importorskip("libsumo")
    with gym.make("MonoSumo-v0", config=SAMPLES / "everyone.sumocfg") as plain:
        a, b = plain.unwrapped.scenario.system.state_names[:2]
    parts = [f"{name_text(a)} <= 3", f"{name_text(b)} <= 7"]
    keywords = {"spec": f"G ({' and '.join(parts)})", "conjuncts": True}
    with gym.make("MonoSumo-v0", config=SAMPLES / "everyone.sumocfg", **keywords) as env:
        infos = run(env)
    assert any(info["state"][:2].any() for info in infos)
    for info in infos:
        assert list(info["conjuncts"].values()) == pytest.approx([3, 7] - info["state"][:2])
