"""Bring a new batched env to where another one stood, with no pickle of its insides."""

from typing import Any

import numpy as np
from gymnasium.vector import VectorEnv, VectorWrapper


class Rewind(VectorWrapper):
    """Keeps the random states from which the episodes began, and the actions taken since."""

    def __init__(self, env: VectorEnv[Any, Any, Any]) -> None:
        super().__init__(env)
        self._start: dict[str, Any] = {}
        self._actions: list[np.ndarray] = []

    @property
    def _generators(self) -> list[np.random.Generator]:
        generators: list[np.random.Generator] = vars(self.env.unwrapped)["generators"]
        return generators

    def reset(
        self, *, seed: Any = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        states = [generator.bit_generator.state for generator in self._generators]
        self._start, self._actions = {"seed": seed, "states": states}, []
        return self.env.reset(seed=seed, options=options)

    def step(self, actions: Any) -> tuple[Any, Any, Any, Any, dict[str, Any]]:
        self._actions.append(np.array(actions))
        return self.env.step(actions)

    def state(self) -> dict[str, Any]:
        return self._start | {"actions": np.array(self._actions)}

    def restore(self, state: dict[str, Any]) -> None:
        """Replay the episodes that were under way."""
        if state["states"]:
            self.env.reset(seed=0)  # makes the generators
            for generator, saved in zip(self._generators, state["states"], strict=True):
                generator.bit_generator.state = saved
        self.reset(seed=state["seed"])
        for actions in state["actions"]:
            self.step(actions)
