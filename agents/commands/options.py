"""What the commands about agents share."""

import shlex
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

import typer

from agents.environments import city_options
from monoenv.cli import console, pairs
from monoenv.envs.sumo.city import SumoCity, names_a_city
from monoenv.envs.sumo.env import city_for
from monoenv.errors import InputError
from monoenv.scenario import Scenario
from monoenv.scenario.catalog import load_scenario
from synthesis.certificate import Certificate

PICKLE_NOTE = "A run folder or a .zip holds a pickle, which can run code: load only what you trust."

CertificateOption = Annotated[
    Path | None, typer.Option(help="A certificate file. By default one is synthesised.")
]
DemandScaleOption = Annotated[float, typer.Option(help="Scale the demand and its bound.")]


def in_sumo(text: str, **more: Any) -> Any:
    return typer.Option(help=text, rich_help_panel="For a .sumocfg", **more)


StepOption = Annotated[
    float | None, in_sumo("Seconds between decisions.", show_default="a certificate's, or 10")
]
YellowOption = Annotated[float | None, in_sumo("Seconds of yellow, in place of the programs'.")]
MaxRedOption = Annotated[
    float | None, in_sumo("The longest red in seconds, or inf.", show_default="120")
]
RecallOption = Annotated[
    bool | None, in_sumo("Keep the red limit also where no one waits.", show_default="no")
]
SumoArgsOption = Annotated[str | None, in_sumo("More of SUMO's options, in one pair of quotes.")]
ActuatedOption = Annotated[
    list[str] | None,
    in_sumo(
        "A setting of the policy actuated, such as detector-gap=2; repeatable.", metavar="KEY=VALUE"
    ),
]


def sumo_options(
    step: float | None,
    yellow: float | None,
    max_red: float | None,
    sumo_args: str | None,
    actuated: list[str] | None = None,
    recall: bool | None = None,
) -> dict[str, Any]:
    """Return those that were given, as keywords of `MonoSumo-v0`."""
    try:
        words = None if sumo_args is None else shlex.split(sumo_args)
    except ValueError as error:
        raise InputError(f"--sumo-args: {error}") from None
    given: dict[str, Any] = {"step": step, "yellow": yellow, "max_red": max_red, "sumo_args": words}
    given["recall"] = recall
    given["actuated"] = pairs(actuated, "--actuated", "detector-gap=2") or None
    return {key: value for key, value in given.items() if value is not None}


def world_for(
    named: str, scale: float, options: Mapping[str, Any], certificate: Certificate | None = None
) -> Scenario | SumoCity:
    """A city is imported as the certificate's model was, where `options` do not say otherwise."""
    if not names_a_city(named):
        if options:
            flag = "--" + min(options).replace("_", "-")
            raise InputError(f"{flag} is for a .sumocfg, and not for {named}")
        return scaled_scenario(named, scale)
    theirs = city_options(certificate.scenario) if certificate else {}
    if taken := [f"{key} = {value}" for key, value in theirs.items() if key not in options]:
        console(stderr=True).print(f"Importing the city as the certificate did: {', '.join(taken)}")
    city = city_for(named, theirs | dict(options), outputs=False)
    return city if scale == 1 else city.with_demand(scale)


def scaled_scenario(scenario: str, scale: float) -> Scenario:
    world = load_scenario(scenario)
    return world if scale == 1 else world.with_demand(scale)
