"""`monoenv plans`: each SUMO city's certified timetable beside its own programs."""

import math
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass
from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from agents.evaluation.measures import MEASURES, tally
from agents.progress import progress_bar
from benchmarks.results.markdown import markdown
from monoenv.cli import JsonOption, console, print_json
from monoenv.errors import UndecidedError
from monoenv.importers import import_sumo
from monoenv.pages.parts import Table
from monoenv.sumo.files.config import read_config
from monoenv.sumo.run.process import find_sumo
from synthesis.auto import synthesize
from synthesis.capacity import find_capacity
from synthesis.sumo.comparison import Comparison, Performance, compare_in_sumo

SHARE_OF_CAPACITY = 0.95
_INCIDENTS = ("teleports", "dropped", "collisions", "emergency_braking")


@dataclass(frozen=True)
class CityPlan:
    """What was certified for a city with the default options, and how that fared in SUMO.

    Attributes:
        capacity: The largest multiple of the demand bound that was certified.
    """

    config: str
    lights: int
    capacity: float
    cycle_seconds: float
    comparison: Comparison


def city_plan(config: Path, seeds: int, progress: Callable[[], None]) -> CityPlan:
    """Plan for the least delay just below the capacity, or for the full demand if that is less."""
    scenario = import_sumo(config)
    most = find_capacity(scenario)
    if not most.certified:
        raise UndecidedError(f"{config}: {most.reason}")
    scale = min(math.floor(SHARE_OF_CAPACITY * most.certified * 1e6) / 1e6, 1.0)
    certificate = synthesize(scenario.with_demand(scale), objective="delay").require()
    return CityPlan(
        str(config),
        len(scenario.system.controls),
        most.certified,
        certificate.period * (scenario.step_seconds or 0.0),
        compare_in_sumo(certificate, config, seeds=seeds, progress=progress),
    )


def _loss(outcome: Performance) -> str:
    return "{:.1f} ({:.1f}–{:.1f})".format(outcome.time_loss, *outcome.time_loss_range)


def _row(plan: CityPlan) -> list[str]:
    found, config = plan.comparison, Path(plan.config).resolve()
    columns = found.own, found.actuated, found.certified
    change = found.certified.time_loss / found.own.time_loss - 1 if found.own.time_loss else 0.0
    return [
        f"{config.parent.name}/{config.name}",
        str(plan.lights),
        f"{plan.capacity:g}",
        f"{found.demand_scale:.3g}",
        *map(_loss, columns),
        f"{100 * change:+.0f} %".replace("-", "−"),
        *(" / ".join(tally(getattr(outcome, key)) for outcome in columns) for key in _INCIDENTS),
    ]


def plan_table(plans: Sequence[CityPlan]) -> Table:
    headings = ["City", "Signals", "Capacity", "Demand", "Own", "Actuated", "Timetable"]
    incidents = (MEASURES["sumo"][key].heading for key in _INCIDENTS)
    return Table([*headings, "vs own", *incidents], list(map(_row, plans)))


def plans(
    configs: Annotated[list[Path], typer.Argument(help="A .sumocfg for each city.")],
    seeds: Annotated[int, typer.Option(min=1, max=1000, help="SUMO's runs of each program.")] = 5,
    as_json: JsonOption = False,
) -> None:
    """Import each city, certify a timetable of least delay, and run it beside the own programs.

    The demand is 95 % of the certified capacity, and at most the full demand. It prints a Markdown
    table of the time loss in SUMO, in seconds a vehicle, with its range over the seeds.
    """
    find_sumo()
    for config in configs:  # a mistyped name should not wait for the cities before it
        read_config([config])
    found = []
    try:
        with progress_bar(console(stderr=True)) as bar:
            for config in configs:
                task = bar.add_task(str(config), total=3 * seeds)
                found.append(city_plan(config, seeds, partial(bar.advance, task)))
    finally:  # the cities that were finished are shown, whatever stopped the next
        if found and as_json:
            print_json({"cities": list(map(asdict, found))})
        elif found:
            console().print(markdown(plan_table(found)), end="")
