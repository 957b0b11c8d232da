"""What the commands about agents share."""

from pathlib import Path
from typing import Annotated

import typer

from monoenv.scenario import Scenario
from monoenv.scenario.catalog import load_scenario

PICKLE_NOTE = "A run folder or a .zip holds a pickle, which can run code: load only what you trust."

CertificateOption = Annotated[
    Path | None, typer.Option(help="A certificate file. By default one is synthesised.")
]
DemandScaleOption = Annotated[float, typer.Option(help="Scale the demand and its bound.")]


def scaled_scenario(scenario: str, scale: float) -> Scenario:
    world = load_scenario(scenario)
    return world if scale == 1 else world.with_demand(scale)
