"""The guard of an env in SUMO, where the signal rules are exact and the queues only measured."""

import warnings
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from agents.environments import require_agent
from agents.shield import kernels
from agents.shield.guard import CertificateLike, Guard, Recovery, invariant_for
from monoenv.envs.kernels import ROBUSTNESS
from monoenv.envs.sumo.live import LiveBatch
from monoenv.numeric import Ints
from monoenv.signals.red_limit import RedKeeper
from synthesis.invariant import DEFAULT_LOOKAHEAD, InvariantSet
from synthesis.invariant.kernels import Flags

_Result = TypeVar("_Result")


class LiveGuard(Guard):
    """The model judges each action, from the measured state. The red limit has the last word.

    SUMO need not keep within the model's bound, so a backup is looked for anew after each step.

    Attributes:
        keepers: For each env, that of each signal which has a red limit.
        inside: Whether each env kept the formula and had a backup, at every step of the last call.
    """

    simulator: LiveBatch

    def __init__(
        self,
        simulator: LiveBatch,
        certificate: CertificateLike,
        penalty: float = 0.0,
        lookahead: int = DEFAULT_LOOKAHEAD,
        recovery: Recovery = "graded",
    ) -> None:
        require_agent(simulator.programs)
        self.keepers = [
            {c: own for c, rules in enumerate(simulator.city.rules) if (own := rules.red_keeper())}
            for _ in range(simulator.size)
        ]
        self.inside = np.zeros(simulator.size, np.bool_)
        super().__init__(simulator, certificate, penalty, lookahead, recovery)

    def _invariant(self, given: CertificateLike) -> InvariantSet:
        invariant, found = invariant_for(self.simulator.scenario, given, partly=True)
        if found.share < 1 and given is None:
            warnings.warn(f"only {found.words}, so the shield uses that", stacklevel=6)
        self.share = found.share
        return invariant

    def _locate(self) -> Flags:
        status = self._state.status
        status[:, kernels.VALID] = status[:, kernels.OUTSIDE] = 0
        self._recover(self._graded, False)
        kept = self.simulator.world.outcome[:, ROBUSTNESS] >= -self.simulator.tolerance
        found: Flags = (status[:, kernels.VALID] == 1) & kept
        return found

    def _keepers_now(self) -> list[dict[int, RedKeeper]]:
        if self.simulator.time == 0:
            for keepers in self.keepers:
                for keeper in keepers.values():
                    keeper.reset()
        return self.keepers

    @property
    def backup(self) -> Sequence[NDArray[Any]]:
        """The arrays in which the model's advice remembers its backup."""
        return self._state

    def before_step(self, *, advise: bool = True) -> None:
        """Change the request as the model advises, and then as the red limit requires."""
        control = self.simulator.world.control
        asked = control.copy()
        if advise and self._filter():
            self._recover(self._graded, True)
        for row, keepers in zip(control, self._keepers_now(), strict=True):
            for c, keeper in keepers.items():
                row[c] = keeper.take(int(row[c]))
        self._state.overridden[:] = control != asked

    def after_step(self) -> None:
        self.inside = self._locate() & (self.inside | (not self.stepped))
        self._account[self.stepped]()
        self.stepped = True

    def _step(self, apply: Callable[[], None]) -> None:
        self.before_step()
        apply()
        self.after_step()

    def watch(self, call: Callable[..., _Result], *arguments: Any) -> _Result:
        result = super().watch(call, *arguments)
        if not self.stepped:
            self.inside = self._state.status[:, kernels.VALID] == 1
        self.report.verdict[:, kernels.CERTIFIED] = 0
        return result

    def masks(self, joint: Ints | None = None) -> Flags:
        """Rule out what the red limit refuses; and what the model does, unless that is all."""
        sizes = self.simulator.scenario.system.controls.sizes
        starts = sizes.cumsum() - sizes
        passes = np.ones((self.simulator.size, sizes.sum()), np.bool_)
        for row, keepers in zip(passes, self._keepers_now(), strict=True):
            for c, keeper in keepers.items():
                row[starts[c] : starts[c] + sizes[c]] = list(map(keeper.passes, range(sizes[c])))
        if joint is not None:
            passes, sizes, starts = passes[:, joint + starts].all(axis=2), len(joint), [0]  # type: ignore[assignment]
        both = passes & super().masks(joint)
        some = np.logical_or.reduceat(both, starts, axis=1).repeat(sizes, axis=1)
        return np.where(some, both, passes)

    def warn(self, depth: int = 1) -> None:
        """Nothing is certified in SUMO, so there is nothing to lose."""

    def extras(self) -> dict[str, Flags]:
        return {"inside": self.inside.copy()}
