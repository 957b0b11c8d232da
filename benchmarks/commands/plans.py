"""`monoenv plans`."""

from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from agents.progress import progress_bar
from benchmarks.dev.plans import city_plan, plan_table
from benchmarks.results.tables import markdown
from monoenv.cli import JsonOption, console, print_json
from monoenv.sumo.files.config import read_config
from monoenv.sumo.run.process import find_sumo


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
