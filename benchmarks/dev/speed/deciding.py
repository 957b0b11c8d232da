"""What a decision of the pretrained policy costs on a large network."""

from collections.abc import Iterator
from functools import partial
from itertools import islice

from agents.environments import vector_env
from agents.evaluation.rollout import play
from agents.policies.lookup import make_policy
from agents.policies.policy import Policy
from benchmarks.dev.speed.figure import Figure, best_seconds, duration
from monoenv.scenario.catalog import load_scenario

_GRID = "grid:30x30"
_STEPS = 100


def pretrained() -> Iterator[Figure]:
    scenario = load_scenario(_GRID)
    policies = [make_policy(name, scenario) for name in ("pretrained", "max-pressure")]
    episode = islice(play(policies[0], vector_env(scenario, 1), [0]), _STEPS)
    seen = [(observations, info["state"]) for observations, info in episode]

    def decide(policy: Policy) -> None:
        for observations, states in seen:
            policy.act(observations, states)

    ours, theirs = best_seconds(*(partial(decide, policy) for policy in policies))
    yield Figure(
        f"A decision of pretrained, {_GRID}",
        ours / theirs,
        *("×", "≤", 10),
        duration(ours / _STEPS),
        f"max-pressure: {duration(theirs / _STEPS)}",
    )
