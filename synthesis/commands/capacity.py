"""`monoenv capacity`."""

from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any

import typer
from rich import box
from rich.table import Column, Table

from monoenv.cli import (
    Exit,
    JsonOption,
    ScenarioArgument,
    ToleranceOption,
    console,
    print_json,
    with_tolerances,
)
from monoenv.errors import InputError
from monoenv.scenario.catalog import load_scenario
from monoenv.scenario.coverage import span_words, spans_data
from synthesis.tolerance_costs import Case, tolerance_costs

_PLOT_POINTS = 4


def _data(case: Case) -> dict[str, Any]:
    return {
        "tolerance": spans_data(case.spans),
        "certified": case.capacity.certified,
        "cost": case.cost,
        "cap": case.capacity.cap,
        "real_cap": case.capacity.real_cap,
    }


def _table(cases: Sequence[Case]) -> Table:
    headings = "Certified", "Cost", "Cap", "Real cap"
    figures = (Column(heading, justify="right") for heading in headings)
    table = Table(Column("Tolerance", no_wrap=True), *figures, box=box.SIMPLE_HEAD, pad_edge=False)
    for case in cases:
        found = case.capacity
        caps = found.cap, found.cap if found.real_cap is None else found.real_cap
        table.add_row(
            " and\n".join(f"{kind} {span_words(span)}" for kind, span in case.spans.items())
            or "none",
            f"{found.certified:g}",
            "" if case.cost is None else f"{100 * case.cost:.1f} %",
            *("" if cap is None else f"{cap:.4g}" for cap in caps),
        )
    return table


def capacity(
    scenario: ScenarioArgument,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="Write the certificate here.")
    ] = None,
    max_period: Annotated[int | None, typer.Option(help="The longest cycle to try.")] = None,
    time_limit: Annotated[
        float | None, typer.Option(help="Stop after these seconds, with the best so far.")
    ] = None,
    tolerance: ToleranceOption = None,
    plot: Annotated[
        Path | None,
        typer.Option(help="Draw the capacity against each tolerance, up to its value, as SVG."),
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Find the largest certified multiple of the demand, and the cap that nothing can pass.

    With tolerances, it also shows what each of them costs.
    """
    world = with_tolerances(load_scenario(scenario), tolerance)
    if plot and not world.system.uncertain:
        raise InputError(
            "--plot needs a tolerance to draw up to, such as --tolerance turn_ratio=0.1"
        )
    if plot and plot.suffix.lower() != ".svg":
        raise InputError(f"--plot writes SVG, so its file must end in .svg, and {plot} does not")
    with console(stderr=True).status("Searching") as status:

        def show(scale: float, certified: bool) -> None:
            status.update(f"Searching: {scale:g} is {'' if certified else 'not '}certified")

        points = _PLOT_POINTS if plot else 1
        cases = tolerance_costs(world, points, max_period, time_limit, show)
    found = cases[-1].capacity
    certificate = found.certificate
    if as_json:
        print_json(
            {
                "certified": found.certified,
                "period": certificate.period if certificate else None,
                "cap": found.cap,
                "bottleneck": found.bottleneck,
                "rests_on": found.rests_on,
                "real_cap": found.real_cap,
                "reason": found.reason,
                "costs": list(map(_data, cases)) if len(cases) > 1 else [],
            }
        )
    else:
        console().print(found.reason)
        if len(cases) > 1:
            console().print(_table(cases))
    if certificate and output:
        certificate.save(output)
        console(stderr=True).print(f"Wrote {output}")
    if plot:
        from synthesis.commands.capacity_plot import write_plot

        write_plot(plot, world.name, cases)
        console(stderr=True).print(f"Wrote {plot}")
    if certificate is None:
        raise typer.Exit(Exit.NO if found.cap == 0 else Exit.UNDECIDED)
