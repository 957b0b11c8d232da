"""`monoenv calibrate`."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from agents.commands import options
from agents.evaluation.calibration import SHARES, Fit, fits
from agents.policies.lookup import can_be_shielded, make_policy
from agents.progress import progress_bar
from agents.seeds import episode_seeds
from monoenv.cli import Exit, JsonOption, console, print_json
from monoenv.envs.sumo.city import SumoCity
from monoenv.errors import InputError
from monoenv.scenario.file import save_scenario


def _show(name: str, found: list[Fit]) -> None:
    screen, by_pair = console(), {(fit.turn_ratio, fit.max_outflow): fit for fit in found}
    screen.print(
        f"The links of {name} pass the model's bound by more than a vehicle in "
        f"{found[0].exceeded:.1%} of their steps.\nLeaving out bursts over the demand bound, which "
        "no tolerance covers:"
    )
    screen.print(f"{'max_outflow':>24}" + "".join(f"{share:>7g}" for share in SHARES))
    for ratio in SHARES:
        cells = "".join(f"{by_pair[ratio, share].without_bursts:>7.1%}" for share in SHARES)
        screen.print(f"  turn_ratio {ratio:<11g}{cells}")


def calibrate(
    config: Annotated[str, typer.Argument(help="A .sumocfg.")],
    policy: Annotated[
        str, typer.Option(help=f"What runs the lights. {options.PICKLE_NOTE}")
    ] = "pretrained",
    episodes: Annotated[int, typer.Option(help="On the tuning seeds.")] = 3,
    exceed: Annotated[
        float, typer.Option(min=0, max=1, help="The share of links and steps that may exceed.")
    ] = 0.02,
    out: Annotated[
        Path | None, typer.Option("--out", "-o", help="Write the model with those tolerances.")
    ] = None,
    step: options.StepOption = None,
    yellow: options.YellowOption = None,
    max_red: options.MaxRedOption = None,
    sumo_args: options.SumoArgsOption = None,
    json: JsonOption = False,
) -> None:
    """Measure how often SUMO exceeds the model's bound, and find the least tolerances that help.

    It exits with 3 if none of those tried is enough.
    """
    city = options.world_for(config, 1.0, options.sumo_options(step, yellow, max_red, sumo_args))
    if not isinstance(city, SumoCity):
        raise InputError(f"{config} is a scenario of the model: give the .sumocfg of a city")
    if not can_be_shielded(policy):
        raise InputError(f"the {policy} programs change within a step, which the model cannot")
    seeds, actor = episode_seeds("tuning", episodes), make_policy(policy, city)
    with progress_bar(console(stderr=True)) as bar:
        task = bar.add_task("Episodes in SUMO", total=episodes)
        found = fits(actor, city, seeds, lambda done: bar.update(task, completed=done))
    least = next((fit for fit in found if fit.without_bursts <= exceed), None)
    if least and out:
        shares = {"turn_ratio": least.turn_ratio, "max_outflow": least.max_outflow}
        save_scenario(city.scenario.with_tolerance(**shares), out)
    if json:
        print_json({"least": least and asdict(least), "fits": [asdict(fit) for fit in found]})
    else:
        _show(city.scenario.name, found)
        console().print(
            f"The least for {exceed:.1%}: --tolerance turn_ratio={least.turn_ratio:g} "
            f"--tolerance max_outflow={least.max_outflow:g}" + f"\nWrote {out}" * bool(out)
            if least
            else f"None of these reaches {exceed:.1%}. Ask for less with --exceed."
        )
    if least is None:
        raise typer.Exit(Exit.UNDECIDED)
