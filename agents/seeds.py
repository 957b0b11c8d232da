"""The seeds of episodes. Each use draws from a range that meets no other."""

from typing import Literal

from monoenv.numeric import count

Split = Literal["test", "tuning", "validation"]

MAX_ENVS = 1_000
MAX_TRAINING_SEED = 999_999
MAX_EPISODES = 100_000
_FIRST = {"tuning": 1_000_000_000, "validation": 1_500_000_000, "test": 2_000_000_000}


def training_seeds(seed: int, envs: int) -> range:
    """Return the seed of each env of a run. No two runs share one."""
    first = count(seed, "the training seed", 0, MAX_TRAINING_SEED) * MAX_ENVS
    return range(first, first + count(envs, "envs", 1, MAX_ENVS))


def episode_seeds(split: Split, episodes: int) -> range:
    """Return the first seeds of a split, which every policy meets in the same order."""
    return range(_FIRST[split], _FIRST[split] + count(episodes, "episodes", 1, MAX_EPISODES))
