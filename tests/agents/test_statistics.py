import numpy as np
import pytest

from agents.evaluation.statistics import estimate, interquartile_mean, paired_change


def test_the_value_is_the_mean_of_the_middle_half():
    scores = np.random.default_rng(0).exponential(size=(5, 20))
    assert estimate(scores, interquartile_mean).value == pytest.approx(
        np.sort(scores, None)[25:75].mean()
    )


def test_intervals_cover_the_truth_when_seeds_and_episodes_both_vary():
    rng, covered = np.random.default_rng(0), 0
    for _ in range(60):
        scores = 10 + rng.normal(size=(5, 1)) + rng.normal(size=(1, 20))
        low, high = estimate(scores, interquartile_mean).interval
        covered += low < 10 < high
    assert 48 <= covered < 60


def test_pairing_finds_a_small_change_under_large_shared_noise():
    demand = np.random.default_rng(0).uniform(20, 60, (1, 20))
    change = paired_change(0.98 * demand, demand)
    assert change.interval == pytest.approx([-0.02, -0.02])
    assert paired_change(0.98 * demand[:, ::-1], demand).interval[1] > 0
