"""Interquartile means, medians and means, with bootstrap intervals.

Scores are a matrix with a row for each training seed and a column for each episode. Every seed
meets the same episodes, so the bootstrap draws rows and columns, and not single cells.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from monoenv.numeric import Floats, Ints

RESAMPLES = 4000
LEAST_SAMPLE = 5  # a bootstrap of fewer values says little, so it gives no interval
_BLOCK = 1_000_000  # cells resampled at a time


class Estimate(NamedTuple):
    """A value, and its 95 % percentile interval if there are enough scores for one."""

    value: float
    interval: list[float] | None


Statistic = Callable[[Floats], Floats]
"""Sums up the last axis."""


def interquartile_mean(scores: Floats) -> Floats:
    from scipy.stats import trim_mean  # slow to import, and `eval` does not need it

    return np.asarray(trim_mean(scores, 0.25, axis=-1))


def median(scores: Floats) -> Floats:
    return np.asarray(np.median(scores, axis=-1))


def mean(scores: Floats) -> Floats:
    return np.asarray(scores.mean(axis=-1))


def _resampled(scores: Floats, columns: Ints, rng: np.random.Generator) -> Floats:
    rows = rng.integers(len(scores), size=(len(columns), len(scores)))
    return scores[rows[:, :, None], columns[:, None, :]].reshape(len(columns), -1)


def _bootstrap(statistic: Statistic, *matrices: Floats) -> Floats:
    """Return the resampled statistic of each matrix, all on the same draws of episodes."""
    rng, episodes = np.random.default_rng(0), matrices[0].shape[1]
    size = max(1, _BLOCK // max(scores.size for scores in matrices))
    blocks = []
    for start in range(0, RESAMPLES, size):
        columns = rng.integers(episodes, size=(min(size, RESAMPLES - start), episodes))
        blocks.append([statistic(_resampled(scores, columns, rng)) for scores in matrices])
    return np.hstack(blocks)


def _interval(scores: Floats, draws: Floats) -> list[float] | None:
    if max(scores.shape) < LEAST_SAMPLE or not np.isfinite(draws).all():
        return None
    return [float(end) for end in np.percentile(draws, [2.5, 97.5])]


def estimate(scores: Floats, statistic: Statistic) -> Estimate:
    """Return a statistic of all the scores.

    >>> estimate(np.array([[1.0, 2.0, 3.0, 100.0]]), interquartile_mean)
    Estimate(value=2.5, interval=None)
    """
    value = float(statistic(scores.ravel()))
    return Estimate(value, _interval(scores, _bootstrap(statistic, scores)[0]))


def paired_change(
    scores: Floats, reference: Floats, statistic: Statistic = interquartile_mean
) -> Estimate | None:
    """Return the change of a statistic as a share of the reference's, unless that is 0.

    The two have the same episodes in their columns.
    """
    value, base = (float(statistic(matrix.ravel())) for matrix in (scores, reference))
    if base == 0:
        return None
    ours, theirs = _bootstrap(statistic, scores, reference)
    with np.errstate(divide="ignore", invalid="ignore"):
        changes = (ours / theirs - 1) * np.sign(theirs)  # a cost may be negative
    return Estimate((value / base - 1) * (1 if base > 0 else -1), _interval(scores, changes))
