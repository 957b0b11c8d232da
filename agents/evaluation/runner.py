"""Run a policy through seeded episodes, and measure it."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

from agents.environments import certified_in, load_world, vector_env
from agents.evaluation.rollout import Evaluation, roll_out
from agents.evaluation.sumo import evaluate_in_sumo
from agents.policies.lookup import PolicyLike, make_policy, parse_policy
from agents.shield.wrappers import VectorShield
from monoenv.envs.sumo.city import SumoCity, names_a_city
from monoenv.errors import UncertifiedWarning
from monoenv.scenario.catalog import ScenarioLike
from synthesis.certificate import Certificate
from synthesis.invariant import DEFAULT_LOOKAHEAD

_TIMED_STEPS = 100


def evaluate(
    policy: PolicyLike,
    scenario: ScenarioLike | SumoCity,
    seeds: Sequence[int],
    *,
    shield: Certificate | bool | None = None,
    lookahead: int = DEFAULT_LOOKAHEAD,
    progress: Callable[[float], object] | None = None,
    **keywords: Any,
) -> Evaluation:
    """Run one episode for each seed, behind the shield of a certificate if one is given.

    A seed fixes its episode's demand, whatever the policy. `policy` is anything that
    `make_policy` takes, or such a name with `+shield`. `keywords` go to the env. A run folder or
    an SB3 `.zip` holds a pickle, which can run code: load only what you trust.

    Args:
        scenario: A `.sumocfg` runs in SUMO, and `keywords` are then those of `MonoSumo-v0`.
        shield: True finds a certificate. One that is given also sets the options of a city's
            import, such as `step`, that `keywords` leave out.
        progress: In SUMO, is told how many episodes are done.

    >>> evaluate("timetable", "switched", range(3), demand="max").means()["violations"]
    0
    """
    given = shield if isinstance(shield, Certificate) else None
    policy, shielded = parse_policy(
        policy,
        None if shield is None else bool(shield),
        in_sumo=names_a_city(scenario),
        as_trained=False,
    )
    shield = given or shielded
    world = load_world(scenario, given, keywords)
    actor = make_policy(policy, world, given)
    if isinstance(world, SumoCity):
        guard = {"certificate": given, "lookahead": lookahead} if shield else None
        return evaluate_in_sumo(actor, world, seeds, guard, progress, keywords)
    proof = certified_in(world, "shield").certificate if shield is True else given

    def run(seeds: Sequence[int], steps: int) -> Evaluation:
        env = vector_env(world, len(seeds), action_mode=actor.action_mode, **keywords)
        if proof is not None:
            env = VectorShield(env, proof, lookahead=lookahead)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UncertifiedWarning)  # the measure `uncertified` tells
            return roll_out(actor, env, seeds, steps)

    result = run(seeds, world.episode_steps)
    if len(seeds) == 1 or not actor.batched:
        return result
    alone = run(seeds[:1], min(_TIMED_STEPS, world.episode_steps))
    return replace(result, decision_seconds=alone.decision_seconds)
