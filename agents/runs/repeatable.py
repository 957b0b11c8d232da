"""What a model needs, beside its weights, to act again as it did in training."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import torch
from stable_baselines3.common.vec_env import VecNormalize


@contextmanager
def one_thread() -> Iterator[None]:
    """Run torch on one thread: sums then have one order, so a seed has one result."""
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(threads)


@dataclass(frozen=True)
class Normalisation:
    """What `VecNormalize` does to an observation, as plain numbers."""

    mean: list[float]
    deviation: list[float]
    clip: float

    @classmethod
    def of(cls, wrapper: VecNormalize | None) -> Self | None:
        if wrapper is None or not wrapper.norm_obs:
            return None
        moments: Any = wrapper.obs_rms
        deviation = np.sqrt(moments.var + wrapper.epsilon)
        return cls(moments.mean.tolist(), deviation.tolist(), wrapper.clip_obs)
