"""Policies that try to break the formula."""

import numpy as np

from agents.policies.controllers import MaxPressure
from monoenv.envs.batch import Control
from monoenv.numeric import Floats
from monoenv.scenario import Scenario

KINDS = ("random", "constant", "stubborn", "anti-pressure")
_CHANGE_OF_MIND = 1 / 30


class Hostile:
    """One batch of policies, in which env i follows `KINDS[i % 4]`.

    "stubborn" holds each input for a long random time. "anti-pressure" serves the phase of least
    pressure and closes the meters.
    """

    def __init__(self, scenario: Scenario, size: int, seed: int) -> None:
        self._space = scenario.system.controls
        self._rng = np.random.default_rng(seed)
        self._kind = np.arange(size) % len(KINDS)
        self._pressure = MaxPressure(scenario)
        self._held = self._draw()
        self._redraw = np.array([1.0, 0.0, _CHANGE_OF_MIND, 0.0])[self._kind, None]

    def _draw(self) -> Floats:
        choices = len(self._space.choices)
        shares = self._rng.random((len(self._kind), len(self._space)))
        values: Floats = shares * self._space.highest
        values[:, :choices] = np.floor(shares * (self._space.highest + 1))[:, :choices]
        return values

    def act(self, states: Floats) -> Control:
        changes = self._rng.random(self._held.shape) < self._redraw
        self._held[changes] = self._draw()[changes]
        anti = self._kind == KINDS.index("anti-pressure")
        negated = -states[anti]
        self._held[anti] = self._pressure.act(negated.astype(np.float32), negated).values
        self._held[anti, len(self._space.choices) :] = 0
        return Control(self._held)
