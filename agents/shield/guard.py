"""What the single and the batched shield share: the certificate, its state and the warning."""

import os
import warnings
from collections.abc import Callable
from functools import lru_cache, partial
from typing import Any, Literal, TypeVar, get_args

import numpy as np

from agents.shield import kernels
from agents.shield.masks import Masks
from agents.shield.recovery_kernels import recover
from agents.shield.tables import forecasts_for, rules_for, workspace_for
from monoenv.envs.batch import Batch
from monoenv.envs.kernels import EPOCH
from monoenv.errors import InputError, UncertifiedWarning, unknown
from monoenv.jit import bind, packed
from monoenv.numeric import Ints, amount, count
from monoenv.scenario import Scenario
from synthesis.certificate import Certificate
from synthesis.invariant import DEFAULT_LOOKAHEAD, InvariantSet
from synthesis.invariant.kernels import Flags
from synthesis.invariant.reds import blank_transition
from synthesis.purpose import Certified, certificate_for

CertificateLike = Certificate | InvariantSet | str | os.PathLike[str] | None
Recovery = Literal["graded", "cycle"]

_Result = TypeVar("_Result")
NESTED = "this env is already behind a shield, and only one can have the last word: remove one"
_KEPT = 8
_invariant_set = lru_cache(maxsize=_KEPT)(InvariantSet)


def invariant_for(
    scenario: Scenario, given: CertificateLike, *, partly: bool = False
) -> tuple[InvariantSet, Certified]:
    """Return the shield's set, and how much of the demand it covers."""
    if isinstance(given, str | os.PathLike):
        given = Certificate.load(given)
    if not isinstance(given, Certificate | InvariantSet | None):
        raise InputError(f"certificate must be a Certificate or a path, not {given!r:.80}")
    proof = given.certificate if isinstance(given, InvariantSet) else given
    found = certificate_for(scenario, "shield", proof, partly=partly, any_start=True)
    return given if isinstance(given, InvariantSet) else _invariant_set(found.certificate), found


class Guard:
    """Filters the controls of a simulator, inside it, just before they are applied.

    Attributes:
        report: What happened in the last call that was watched.
        stepped: Whether that call took any step.
        share: The part of the env's demand bound that the certificate covers.
    """

    share = 1.0

    def __init__(
        self,
        simulator: Batch,
        certificate: CertificateLike,
        penalty: float = 0.0,
        lookahead: int = DEFAULT_LOOKAHEAD,
        recovery: Recovery = "graded",
    ) -> None:
        self.simulator = simulator
        self.penalty = amount(penalty, "penalty")
        self.lookahead = count(lookahead, "lookahead", 0, 10**6)
        if recovery not in get_args(Recovery):
            raise unknown("recovery", recovery, get_args(Recovery))
        self._graded = recovery == "graded"
        self.invariant = self._invariant(certificate)
        size, inputs = simulator.world.control.shape
        flags = np.zeros((size, inputs), np.bool_)
        self.report = kernels.Report(np.zeros((size, 3), np.int64), flags)
        transitions = np.tile(blank_transition(self.invariant.lights), (size, 1, 1))
        self._state = kernels.ShieldState(np.zeros((size, 5), np.int64), transitions, flags.copy())
        self._state.status[:, kernels.SEEN] = -1
        self.stepped = self._warned = False
        self._bind()

    def _invariant(self, given: CertificateLike) -> InvariantSet:
        return invariant_for(self.simulator.scenario, given)[0]

    def _bind(self) -> None:
        world, state = self.simulator.world, self._state
        rules, space = rules_for(self.invariant, self.lookahead), workspace_for(self.invariant)
        self._admit = bind(kernels.admit, rules, world, state)
        self._filter = bind(kernels.guard, rules, space, world, state)
        # Most runs never leave the set, so this is compiled only when one does.
        tables: tuple[Any, ...] = rules, space, forecasts_for(self.invariant), world, state
        self._recover: Callable[..., None] = partial(recover, *map(packed, tables))
        books = world.outcome, self.simulator.tolerance, state, self.report
        self._account = bind(kernels.account, *books, True), bind(kernels.account, *books, False)
        self._masks: dict[bool, Masks] = {}

    def __getstate__(self) -> dict[str, Any]:
        bound = ("_admit", "_filter", "_recover", "_account", "_masks")
        return {key: value for key, value in vars(self).items() if key not in bound}

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Older pickles call the state `_ledger`."""
        vars(self).update({"_state" if k == "_ledger" else k: v for k, v in state.items()})
        self._bind()

    def _step(self, apply: Callable[[], None]) -> None:
        if self._filter():
            self._recover(self._graded, True)
        apply()
        self._account[self.stepped]()
        self.stepped = True

    def watch(self, call: Callable[..., _Result], *arguments: Any) -> _Result:
        """Make a call to the env, and guard and report every step that it takes, however many."""
        simulator = self.simulator
        if simulator.guard is not None:
            raise InputError(NESTED)
        simulator.guard, self.stepped = self._step, False
        try:
            result = call(*arguments)
        finally:
            simulator.guard = None
        if simulator.time == 0:
            if self._admit():
                self._recover(self._graded, False)
            self._account[self.stepped]()
        elif not self.stepped:
            seen = self._state.status[:, kernels.SEEN] == simulator.world.clock[EPOCH]
            self._state.status[:, kernels.VALID] &= seen
            self._state.overridden[:] = False
            self._account[0]()
        return result

    def masks(self, joint: Ints | None = None) -> Flags:
        """Return each env's mask over the options of its inputs, or over all `joint` actions."""
        if (key := joint is None) not in self._masks:
            tables = self.simulator, self.invariant, self.lookahead, self._state
            self._masks[key] = Masks(*tables, joint)
        return self._masks[key]()

    def extras(self) -> dict[str, Flags]:
        """Return what else `info` gains, with a flag for each env."""
        return {}

    def warn(self, depth: int = 1) -> None:
        """Say, the first time only, that the guarantee is suspended.

        `depth` counts the wrapper's own calls, so that the warning names the line of its user.
        """
        if not self._warned:
            self._warned = True
            cause = (
                "the demand passed its bound"
                if self.report.verdict[:, kernels.OVERLOADED].any()
                else "the state is outside the certified set"
            )
            warnings.warn(
                f"step {self.simulator.time}: {cause}, so the shield guarantees nothing while "
                "info['certified'] is False. It drives back to the set, and then resumes. "
                "To avoid this, certify a scenario that covers this demand and start",
                UncertifiedWarning,
                stacklevel=2 + depth,
            )


def shield_of(env: Any) -> Guard | None:
    while env is not None:
        if isinstance(guard := vars(env).get("_guard"), Guard):
            return guard
        env = vars(env).get("env")
    return None
