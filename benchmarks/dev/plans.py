"""A SUMO city's certified timetable beside its own programs, from its files to a table's row."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

from agents.evaluation.measures import MEASURES, tally
from benchmarks.results.tables import Table
from monoenv.errors import UndecidedError
from monoenv.importers import import_sumo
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
    headings = ["City", "Lights", "Capacity", "Demand", "Own", "Actuated", "Timetable"]
    incidents = (MEASURES["sumo"][key].heading for key in _INCIDENTS)
    return Table([*headings, "vs own", *incidents], list(map(_row, plans)))
