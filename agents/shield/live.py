"""The guard of an env in SUMO, where the signal rules are exact and the queues only measured."""

import warnings
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from agents.environments import require_agent
from agents.shield import kernels
from agents.shield.advice import Advice
from agents.shield.guard import CertificateLike, Guard, Recovery, invariant_for
from agents.shield.limits import LimitAdvice
from agents.shield.overrides.info import Reasons
from agents.shield.overrides.wording import steps_text
from monoenv.envs.kernels import ROBUSTNESS
from monoenv.envs.sumo.live import LiveBatch
from monoenv.numeric import Ints
from monoenv.sensing.survey import Survey
from monoenv.systems.controls import CLEAR
from synthesis.invariant import DEFAULT_LOOKAHEAD, InvariantSet
from synthesis.invariant.kernels import Flags

_Result = TypeVar("_Result")

_NEAR_LIMIT = "a queue or a wait nears its limit"
_NEGLECTED = "a long queue has been neglected"
_TRAPPED = "turns would be trapped inside the junction"


def _late(kind: str | None, steps: int) -> str:
    limit = "the red limit" if kind is None else f"max_wait for {kind!r}"
    return f"{limit} runs out in {steps_text(steps)}, and not everyone could be served in time"


def _calls(survey: Survey, first: int) -> dict[tuple[str, int], float]:
    """Return the seconds since the earliest call, by class and by movement from the `first` on."""
    in_order = sorted(survey.travellers, key=lambda own: own.called)
    return {(own.kind, m - first): own.called for own in in_order for m in own.movements}


class LiveGuard(Guard):
    """Each signal's red limit and `max_wait` have the last word. Before that, advice may act.

    The model's own repair is never applied: SUMO need not keep within the model's bound, so it
    would prove nothing, and it may hand a whole city to a cycle. A backup is looked for after each
    step only to say whether the state is `inside`.

    Attributes:
        keepers: For each env, that of each signal.
        advised: (env, signal): the stage that runs because the shield chose it, or else `CLEAR`.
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
        rules = simulator.city.rules
        self.keepers = [[own.red_keeper() for own in rules] for _ in range(simulator.size)]
        self.advised = np.full((simulator.size, len(rules)), CLEAR)
        self.inside, self._reasons = np.zeros(simulator.size, np.bool_), [""] * simulator.size
        super().__init__(simulator, certificate, penalty, lookahead, recovery)
        self._advice = Advice(simulator.city, self.invariant.corners.max(axis=0))
        self._limits = LimitAdvice(simulator.city)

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

    def _restart(self) -> None:
        if self.simulator.time == 0:
            self.advised[:] = CLEAR
            for keepers in self.keepers:
                for keeper in keepers:
                    keeper.reset()

    @property
    def backup(self) -> Sequence[NDArray[Any]]:
        """The arrays in which it remembers the model's backup."""
        return self._state

    def _risks(self) -> list[Flags]:
        return list(map(self._advice.at_risk, self.simulator.surveys, self.simulator.world.state))

    def _needed(self, e: int, c: int, asked: int, risky: Flags) -> tuple[int, str]:
        """Return the stage that a limit or a neglected queue needs, or else the one asked for."""
        survey, keeper = self.simulator.surveys[e], self.keepers[e][c]
        if (stage := self._limits.stage(survey, c, asked)) is not None and keeper.passes(stage):
            return stage, _NEAR_LIMIT
        ours = bool(self.advised[e, c] == survey.memory.held[c] != CLEAR)
        stage = self._advice.stage(survey, risky, c, asked, ours)
        return asked if stage is None or not keeper.passes(stage) else stage, _NEGLECTED

    def _advised(self, e: int, c: int, asked: int, risky: Flags) -> tuple[int, str]:
        """Return the stage to run, and what is at stake if that is not the one asked for.

        The arrow comes before a change that would trap turns, whoever wants that. So it also comes
        at the last step before the red limit would force such a change.
        """
        survey, keeper = self.simulator.surveys[e], self.keepers[e][c]
        stage, stake = self._needed(e, c, asked, risky)
        if (arrow := self._advice.arrow(survey, c)) is not None and keeper.passes(arrow):
            value = keeper.obeyed(stage)
            if self._advice.traps(survey, c, value) or not keeper.has_time_for(arrow, value):
                return arrow, _TRAPPED
        return stage, stake

    def _opened(self, e: int) -> list[int]:
        """Return the inputs of the meters that must let their queues go."""
        opens = self._limits.opens(self.simulator.world.state[e])
        return [c for c, own in enumerate(opens, len(self.keepers[e])) if own]

    def before_step(self, *, advise: bool = True) -> None:
        """Change the request as the advice has it, and then as the red limit requires."""
        self._restart()
        control = self.simulator.world.control
        asked, controls = control.copy(), self.simulator.scenario.system.controls
        names = controls.names
        for e, risky in enumerate(self._risks()):
            stakes = []
            for c, keeper in enumerate(self.keepers[e]):
                value = int(control[e, c])
                stage, stake = self._advised(e, c, value, risky) if advise else (value, "")
                if not keeper.allows(wanted := keeper.obeyed(stage)):
                    stake = _late(*keeper.most_urgent(value))
                control[e, c] = taken = keeper.take(wanted)
                if taken != value:
                    self.advised[e, c] = taken
                    stakes.append(f"at signal {names[c]!r}, {stake}")
                elif taken != self.advised[e, c]:
                    self.advised[e, c] = CLEAR
            for c in self._opened(e) if advise else ():
                if control[e, c] != controls.highest[c]:
                    control[e, c] = controls.highest[c]
                    stakes.append(f"at meter {names[c]!r}, {_NEAR_LIMIT}")
            if stakes:
                others = f", and {len(stakes) - 1} more were overridden" * (len(stakes) > 1)
                self._reasons[e] = stakes[0] + others
        self._state.overridden[:] = control != asked

    def after_step(self) -> None:
        city = self.simulator.city
        first = city.approaches.tables.stages.first_movement.tolist()
        for keepers, survey in zip(self.keepers, self.simulator.surveys, strict=True):
            called = survey.seen.called.tolist()
            for c, keeper in enumerate(() if city.recall else keepers):
                keeper.hear(called[first[c] : first[c + 1]])
            for c, keeper in enumerate(keepers if city.limits.max_wait else ()):
                keeper.hear_waits(_calls(survey, first[c]), city.step)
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

    def _passing(self, e: int, c: int, risky: Flags) -> list[bool]:
        options = range(self.simulator.scenario.system.controls.sizes[c])
        if c >= len(self.keepers[e]):
            return [k == options[-1] or c not in self._opened(e) for k in options]
        keeper = self.keepers[e][c]

        def heeds(asked: int) -> bool:
            value = keeper.obeyed(asked)
            return keeper.obeyed(self._advised(e, c, value, risky)[0]) == value

        in_time = list(map(keeper.passes, options))
        both = [passes and heeds(asked) for asked, passes in enumerate(in_time)]
        return both if any(both) else in_time

    def masks(self, joint: Ints | None = None) -> Flags:
        """Rule out what the red limit refuses; and what the advice does, unless that is all."""
        self._restart()
        sizes = self.simulator.scenario.system.controls.sizes
        passes: Flags = np.array(
            [
                [flag for c in range(len(sizes)) for flag in self._passing(e, c, risky)]
                for e, risky in enumerate(self._risks())
            ]
        )
        if joint is None:
            return passes
        return np.asarray(passes[:, joint + sizes.cumsum() - sizes].all(axis=2))

    def reasons(self) -> Reasons:
        return self._reasons.copy().__getitem__

    def warn(self, depth: int = 1) -> None:
        """Nothing is certified in SUMO, so there is nothing to lose."""

    def extras(self) -> dict[str, Flags]:
        return {"inside": self.inside.copy()}
