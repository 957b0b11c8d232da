"""What the commands about agents share."""

from pathlib import Path
from typing import Annotated

import typer
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn

from monoenv.catalog import load_scenario
from monoenv.cli import console
from monoenv.scenario import Scenario

CertificateOption = Annotated[
    Path | None, typer.Option(help="A certificate file. By default one is synthesised.")
]
DemandScaleOption = Annotated[float, typer.Option(help="Scale the demand and its bound.")]


def scaled_scenario(scenario: str, scale: float) -> Scenario:
    world = load_scenario(scenario)
    return world if scale == 1 else world.with_demand(scale)


def progress_bar() -> Progress:
    """Return a bar on stderr, which shows only on a terminal."""
    screen = console(stderr=True)
    screen.soft_wrap = False
    return Progress(
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        MofNCompleteColumn(),
        TimeElapsedColumn(),
        console=screen,
        transient=True,
        disable=not screen.is_terminal,
    )
