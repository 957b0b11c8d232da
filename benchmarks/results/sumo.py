"""What the results of a city in SUMO have beside those of a model."""

from collections.abc import Mapping
from typing import Any

from benchmarks.results.statistics import estimate, mean
from monoenv.live.city import SumoCity
from monoenv.numeric import Floats
from monoenv.sumo.version import sumo_version

METHOD = (
    "Delay is SUMO's time loss plus the wait to enter, in seconds a vehicle, unfinished trips "
    "included. It is the median over episodes and training seeds, with a 95% bootstrap interval "
    "where there are five or more of either. No proof covers SUMO's queues."
)


def described(city: SumoCity, published: Mapping[str, float]) -> dict[str, Any]:
    """Leave out the city's paths, which mean nothing on another machine."""
    options = {key: value for key, value in city.given.items() if key != "config"}
    options = {key: "inf" if value == float("inf") else value for key, value in options.items()}
    return {"version": sumo_version(), "options": options, "published": dict(published)}


def measured(measures: Mapping[str, Floats], runs: list[Any]) -> dict[str, Any]:
    """Return a row's own measures. `runs` has the record of each training, or None."""
    low, high = estimate(measures["time_loss"], mean).interval or (None, None)
    shares = {
        k: float(measures[k].mean()) if k in measures else None for k in ("inside", "exceeded")
    }
    return {
        "delay_mean_low": low,
        "delay_mean_high": high,
        "runs": measures["time_loss"].size,
        "gridlocked": int(measures["gridlocked"].sum()),
        "longest_red": float(measures["longest_red"].max()),
        "signal_faults": int(measures["signal_faults"].sum()),
        "waiting": float(measures["waiting"].mean()),
        "teleports": float(measures["teleports"].mean()),
        **shares,
        "training_cpu_seconds": max(run["cpu_seconds"] for run in runs) if runs[0] else None,
    }
