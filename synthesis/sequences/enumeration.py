"""Try every control sequence of a small question, in exact arithmetic.

A sequence is ruled out when states that lie below every certificate's bounds break the formula.
Those of a prefix are its run. Those of a cycle rise lap by lap toward the least state that closes
it, and are rounded down. A step that is not yet known counts as 0, which no formula minds.
"""

import math
import time
from collections.abc import Iterator, Sequence
from fractions import Fraction
from itertools import product

import numpy as np

from monoenv.numeric import Floats, exact, floats
from monoenv.stl import formula as f
from monoenv.stl.normal_form import negation_normal_form
from monoenv.systems import TrafficNetwork
from monoenv.systems.controls import CLEAR, Timer
from synthesis.milp.controls import values_of
from synthesis.milp.frames import queue_tops
from synthesis.sequences.question import Question

_State = list[Fraction]
_Control = Sequence[float]

_MAX_LAPS = 256
_MAX_STEPS = 200


class OutOfWorkError(Exception):
    """The enumeration has used up its work or its time."""


def sequence_count(question: Question) -> float:
    """Return a bound on the number of a question's control sequences. Levels make it infinite."""
    space, steps = question.scenario.system.controls, question.prefix + question.period
    bits = steps * sum(math.log2(len(values_of(choice))) for choice in space.choices)
    return math.inf if (space.levels and steps) or steps > _MAX_STEPS or bits > 64 else 2**bits


def _below(x: Fraction) -> Fraction:
    """Round down to a float, if the fraction has grown long."""
    if x.denominator.bit_length() < 200:
        return x
    return max(Fraction(math.nextafter(float(x), 0.0)), Fraction(0))


class Enumeration:
    """The sequences of one question.

    Args:
        work: How many variables may be computed or read in all.
        deadline: On the clock of `time.monotonic`.
    """

    def __init__(self, question: Question, work: float, deadline: float) -> None:
        self._question, self._work, self._deadline = question, work, deadline
        scenario = question.scenario
        self._system = system = scenario.system
        self._column = {name: i for i, name in enumerate(system.state_names)}
        self._demand = [exact(w) for w in scenario.demand_bound]
        self._start = [exact(x) for x in scenario.initial_state]
        self._steps = question.prefix + question.period
        region = negation_normal_form(system.region)
        self._dues = [(region, t) for t in range(self._steps + (not question.period))]
        self._dues += question.dues if question.least >= 0 else []

    def survivors(self) -> Iterator[Floats]:
        """Yield each sequence that is not ruled out. If there is none, that is a proof.

        Raises:
            OutOfWorkError: If that cannot be finished.
        """
        choices = self._system.controls.choices
        timers = [choice.first_timer if self._question.anchored else None for choice in choices]
        yield from self._extend([], [self._start], timers)

    def rules_out(self, controls: Floats) -> bool:
        """Whether no certificate has these controls, from the scenario's initial state."""
        rows, states = controls.tolist(), [self._start]
        try:
            for u in rows:
                states.append(self._step(states[-1], u))
            return self._fails(rows, states)
        except OutOfWorkError:
            return False

    def _extend(
        self, rows: list[_Control], states: list[_State], timers: Sequence[Timer | None]
    ) -> Iterator[Floats]:
        now, space = len(rows), self._system.controls
        if now == self._steps:
            if self._repeatable(rows, timers) and not self._fails(rows, states):
                yield np.array(rows, dtype=np.float64).reshape(-1, len(space))
            return
        touched = (due for due in self._dues if due[1] <= now <= due[1] + due[0].horizon)
        if not all(self._holds(formula, t, states) for formula, t in touched):
            return
        for u in product(*map(values_of, space.choices)):
            if (after := self._ticked(timers, u)) is not None:
                yield from self._extend([*rows, u], [*states, self._step(states[-1], u)], after)

    def _ticked(self, timers: Sequence[Timer | None], u: _Control) -> list[Timer | None] | None:
        """Return the timers after a control, or None if it breaks a timing rule."""
        after: list[Timer | None] = []
        for choice, timer, value in zip(self._system.controls.choices, timers, u, strict=True):
            dwell = choice.clearance if value == CLEAR else choice.min_dwell
            after.append(choice.after(timer or (int(value), dwell), int(value)))
        return None if None in after else after

    def _repeatable(self, rows: list[_Control], timers: Sequence[Timer | None]) -> bool:
        for u in rows[self._question.prefix :] * 2:
            if (after := self._ticked(timers, u)) is None:
                return False
            timers = after
        return True

    def _fails(self, rows: Sequence[_Control], states: list[_State]) -> bool:
        """Whether a whole sequence is ruled out, given its first run."""
        prefix, period = self._question.prefix, self._question.period
        if not period:
            return self._broken(states)
        head, lap, tops = states[:prefix], states[prefix:], None
        if isinstance(self._system, TrafficNetwork):
            demand = self._question.scenario.demand_bound
            tops = queue_tops(self._system, demand, floats(lap[0]), period)
        for laps in range(1, _MAX_LAPS + 1):
            entry = [_below(max(pair)) for pair in zip(lap[0], lap[-1], strict=True)]
            closed = all(x <= before for x, before in zip(entry, lap[0], strict=True))
            if (closed or laps.bit_count() == 1) and self._broken(head + lap[:-1]):
                return True
            if closed:
                break
            if tops is not None and (floats(entry) > tops).any():
                return True
            lap = [entry]
            for u in rows[prefix:]:
                lap.append(self._step(lap[-1], u))
        return False

    def _broken(self, states: list[_State]) -> bool:
        return not all(self._holds(formula, t, states) for formula, t in self._dues)

    def _step(self, x: _State, u: _Control) -> _State:
        self._spend(4 * len(x))
        if time.monotonic() > self._deadline:
            raise OutOfWorkError
        return self._system.exact_step(x, [exact(v) for v in u], self._demand)

    def _spend(self, work: int) -> None:
        self._work -= work
        if self._work < 0:
            raise OutOfWorkError

    def _holds(self, node: f.Formula, t: int, states: list[_State]) -> bool:
        match node:
            case f.Predicate():
                self._spend(len(node.terms))
                prefix, period = self._question.prefix, self._question.period
                k = prefix + (t - prefix) % period if period and t > prefix else t
                terms = node.terms if k < len(states) else ()
                return sum(a * states[k][self._column[name]] for name, a in terms) <= node.bound
            case f.And() | f.Or():
                verdicts = (self._holds(part, t, states) for part in node.operands)
                return all(verdicts) if isinstance(node, f.And) else any(verdicts)
            case f.Always(start=start, end=int(end)) | f.Eventually(start=start, end=int(end)):
                verdicts = (self._holds(node.operand, t + k, states) for k in range(start, end + 1))
                return all(verdicts) if isinstance(node, f.Always) else any(verdicts)
            case f.Until(start=start, end=int(end)):
                for k in range(end + 1):
                    if not self._holds(node.hold, t + k, states):
                        break
                    if k >= start and self._holds(node.goal, t + k, states):
                        return True
                return False
        raise TypeError(f"'{node}' is not a bounded formula in negation normal form")
