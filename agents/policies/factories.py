"""Users' own policies, given as `module:factory` or as the factory itself."""

import inspect
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from agents.policies.policy import Policy
from monoenv.envs.batch import Control
from monoenv.envs.env import MonoEnv, Observation
from monoenv.errors import InputError
from monoenv.numeric import Floats
from monoenv.scenario import Scenario
from synthesis.certificate import Certificate

Factory = Callable[..., Any]


def _required(function: Callable[..., Any]) -> list[str]:
    parameters = inspect.signature(function).parameters.values()
    return [
        p.name
        for p in parameters
        if p.default is p.empty and p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)
    ]


class _Functions(Policy):
    """A fresh function for each episode, so that it may keep a memory."""

    batched = False

    def __init__(self, make: Callable[[], Any], action_mode: str, arguments: int) -> None:
        self._make, self._arguments = make, arguments
        self.action_mode = action_mode
        self._functions: list[Any] = []

    def reset(self, seeds: Sequence[int]) -> None:
        self._functions = [self._make() for _ in seeds]

    def act(self, observations: Observation, states: Floats) -> Any:
        rows = zip(self._functions, observations, states, strict=True)
        actions = [function(*seen[: self._arguments]) for function, *seen in rows]
        if all(isinstance(action, Control) for action in actions):
            return Control(np.array([action.values for action in actions]))
        return actions


def from_factory(
    factory: Factory, scenario: Scenario, certificate: Callable[[], Certificate]
) -> Policy:
    """Call a factory with those of `env`, `scenario` and `certificate` that it names.

    It returns a `Policy`, an SB3 model, or a function of `(observation)` or `(observation, state)`
    that gives one action. Set `factory.action_mode = "continuous"` if the actions are.
    """
    name = getattr(factory, "__name__", repr(factory))
    mode = getattr(factory, "action_mode", "discrete")
    offers: dict[str, Callable[[], object]] = {
        "env": lambda: MonoEnv(scenario, action_mode=mode),
        "scenario": lambda: scenario,
        "certificate": certificate,
    }
    if unknowns := [key for key in _required(factory) if key not in offers]:
        raise InputError(
            f"the factory {name} asks for {unknowns[0]!r}, but a factory takes only env, "
            "scenario or certificate, and returns the function that acts"
        )
    wanted = offers.keys() & inspect.signature(factory).parameters.keys()

    def make() -> Any:
        return factory(**{key: offers[key]() for key in wanted})

    made = make()
    if isinstance(made, Policy):
        return made
    if hasattr(made, "predict") and hasattr(made, "action_space"):
        from agents.policies.models import SB3Policy

        return SB3Policy.around(made, scenario)
    if not callable(made) or len(_required(made)) > 2:
        raise InputError(
            f"the factory {name} must return a Policy, an SB3 model, or a function of "
            f"(observation) or (observation, state), not {made!r:.60}"
        )
    return _Functions(make, mode, max(1, len(_required(made))))
