"""What sets one kind of learner apart in a training run."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

from agents.runs.settings import Settings
from agents.training.tally import Tally
from monoenv.errors import InputError


def _annealed(rate: float, remaining: float) -> float:
    """A lambda would be saved with the model as bytecode, which other Pythons cannot read."""
    return rate * max(remaining, 0.0)


_annealed.__module__ = "agents.training"  # saved models name it, and should wherever it moves


class Recipe(ABC):
    """How a learner is built and saved.

    Attributes:
        episodes: How many run at once, for each scenario.
        stride: How many steps the learner counts when they all take one.
        resumable: Whether a checkpoint can hold all that the learner remembers.
    """

    settings: Settings
    episodes: list[int]
    stride: int
    resumable = True

    @abstractmethod
    def learner(self, envs: Sequence[Tally], seed: int) -> Any:
        """Return an SB3 algorithm over a batched env for each scenario."""

    @abstractmethod
    def save(self, model: Any, folder: Path) -> None:
        """Write all that the trained policy needs to act."""

    @contextmanager
    def hyperparameters(self) -> Iterator[dict[str, Any]]:
        """Give the algorithm's keywords, and blame them for what it refuses."""
        keywords: dict[str, Any] = {"gamma": 0.99, "learning_rate": 3e-4}
        keywords |= self.settings.hyperparameters
        if self.settings.anneal:
            keywords["learning_rate"] = partial(_annealed, keywords["learning_rate"])
        try:
            yield keywords
        except InputError:
            raise
        except (TypeError, ValueError, AssertionError) as error:
            raise InputError(f"the hyperparameters of {self.settings.algorithm}: {error}") from None
