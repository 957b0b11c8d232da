"""`monoenv cities`."""

from pathlib import Path
from typing import Annotated

import typer

from agents.districts import traffic_network
from benchmarks.dev.cities import city_experiment, city_table
from benchmarks.experiment.store import slug
from benchmarks.results.results import Data
from benchmarks.results.tables import markdown
from benchmarks.runner import run_experiment
from monoenv.cli import Exit, JsonOption, console, print_json
from monoenv.errors import InputError
from monoenv.scenario import Scenario
from monoenv.scenario.catalog import load_scenario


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
