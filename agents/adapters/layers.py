"""Find what lies under an env's wrappers."""

from typing import Any

from monoenv.envs.batch import Batch
from monoenv.errors import InputError


def simulator_of(env: Any, needed_by: str) -> Batch:
    simulator = getattr(getattr(env, "unwrapped", None), "simulator", None)
    if not isinstance(simulator, Batch):
        raise InputError(
            f"{needed_by} needs a monoenv env from gym.make or gym.make_vec, not {env!r:.80}"
        )
    return simulator
