"""`monoenv eval`."""

from pathlib import Path
from typing import Annotated

import typer

from agents import evaluation
from agents.certified import checked_certificate
from agents.commands.options import (
    PICKLE_NOTE,
    CertificateOption,
    DemandScaleOption,
    scaled_scenario,
)
from agents.policies.lookup import NAMES, make_policy
from agents.seeds import episode_seeds
from agents.training import runs
from agents.training.settings import read_lookahead
from monoenv.cli import JsonOption, console, print_json
from monoenv.errors import InputError
from monoenv.scenario.catalog import built_in_names
from synthesis.certificate import Certificate
from synthesis.invariant import DEFAULT_LOOKAHEAD

_POLICY_HELP = (
    f"A run folder, an SB3 .zip file, module:factory, or one of {', '.join(NAMES)}. {PICKLE_NOTE}"
)


def _sorted_out(target: str | None, policy: str | None, scenario: str | None) -> list[str | None]:
    """Return the policy and the scenario: the argument is whichever no option gave."""
    if target is not None and policy is not None and scenario is not None:
        raise InputError(f"--policy and --scenario are both given, so {target!r} is one too many")
    return [target, scenario] if policy is None else [policy, scenario or target]


def evaluate(
    target: Annotated[
        str | None, typer.Argument(help="The policy; or the scenario, if --policy is given.")
    ] = None,
    policy: Annotated[str | None, typer.Option(help=_POLICY_HELP)] = None,
    scenario: Annotated[
        str | None, typer.Option(help="By default a run folder's own, or else traffic.")
    ] = None,
    shield: Annotated[
        bool | None, typer.Option(help="By default as a run was trained, or if named NAME+shield.")
    ] = None,
    demand: Annotated[str | None, typer.Option(help="uniform, bursty, max or recorded.")] = None,
    demand_factor: Annotated[float, typer.Option(help="Scale the demand, not its bound.")] = 1.0,
    demand_scale: DemandScaleOption = 1.0,
    episodes: Annotated[int | None, typer.Option(help="By default 20, and 1 for MPC.")] = None,
    tuning: Annotated[bool, typer.Option("--tuning", help="Keep off the test seeds.")] = False,
    certificate: CertificateOption = None,
    json: JsonOption = False,
) -> None:
    """Measure a policy or a trained agent on the test seeds."""
    policy, scenario = _sorted_out(target, policy, scenario)
    if policy is None or policy in built_in_names():
        raise InputError("name a policy, as in: monoenv eval max-pressure --scenario traffic-rush")
    if policy.endswith("+shield") and not Path(policy).exists():
        policy, shield = policy.removesuffix("+shield"), shield is not False
    folder, lookahead = Path(policy), DEFAULT_LOOKAHEAD
    if policy not in NAMES and folder.is_dir():
        run = runs.read_run(folder)
        shield = run.shield if shield is None else shield
        lookahead = read_lookahead(folder / runs.CONFIG)
        if scenario is None:
            scenario = str(folder / runs.SCENARIO)
            if demand_scale == 1 and (folder / runs.CERTIFICATE).exists():
                certificate = certificate or folder / runs.CERTIFICATE
    world = scaled_scenario(scenario or "traffic", demand_scale)
    proof = Certificate.load(certificate) if certificate else None
    if shield or proof:
        proof = checked_certificate(world, proof)
    actor = make_policy(policy, world, proof)
    if episodes is None:
        episodes = 1 if policy.startswith("mpc") and policy in NAMES else 20
    result = evaluation.evaluate(
        actor,
        world,
        episode_seeds("tuning" if tuning else "test", episodes),
        shield=proof if shield else None,
        lookahead=lookahead,
        demand=demand,
        demand_factor=demand_factor,
    )
    name, demand = policy + "+shield" * bool(shield), demand or world.demand
    measures = result.means() | {"decision_seconds": result.decision_seconds}
    if json:
        setting = {"policy": name, "scenario": world.name, "demand": demand}
        print_json(setting | {"demand_factor": demand_factor, "episodes": episodes} | measures)
        return
    screen = console()
    screen.print(
        f"{name} on {world.name}, {demand} demand, {episodes} x {world.episode_steps} steps"
    )
    for key, value in measures.items():
        screen.print(f"  {key.replace('_', ' '):<20}{value:>12.6g}")
    if demand_factor > 1:
        screen.print("The demand may pass its bound, so no guarantee applies.")
