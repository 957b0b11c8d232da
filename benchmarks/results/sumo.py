"""What the results of a city in SUMO have beside those of a model."""

from collections.abc import Mapping
from pathlib import PurePath
from typing import Any

from agents.evaluation.measures import RANKED
from agents.evaluation.statistics import estimate, mean
from agents.evaluation.street import findings
from monoenv.envs.sumo.city import SumoCity
from monoenv.numeric import Floats
from monoenv.sumo.run.process import sumo_version

METHOD = (
    "Policies are ranked by their mean time loss, in seconds a vehicle, with the wait to enter and "
    "unfinished trips. A vehicle that SUMO drops counts as waiting until the end. The mean, the "
    "median and the worst run are over episodes and training seeds, with a 95% bootstrap interval "
    "where there are five or more of either. Changes are of means, paired by seed. No proof covers "
    "SUMO's queues."
)
_MEANS = (
    *("waiting", "teleports", "dropped", "collisions", "emergency_braking"),
    *("time_loss", "arrived", "stage_changes", "delay_per_person"),
)


def described(city: SumoCity, published: Mapping[str, float]) -> dict[str, Any]:
    """Leave out the city's paths, which mean nothing on another machine."""
    options = {key: value for key, value in city.given.items() if key != "config"}
    if "detectors" in options:
        options["detectors"] = PurePath(options["detectors"]).name
    options = {key: "inf" if value == float("inf") else value for key, value in options.items()}
    return {
        "version": sumo_version(),
        "options": options,
        "published": dict(published),
        "uncontrolled": dict(city.uncontrolled),
        "open_ended": city.open_ended,
    }


def measured(measures: Mapping[str, Floats], runs: list[Any]) -> dict[str, Any]:
    """Return a row's own measures. `runs` has the record of each training, or None."""
    low, high = estimate(measures[RANKED], mean).interval or (None, None)
    shares = {
        k: float(measures[k].mean()) if k in measures else None for k in ("inside", "exceeded")
    }
    return {
        "delay_mean_low": low,
        "delay_mean_high": high,
        "delay_worst": float(measures[RANKED].max()),
        "runs": measures["time_loss"].size,
        "gridlocked": int(measures["gridlocked"].sum()),
        "longest_red": float(measures["longest_red"].max()),
        "signal_faults": int(measures["signal_faults"].sum()),
        **{key: float(measures[key].mean()) for key in _MEANS},
        "steps": int(measures["steps"].sum()),
        **shares,
        **findings(measures),
        "training_cpu_seconds": max(run["cpu_seconds"] for run in runs) if runs[0] else None,
    }
