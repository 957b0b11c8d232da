"""Interquartile means, with bootstrap intervals.

Scores are a matrix with a row for each training seed and a column for each episode. Every seed
meets the same episodes, so the bootstrap draws rows and columns, and not single cells.
"""

from typing import NamedTuple

import numpy as np
from scipy.stats import trim_mean

from monoenv.numeric import Floats, Ints

RESAMPLES = 4000
LEAST_SAMPLE = 5  # a bootstrap of fewer values says little, so it gives no interval
_BLOCK = 1_000_000  # cells resampled at a time


class Estimate(NamedTuple):
    """A value, and its 95 % percentile interval if there are enough scores for one."""

    value: float
    interval: list[float] | None


def _resampled(scores: Floats, columns: Ints, rng: np.random.Generator) -> Floats:
    rows = rng.integers(len(scores), size=(len(columns), len(scores)))
    cells = scores[rows[:, :, None], columns[:, None, :]].reshape(len(columns), -1)
    return np.asarray(trim_mean(cells, 0.25, axis=1))


def _bootstrap(*matrices: Floats) -> Floats:
    """Return resampled interquartile means of each matrix, all on the same draws of episodes."""
    rng, episodes = np.random.default_rng(0), matrices[0].shape[1]
    size = max(1, _BLOCK // max(scores.size for scores in matrices))
    blocks = []
    for start in range(0, RESAMPLES, size):
        columns = rng.integers(episodes, size=(min(size, RESAMPLES - start), episodes))
        blocks.append([_resampled(scores, columns, rng) for scores in matrices])
    return np.hstack(blocks)


def _interval(scores: Floats, draws: Floats) -> list[float] | None:
    if max(scores.shape) < LEAST_SAMPLE or not np.isfinite(draws).all():
        return None
    return [float(end) for end in np.percentile(draws, [2.5, 97.5])]


def _iqm(scores: Floats) -> float:
    return float(trim_mean(scores.ravel(), 0.25))


def interquartile_mean(scores: Floats) -> Estimate:
    """Return the mean of the middle half of the scores.

    >>> interquartile_mean(np.array([[1.0, 2.0, 3.0, 100.0]]))
    Estimate(value=2.5, interval=None)
    """
    return Estimate(_iqm(scores), _interval(scores, _bootstrap(scores)[0]))


def paired_change(scores: Floats, reference: Floats) -> Estimate | None:
    """Return the change of the interquartile mean as a share of the reference's, unless that is 0.

    The two have the same episodes in their columns.
    """
    if _iqm(reference) == 0:
        return None
    ours, theirs = _bootstrap(scores, reference)
    with np.errstate(divide="ignore", invalid="ignore"):
        return Estimate(_iqm(scores) / _iqm(reference) - 1, _interval(scores, ours / theirs - 1))
