"""The shield inside our own env."""

from collections.abc import Callable
from typing import Any

from agents.shield.base import Recovery, SimulatorGuard
from agents.shield.equations.keeper import Keeper
from agents.shield.equations.tables import boxes_to_draw
from agents.shield.kernels import account
from monoenv.envs.batch import Batch
from monoenv.jit import bind
from monoenv.numeric import Floats, Ints
from synthesis.certificate import Certificate
from synthesis.invariant.kernels import Flags


class EquationGuard(SimulatorGuard):
    """Lets through a part's request if the image of the state under it lies in the set."""

    def __init__(
        self,
        simulator: Batch,
        certificate: Certificate,
        penalty: float,
        lookahead: int,
        recovery: Recovery,
    ) -> None:
        super().__init__(simulator, penalty, lookahead, recovery)
        self._keeper = Keeper(certificate, simulator.world, self.lookahead, self._graded)
        self._bind()

    @property
    def certificate(self) -> Certificate:
        return self._keeper.certificate

    def corners(self) -> Floats | None:
        return boxes_to_draw(self.certificate)

    def _bind(self) -> None:
        outcome, tolerance = self.simulator.world.outcome, self.simulator.tolerance
        books = outcome, tolerance, self._keeper.memory, self.report
        self._account = bind(account, *books, True), bind(account, *books, False)

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key != "_account"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._bind()

    def _step(self, apply: Callable[[], None]) -> None:
        self._keeper.decide()
        apply()
        self._keeper.settle()
        self._account[self.stepped]()
        self.stepped = True

    def _after_reset(self) -> None:
        self._keeper.memory.overridden[:] = False
        self._keeper.settle()
        self._account[self.stepped]()

    _after_no_step = _after_reset

    def masks(self, joint: Ints | None = None) -> Flags:
        return self._keeper.masks(joint)
