"""Find a policy from its name, its file or its factory."""

import os
from functools import cache
from pathlib import Path
from typing import Any

from agents.certified import as_timetable, checked_certificate, share_for
from agents.environments import load_world, model_of
from agents.importing import import_named
from agents.policies import controllers
from agents.policies.factories import Factory, from_factory
from agents.policies.holding import tuned_pressure
from agents.policies.policy import Policy
from agents.policies.programs import SUMO_NAMES, sumo_policy
from agents.policies.shared import Shared
from agents.policies.timetable import least_delay
from agents.runs.folder import saved_files
from agents.shared.weights import PRETRAINED, read_weights
from monoenv.envs.sumo.city import SumoCity
from monoenv.errors import InputError, UndecidedError
from monoenv.scenario import Scenario
from monoenv.scenario.catalog import ScenarioLike
from synthesis.certificate import Certificate

PolicyLike = Policy | Factory | str | os.PathLike[str]

MPC_NAMES = ("mpc", "mpc-no-terminal")
TRAFFIC_NAMES = ("max-pressure", "max-pressure-tuned", "longest-queue", "pretrained")
NAMES = ("timetable", *MPC_NAMES, *TRAFFIC_NAMES, "2-cycle", "random")


def policy_names(*, in_sumo: bool) -> tuple[str, ...]:
    """Return the built-in policies, which no file of the same name can stand in for."""
    return NAMES + SUMO_NAMES if in_sumo else NAMES


def _two_cycle(scenario: Scenario) -> Certificate:
    """Return the least-delay cycle of two steps, for the most demand that one can carry."""
    from synthesis.auto import synthesize

    for tenths in range(10, 0, -1):
        lighter = scenario.with_demand(tenths / 10)
        answer = synthesize(lighter, period=2, method="search", objective="delay")
        if answer.certificate is not None:
            return answer.certificate
    raise UndecidedError(f"no cycle of two steps was found for {scenario.name!r}")


def make_policy(
    policy: PolicyLike,
    scenario: ScenarioLike | SumoCity,
    certificate: Certificate | None = None,
    **mpc_options: Any,
) -> Policy:
    """Return a policy for a scenario.

    Args:
        policy: One of `NAMES`, a run folder, an SB3 `.zip` file, the `weights.npz` of a shared
            network, `module:factory`, or a factory.
            A run folder or a `.zip` holds a pickle, which can run code: load only what you trust.
        scenario: For a `.sumocfg`, the policy may also be "own", "actuated" or "stuck".
        certificate: What the timetable and MPC follow. By default, as in an experiment, the one
            of least delay that the search finds.
        mpc_options: Keywords of `RobustMPC`.

    >>> import gymnasium as gym
    >>> env, policy = gym.make("MonoTraffic-v0"), make_policy("max-pressure", "traffic")
    >>> observation, info = env.reset(seed=0)
    >>> policy.reset([0])
    >>> env.step(policy.act(observation[None], info["state"][None]))[4]["cost"]
    0.0
    """
    place = load_world(scenario)
    world, in_sumo = model_of(place), isinstance(place, SumoCity)

    @cache
    def certified() -> Certificate:
        if in_sumo:
            proof = share_for(world, certificate).certificate
        else:
            proof = checked_certificate(world, certificate)
        return least_delay(proof) if certificate is None else proof

    if in_sumo and isinstance(policy, str) and policy in SUMO_NAMES:
        return sumo_policy(policy, world)
    match policy:
        case Policy():
            return policy
        case "timetable":
            return controllers.Timetable(as_timetable(world, certified()))
        case "2-cycle":
            return controllers.Timetable(_two_cycle(world))
        case "mpc":
            return controllers.Predictive(certified(), **mpc_options)
        case "mpc-no-terminal":
            return controllers.Predictive(certified(), **mpc_options | {"terminal": "none"})
        case "max-pressure":
            return controllers.MaxPressure(world)
        case "max-pressure-tuned":
            return tuned_pressure(world)
        case "longest-queue":
            return controllers.LongestQueue(world)
        case "pretrained":
            return Shared(read_weights(PRETRAINED), world)
        case "random":
            return controllers.Random(world)
    found = locate(policy)
    if isinstance(found, Path):
        if (saved := saved_files(found)[0]).suffix == ".npz":
            return Shared(read_weights(saved), world)
        from agents.policies.models import load_saved

        return load_saved(found, world)
    return from_factory(found, world, certified)


def locate(policy: Factory | str | os.PathLike[str]) -> Factory | Path:
    """Return the file, the folder or the factory behind a policy that is not built in."""
    if callable(policy):
        return policy
    text = os.fspath(policy)
    if text and os.path.lexists(text):
        return Path(text)
    if ":" in text and text.rpartition(":")[2].isidentifier():
        return import_named(text, "policy")
    raise InputError(
        f"unknown policy {text!r}: give one of {', '.join(NAMES)}, "
        "a run folder, an SB3 .zip file, or module:factory"
        + f". {text!r} runs only in SUMO, on a .sumocfg"
        * (text in SUMO_NAMES)
    )
