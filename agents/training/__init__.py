"""Training with Stable-Baselines3: settings, run folders and checkpoints."""

from typing import TYPE_CHECKING

from monoenv.moved import old_names

if TYPE_CHECKING:
    from agents.training.training import train

__all__ = ["train"]

__getattr__ = old_names(__name__)
