"""From an experiment file to finished jobs."""

from typing import TYPE_CHECKING

from monoenv.moved import old_names

if TYPE_CHECKING:
    from benchmarks.experiment.experiment import Experiment, Learner, read_experiment

__all__ = ["Experiment", "Learner", "read_experiment"]

__getattr__ = old_names(__name__)
