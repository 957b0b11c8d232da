"""Run a policy through seeded episodes, and measure it."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

from agents.certified import checked_certificate
from agents.environments import model_of, vector_env
from agents.evaluation.rollout import Evaluation, roll_out
from agents.evaluation.sumo import evaluate_in_sumo
from agents.matching import city_options
from agents.policies.lookup import PolicyLike, make_policy, parse_policy
from agents.shield.wrappers import VectorShield
from monoenv.envs.sumo.city import SumoCity, names_a_city
from monoenv.envs.sumo.env import city_for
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
    if names_a_city(scenario):
        if given is not None and not isinstance(scenario, SumoCity):
            keywords = city_options(given.scenario) | keywords
        city = city_for(scenario, keywords, outputs=False)  # type: ignore[arg-type]
        actor = make_policy(policy, city, given)
        guard = {"certificate": given, "lookahead": lookahead} if shield else None
        return evaluate_in_sumo(actor, city, seeds, guard, progress, keywords)
    world = model_of(scenario)
    actor = make_policy(policy, world, given)
    proof = checked_certificate(world, None) if shield is True else shield or None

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
