"""`monoenv capacity`."""

from pathlib import Path
from typing import Annotated

import typer

from monoenv.cli import Exit, JsonOption, ScenarioArgument, console, print_json
from synthesis.capacity import find_capacity


def capacity(
    scenario: ScenarioArgument,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="Write the certificate here.")
    ] = None,
    max_period: Annotated[int | None, typer.Option(help="The longest cycle to try.")] = None,
    time_limit: Annotated[
        float | None, typer.Option(help="Stop after these seconds, with the best so far.")
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Find the largest certified multiple of the demand, and the cap that nothing can pass."""
    with console(stderr=True).status("Searching") as status:

        def show(scale: float, certified: bool) -> None:
            status.update(f"Searching: {scale:g} is {'' if certified else 'not '}certified")

        found = find_capacity(scenario, max_period=max_period, time_limit=time_limit, progress=show)
    certificate = found.certificate
    if as_json:
        print_json(
            {
                "certified": found.certified,
                "period": certificate.period if certificate else None,
                "cap": found.cap,
                "bottleneck": found.bottleneck,
                "rests_on": found.rests_on,
                "reason": found.reason,
            }
        )
    else:
        console().print(found.reason)
    if certificate and output:
        certificate.save(output)
        console(stderr=True).print(f"Wrote {output}")
    if certificate is None:
        raise typer.Exit(Exit.NO if found.cap == 0 else Exit.UNDECIDED)
