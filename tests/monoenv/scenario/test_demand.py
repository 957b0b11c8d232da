from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

from agents import Shield
from monoenv import InputError, Scenario, UncertifiedWarning
from monoenv.systems import Junction, Link, TrafficNetwork

# One link that is always green and empties each step, so its state is the last demand.
PIPE = TrafficNetwork([Link("in", 100, 100)], (), [Junction("j", {"go": ["in"]})])


def run(steps, demand=None, recorded=None, **keywords):
    scenario = Scenario("pipe", PIPE, "congestion_free", [4], recorded=recorded)
    env = gym.make("MonoTraffic-v0", scenario=scenario, demand=demand, **keywords)
    env.reset(seed=0)
    infos = [env.step([0])[4] for _ in range(steps)]
    return np.array([info["state"][0] for info in infos]), [info["delay"] for info in infos]


def test_uniform_demand_fills_the_range():
    w = run(4000, "uniform")[0]
    assert np.histogram(w, 4, (0, 4))[0] == pytest.approx([1000] * 4, rel=0.1)
    assert len(set(w)) == 4000


def test_bursty_demand_is_at_its_bound_or_in_the_lower_half():
    w = run(20_000, "bursty")[0]
    high = w == 4
    assert w[~high].max() <= 2
    assert w[~high].mean() == pytest.approx(1, abs=0.03)
    assert high.mean() == pytest.approx(0.5, abs=0.08)
    assert np.diff(high).mean() == pytest.approx(1 / 40, rel=0.15)


@pytest.mark.parametrize(
    ("demand", "expected"),
    [
        ("max", [4, 4, 4]),
        ([2], [2, 2, 2]),
        ([[1], [3]], [1, 3, 1]),
        (lambda: [7], [7, 7, 7]),
        (lambda step: [step], [0, 1, 2]),
        (lambda step, offset=5: [step + offset], [5, 6, 7]),
        (lambda step, rng: [rng.integers(step, step + 1)], [0, 1, 2]),
    ],
)
def test_fixed_demands(demand, expected):
    assert run(3, demand)[0].tolist() == expected
    assert run(3, demand, demand_factor=2)[0].tolist() == [2 * w for w in expected]


def test_a_bad_value_from_a_function_names_its_step():
    with pytest.raises(InputError, match="at step 2"):
        run(3, lambda step: [1 - step])


def test_recorded_bursts_drain_at_the_bound_and_their_wait_is_delay():
    w, delays = run(6, "recorded", {"in": [10, 0, 5]})
    assert w.tolist() == [4, 4, 4, 3, 0, 0]
    assert delays == [6, 2, 3, 0, 0, 0]


def test_a_recording_longer_than_a_block_loses_no_vehicle():
    arrivals = np.random.default_rng(0).poisson(5, 450)
    w, delays = run(900, "recorded", {"in": arrivals.tolist()})
    assert (w.sum(), w.max()) == (arrivals.sum(), 4)
    assert delays == np.cumsum(np.pad(arrivals, (0, 450)) - w).tolist()


def test_a_system_that_is_not_traffic_gets_its_recording_as_it_is():
    path = Path(__file__).parents[2] / "samples" / "systems" / "recorded.toml"
    env = Shield(gym.make("MonoTraffic-v0", scenario=path))
    states = [env.reset(seed=0)[1]["state"]]
    with pytest.warns(UncertifiedWarning):
        infos = [env.step(0)[4] for _ in range(6)]
    z, v = np.array(states + [info["state"] for info in infos]).T
    assert 2 * (np.diff(z) + 10) - v[:-1] == pytest.approx([3, 9, 4, 12, 2, 0])
    assert [info["certified"] for info in infos] == [True, False, True, False, True, True]
    assert [info["delay"] for info in infos] == pytest.approx((z + v)[:-1])
