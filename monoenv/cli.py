"""What every command shares: exit codes, common options, and printing."""

import json
from enum import IntEnum
from typing import Annotated, Any

import typer
from rich.console import Console


class Exit(IntEnum):
    YES = 0
    NO = 1
    BAD_INPUT = 2
    UNDECIDED = 3
    FAILED = 4


ScenarioArgument = Annotated[
    str, typer.Argument(help="A built-in name such as traffic, grid:RxC, or a scenario file.")
]
JsonOption = Annotated[bool, typer.Option("--json", help="Print JSON, for scripts.")]


def console(*, stderr: bool = False) -> Console:
    """Return a console that never reads users' text as markup."""
    return Console(stderr=stderr, markup=False, highlight=False, emoji=False, soft_wrap=True)


def print_json(data: Any) -> None:
    print(json.dumps(data, indent=2, allow_nan=False))
