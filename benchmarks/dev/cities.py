"""`monoenv cities`: the shared learner and the pretrained policy beside max-pressure."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated

import typer

from agents.districts import traffic_network
from agents.policies.lookup import with_shield
from agents.runs.settings import SHARED, tuned
from benchmarks.experiment.experiment import Experiment, Learner, by_name
from benchmarks.experiment.quick import LOOKAHEAD
from benchmarks.experiment.store import slug
from benchmarks.results.markdown import markdown
from benchmarks.results.results import Data
from benchmarks.results.tables import delay_cell, violations_cell
from benchmarks.runner import run_experiment
from monoenv.cli import Exit, JsonOption, console, print_json
from monoenv.errors import InputError
from monoenv.pages.parts import Table
from monoenv.scenario import Scenario
from monoenv.scenario.catalog import load_scenario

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


def cities(
    scenarios: Annotated[list[str], typer.Argument(help="A traffic scenario for each city.")],
    seeds: Annotated[int, typer.Option(min=1, max=1000, help="How many training seeds.")] = 5,
    out: Annotated[
        Path, typer.Option("--out", "-o", help="It gets a folder of results for each city.")
    ] = Path("runs", "cities"),
    workers: Annotated[
        int | None, typer.Option(help="Local processes.", show_default="one for each core")
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Compare the shared learner and the pretrained policy with max-pressure, on several cities.

    It prints a Markdown table of delays. Run it again with the same folder to resume.
    """
    worlds: dict[str, Scenario] = {}
    for given in scenarios:  # a mistyped name should not wait for the cities before it
        if (name := slug(Path(given).stem)).lower() in map(str.lower, worlds):
            raise InputError(f"two cities would share the folder {out / name}: rename {given}")
        worlds[name] = load_scenario(given)
        traffic_network(worlds[name], "this comparison")
    found: dict[str, Data] = {}
    try:
        for name, world in worlds.items():
            experiment = city_experiment(world, seeds)
            found[name] = run_experiment(experiment, out / name, workers=workers, verbose=True)
    finally:  # the cities that were finished are shown, whatever stopped the next
        if found and as_json:
            print_json({"cities": found})
        elif found:
            console().print(markdown(city_table(found)), end="")
    if any(results["failures"] for results in found.values()):
        raise typer.Exit(Exit.FAILED)
