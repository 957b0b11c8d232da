"""The shared learner and the pretrained policy beside max-pressure, with a row for each city."""

from collections.abc import Mapping

from agents.policies.lookup import with_shield
from agents.runs.settings import SHARED, tuned
from benchmarks.experiment.experiment import Experiment, Learner, by_name
from benchmarks.experiment.quick import LOOKAHEAD
from benchmarks.results.results import Data
from benchmarks.results.tables import Table, delay_cell, violations_cell
from monoenv.scenario import Scenario

_POLICIES = ("timetable", "max-pressure", "max-pressure-tuned", "pretrained", "pretrained+shield")
_COLUMNS = (*_POLICIES, with_shield(SHARED))


def city_experiment(scenario: Scenario, seeds: int) -> Experiment:
    """The learner has the settings of the quick benchmark."""
    return Experiment(
        name=scenario.name,
        scenario=scenario,
        policies=by_name(_POLICIES),
        learners=(Learner(tuned(SHARED, lookahead=LOOKAHEAD)),),
        seeds=tuple(range(seeds)),
        demands=("own",),
    )


def _cell(row: Data | None) -> str:
    if row is None:
        return "failed"
    return delay_cell(row) + f" ({violations_cell(row)})" * bool(row["violations"])


def city_table(results: Mapping[str, Data]) -> Table:
    """Give each policy's delay, and in brackets its share of violating steps if it had any."""
    cells = []
    for name, found in results.items():
        rows = {row["policy"]: row for row in found["rows"]}
        cells.append(
            [name, f"{found['certified_share']:.3g}", *map(_cell, map(rows.get, _COLUMNS))]
        )
    return Table(["City", "Demand", *_COLUMNS], cells)
