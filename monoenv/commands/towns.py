"""`monoenv towns`: write generated towns for SUMO."""

from pathlib import Path
from typing import Annotated

import typer

from monoenv import numeric
from monoenv.sumo.towns.writing import LAST_NUMBER, MINUTES, write_town


def towns(
    folder: Annotated[Path, typer.Argument(help="Town 7 goes into FOLDER/t7.")],
    count: Annotated[int, typer.Option(help="How many towns to write.")] = 1,
    first: Annotated[int, typer.Option(help="The number of the first town.")] = 0,
    signals: Annotated[int | None, typer.Option(help="By default, from 1 to 6.")] = None,
    load: Annotated[
        float | None,
        typer.Option(help="Demand over capacity at the busiest signal. By default, 0.3 to 1.4."),
    ] = None,
    minutes: Annotated[int, typer.Option(help="The length of an episode.")] = MINUTES,
) -> None:
    """Write generated towns for SUMO, and print the path of each one's configuration."""
    numeric.count(first, "--first", 0, LAST_NUMBER)
    numeric.count(count, "--count", 1, LAST_NUMBER - first + 1)
    for number in range(first, first + count):
        print(write_town(folder / f"t{number}", number, signals, load, minutes), flush=True)
