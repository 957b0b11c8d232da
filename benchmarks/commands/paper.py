"""`monoenv paper`."""

from collections.abc import Callable
from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer
from rich import box
from rich.table import Table

from benchmarks.paper import switched, traffic
from benchmarks.paper.findings import Section
from benchmarks.paper.page import page, tally
from monoenv.cli import JsonOption, console, print_json
from monoenv.errors import InputError, unknown
from monoenv.files.atomic import write_atomically
from monoenv.rendering.canvas import own_style
from synthesis.milp.solvers import check_solver

_PARTS: dict[str, Callable[[str], Section]] = {
    "switched": switched.examples,
    "table2": traffic.existence,
    "table3": traffic.control,
}


def _show(section: Section) -> None:
    content, screen = section.table, console()
    screen.soft_wrap = False
    table = Table(*content.headings[:-1], title=section.title, box=box.SIMPLE_HEAD)
    for line in content.cells:
        table.add_row(*line[:-1])
    screen.print(table)


def paper(
    parts: Annotated[
        list[str] | None, typer.Argument(help=f"Any of {', '.join(_PARTS)}. By default all.")
    ] = None,
    out: Annotated[Path, typer.Option("--out", "-o", help="The folder of report.html.")] = Path(
        "runs", "paper"
    ),
    solver: Annotated[str, typer.Option(help="glpk, which is quicker here, or highs.")] = "glpk",
    as_json: JsonOption = False,
) -> None:
    """Recompute the paper's examples, tables and figures, beside the printed values."""
    check_solver(solver)
    for name in parts or ():
        if name not in _PARTS:
            raise unknown("part", name, _PARTS)
    if out.exists() and not out.is_dir():
        raise InputError(f"--out names a folder, and {out} is a file")
    if (out / "jobs").exists():
        raise InputError(f"{out} holds an experiment, whose report would be overwritten")
    sections = []
    for name in dict.fromkeys(parts or _PARTS):
        console(stderr=True).print(f"recomputing {name}")
        with own_style():
            sections.append(_PARTS[name](solver))
    if as_json:
        found = [{"section": s.title} | asdict(finding) for s in sections for finding in s.findings]
        print_json({"findings": found})
    else:
        for section in sections:
            _show(section)
        console().print(tally(sections))
    write_atomically(out / "report.html", page(sections))
    console(stderr=True).print(f"Wrote {out / 'report.html'}")
