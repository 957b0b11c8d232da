"""`monoenv speed`."""

from collections.abc import Callable, Iterator
from dataclasses import asdict
from typing import Annotated

import typer
from rich.table import Table

from benchmarks.dev.speed import (
    cities,
    deciding,
    equations,
    learning,
    live,
    monitoring,
    mpc,
    overload,
    processes,
    scaling,
    stepping,
)
from benchmarks.dev.speed.figure import Figure
from monoenv.cli import JsonOption, console, print_json
from monoenv.errors import unknown

_GROUPS: dict[str, Callable[[], Iterator[Figure]]] = {
    "steps": stepping.steps,
    "shield": stepping.shield,
    "cities": cities.cities,
    "sumo": live.sumo,
    "eval": live.evaluation,
    "overload": overload.overload,
    "training": learning.training,
    "pretrained": deciding.pretrained,
    "stl": monitoring.robustness,
    "mpc": mpc.mpc,
    "grid": processes.large_grid,
    "scaling": scaling.scaling,
    "equations": equations.equations,
    "startup": processes.startup,
}


def _table(figures: list[Figure]) -> Table:
    table = Table("What", "Ours", "Baseline", "Result", "Target", "Met")
    for figure in figures:
        table.add_row(
            figure.what,
            figure.ours,
            figure.baseline,
            "" if figure.score is None else f"{figure.score:.3g} {figure.score_unit}",
            f"{figure.sense} {figure.target:g} {figure.score_unit}",
            {True: "yes", False: "NO", None: ""}[figure.met],
        )
    return table


def speed(
    groups: Annotated[
        list[str] | None, typer.Argument(help=f"Any of {', '.join(_GROUPS)}. By default all.")
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Measure speed and memory, each figure beside its baseline from the same run."""
    for name in groups or ():
        if name not in _GROUPS:
            raise unknown("group", name, _GROUPS)
    figures: list[Figure] = []
    for name in groups or _GROUPS:
        console(stderr=True).print(f"measuring {name}")
        figures += _GROUPS[name]()
    if as_json:
        print_json({"figures": [asdict(figure) | {"met": figure.met} for figure in figures]})
    else:
        console().print(_table(figures))
