"""`monoenv soak`."""

from dataclasses import asdict
from typing import Annotated

import typer

from agents.progress import progress_bar
from agents.shield.base import Repair
from benchmarks.dev.soak import run
from monoenv.cli import Exit, JsonOption, console, print_json


def soak(
    steps: Annotated[int, typer.Option(min=1, help="Shielded steps in all.")] = 10_000_000,
    networks: Annotated[int, typer.Option(min=1, help="How many networks to generate.")] = 40,
    seed: Annotated[int, typer.Option(min=0, help="That of the first network.")] = 0,
    as_json: JsonOption = False,
    repair: Annotated[Repair, typer.Option(help="What replaces a refused action.")] = "replace",
) -> None:
    """Run hostile policies against the shield, on generated networks with demand at its bound.

    It exits with 1 on any violation or uncertified step, or if memory grows.
    """
    with progress_bar(console(stderr=True)) as bar:
        task = bar.add_task("steps", total=steps)
        outcome = run.soak(
            steps,
            networks,
            seed,
            lambda share: bar.update(task, completed=int(share * steps)),
            repair,
        )
    if as_json:
        print_json(asdict(outcome) | {"passed": outcome.passed})
    else:
        kinds = ", ".join(f"{count} with {kind}" for kind, count in outcome.covered.items())
        console().print(
            f"{'passed' if outcome.passed else 'FAILED'}: {outcome.steps:,} shielded steps "
            f"on {outcome.networks} networks ({kinds})\n"
            f"violations: {outcome.violations:,} "
            f"(with no shield: {outcome.unshielded_share:.0%} of steps)\n"
            f"uncertified steps: {outcome.uncertified:,}\n"
            f"interventions: {outcome.interventions:,}\n"
            f"growth in memory: {outcome.growth_mb:.2f} MB"
        )
    if not outcome.passed:
        raise typer.Exit(Exit.NO)
