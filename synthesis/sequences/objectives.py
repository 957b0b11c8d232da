"""What an open-loop sequence is chosen for."""

from dataclasses import dataclass
from typing import Literal, Self, get_args

import numpy as np

from monoenv.errors import InputError, unknown
from monoenv.numeric import Floats
from monoenv.scenario import Scenario
from monoenv.scenario.scenario import Amounts, amounts

Objective = Literal["feasibility", "start", "square", "robustness", "delay"]


@dataclass(frozen=True, eq=False)
class Goal:
    """An objective, with the weight of each variable of the start."""

    name: str
    weights: Floats

    @classmethod
    def checked(
        cls, scenario: Scenario, objective: str | None = None, weights: Amounts | None = None
    ) -> Self:
        name, names = objective or "feasibility", scenario.system.state_names
        if name not in get_args(Objective):
            raise unknown("objective", name, get_args(Objective))
        goal = cls(
            name, np.ones(len(names)) if weights is None else amounts(weights, names, "weight")
        )
        if weights is not None and not goal.moves_start:
            raise InputError(f"weights go with the objectives start and square, not with {name}")
        if not goal.weights.any():
            raise InputError("at least one weight must be above 0")
        return goal

    @property
    def moves_start(self) -> bool:
        return self.name in ("start", "square")

    @property
    def sign(self) -> int:
        """1 if the objective is maximised, and -1 if it is minimised."""
        return -1 if self.name == "delay" else 1

    def size(self, start: Floats) -> float:
        """Return the weighted sum of a start, or the largest s with s · weights ⪯ start."""
        if self.name == "start":
            return float(self.weights @ start)
        weighted = self.weights > 0
        return float((start[weighted] / self.weights[weighted]).min())

    def __str__(self) -> str:
        return {
            "start": "the largest start",
            "square": "the largest square of starts",
            "robustness": "the largest robustness",
            "delay": "the least delay",
        }.get(self.name, self.name)
