"""Who wins: experiments, reports, the paper's results and speed."""

from typing import TYPE_CHECKING

from monoenv.lazy import lazy_exports

if TYPE_CHECKING:
    from benchmarks.experiment.experiment import Experiment, Learner, read_experiment
    from benchmarks.runner import run_experiment

__all__ = [
    "Experiment",
    "Learner",
    "read_experiment",
    "run_experiment",
]

__getattr__ = lazy_exports(
    __name__,
    {
        "Experiment": "experiment.experiment",
        "Learner": "experiment.experiment",
        "read_experiment": "experiment.experiment",
        "run_experiment": "runner",
    },
)
