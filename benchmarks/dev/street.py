"""Measure a city's own rules, its weights, its real detectors and its meters, on 10 test seeds.

    MONOENV_NETWORKS=networks python -m benchmarks.dev.street WHAT CITY...

WHAT is `waits`, `weights`, `detectors`, `silent` (two of its rows), `meter`, or `set-points`, which
takes tuning seeds.
A city is a `.sumocfg`, or an experiment that names one and its options.
"""

import random
import warnings
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any
from unittest.mock import patch
from xml.sax.saxutils import quoteattr

import numpy as np
import typer

from agents import evaluate
from agents.evaluation.measures import RANKED, figure
from agents.evaluation.rollout import Evaluation, joined
from agents.policies import metering
from agents.seeds import episode_seeds
from benchmarks.experiment.experiment import is_experiment, read_experiment
from benchmarks.results.markdown import markdown
from monoenv.envs.sumo.city import SumoCity, open_city
from monoenv.pages.parts import Table

_POLICY = "pretrained+shield"
_METRES, _FAILED = 30.0, 0.2
_LIMITS = {"pedestrian": 60, "bus": 40}
_CONTROLS = "own", "actuated", "areas", "silent", "loops"
_RAMP_QUEUE = {"ramp": 12}
_SET_POINTS = 0.08, 0.12, 0.15, 0.18, 0.21, 0.25


def _run(policy: str, city: SumoCity, seeds: list[int], **keywords: Any) -> Evaluation:
    return evaluate(policy, open_city(**city.given, **keywords), seeds)


def _class_cells(result: Evaluation, *kinds: str) -> Iterator[str]:
    for own in map(result.findings()["classes"].get, kinds):
        yield f"{figure(own['delay'])} ({own['longest_wait']:.0f} s)"


def _waits(city: SumoCity, seeds: list[int]) -> Iterator[dict[str, str]]:
    for policy in ("own", _POLICY, "random+shield", "stuck+shield"):
        result, kinds = _run(policy, city, seeds, max_wait=_LIMITS), ("passenger", *_LIMITS)
        row = {"Policy": policy, "Delay per person": figure(result.means()["delay_per_person"])}
        row |= dict(zip(kinds, _class_cells(result, *kinds), strict=True))
        yield row | {
            own["rule"]: f"{own['kept']} of {own['runs']}" for own in result.findings()["verdicts"]
        }


def _weights(city: SumoCity, seeds: list[int]) -> Iterator[dict[str, str]]:
    for weight in (1, 20):
        result, kinds = _run(_POLICY, city, seeds, weights={"bus": weight}), ("passenger", "bus")
        yield {"A bus's weight": str(weight)} | dict(
            zip(kinds, _class_cells(result, *kinds), strict=True)
        )


def _detector_file(city: SumoCity, path: Path, tag: str, seed: int | None) -> Path:
    """One at the end of each lane. With a seed, some see only a type that no vehicle has."""
    lanes, rows = city.approaches.names, []
    failed = random.Random(seed).sample(lanes, round(_FAILED * len(lanes)) * (seed is not None))
    for lane, length in zip(lanes, city.approaches.lengths, strict=True):
        place = f'lane={quoteattr(lane)} pos="{max(length - _METRES, 0):.2f}"'
        place += f' endPos="{length:.2f}"' * (tag == "laneAreaDetector")
        rows.append(
            f"<{tag} id={quoteattr(lane)} {place}" + ' vTypes="-"' * (lane in failed) + "/>"
        )
    path.write_text(f"<additional>{''.join(rows)}</additional>", encoding="utf-8")
    return path


def _under(control: str, city: SumoCity, seeds: list[int]) -> Evaluation:
    if control in ("own", "actuated"):
        return _run(control, city, seeds)
    tag = "inductionLoop" if control == "loops" else "laneAreaDetector"
    draws = [([k], k) for k in seeds] if control == "silent" else [(seeds, None)]
    with TemporaryDirectory(prefix="monoenv-") as folder:
        path = Path(folder, "detectors.xml")
        runs = [
            _run(_POLICY, city, own, detectors=_detector_file(city, path, tag, draw))
            for own, draw in draws
        ]
    return joined(runs)


def _detectors(
    city: SumoCity, seeds: list[int], controls: Sequence[str] = _CONTROLS
) -> Iterator[dict[str, str]]:
    for name in controls:
        result = _under(name, city, seeds)
        losses, failed = result.episodes[RANKED], result.findings()["failed_detectors"]
        yield {
            "Control": name,
            "Mean": figure(losses.mean()),
            "Median": figure(float(np.median(losses))),
            "Worst run": figure(losses.max()),
            "Gridlocked": f"{result.episodes['gridlocked'].sum():.0f}",
            "Signal faults": f"{result.episodes['signal_faults'].sum():.0f}",
            "Detectors reported": str(sum(own["runs"] for own in failed)),
        }


def _meter_cells(result: Evaluation) -> dict[str, str]:
    losses, changes = result.episodes[RANKED], result.means()["stage_changes"]
    cells = {"Mean": losses.mean(), "Worst run": losses.max(), "Changes": changes}
    return {name: figure(value) for name, value in cells.items()}


def _meter(city: SumoCity, seeds: list[int]) -> Iterator[dict[str, str]]:
    for policy in ("own", "alinea", _POLICY, "random", "random+shield"):
        result = _run(policy, city, seeds, max_queue=_RAMP_QUEUE)
        (verdict,) = result.findings()["verdicts"]
        kept = {"Kept": f"{verdict['kept']} of {verdict['runs']}", "Worst": f"{verdict['worst']:g}"}
        yield {"Policy": policy} | _meter_cells(result) | kept


def _set_points(city: SumoCity, seeds: list[int]) -> Iterator[dict[str, str]]:
    for point in _SET_POINTS:
        with patch.object(metering, "SET_POINT", point):
            yield {"Set point": f"{point:.0%}"} | _meter_cells(_run("alinea", city, seeds))


def measure(what: str, cities: list[str], episodes: int = 10) -> None:
    """Print a table for each city."""
    known: dict[str, Callable[[SumoCity, list[int]], Iterator[dict[str, str]]]] = {
        "waits": _waits,
        "weights": _weights,
        "detectors": _detectors,
        "silent": partial(_detectors, controls=("own", "silent")),
        "meter": _meter,
        "set-points": _set_points,
    }
    if (rows_of := known.get(what)) is None:
        raise typer.BadParameter(f"choose from {', '.join(known)}")
    seeds = list(episode_seeds("tuning" if rows_of is _set_points else "test", episodes))
    for name in cities:
        city = read_experiment(name).city if is_experiment(name) else open_city(name)
        assert city is not None
        with warnings.catch_warnings(action="ignore"):  # the table says as much
            rows = list(rows_of(city, seeds))
        table = Table(list(rows[0]), [list(row.values()) for row in rows])
        print(f"{city.scenario.name}\n\n{markdown(table)}", flush=True)


if __name__ == "__main__":
    typer.run(measure)
