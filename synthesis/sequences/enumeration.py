"""Try every control sequence of a small question, in exact arithmetic.

A sequence is ruled out when states that lie below every certificate's bounds break the formula.
Those of a prefix are its run. Those of a cycle rise lap by lap toward the least state that closes
it, and are rounded down. A step that is not yet known counts as 0, which no formula minds.
"""

import math
from collections.abc import Iterator, Sequence
from fractions import Fraction
from itertools import product
from typing import NamedTuple

import numpy as np

from monoenv.numeric import Floats, exact, floats
from monoenv.stl import formula as f
from monoenv.stl.normal_form import negation_normal_form
from monoenv.systems import TrafficNetwork
from monoenv.systems.affine.polyhedra import Budget, OutOfBudgetError
from monoenv.systems.controls import CLEAR, Timer, values_of
from synthesis.clock import Clock
from synthesis.milp.frames import queue_tops
from synthesis.sequences.question import Question

_State = list[Fraction]
_Control = Sequence[float]

_MAX_LAPS = 256
_MAX_STEPS = 200


class _Past(NamedTuple):
    """What the rules remember of the controls so far."""

    timers: Sequence[Timer | None]  # None where nothing is known
    reds: Sequence[int]  # of each of the strictest lights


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
    """The sequences of one question, each as the controls of its certificate.

    Args:
        work: How many variables may be computed or read in all.
    """

    def __init__(self, question: Question, work: float, clock: Clock) -> None:
        self._question, self._budget, self._clock = question, Budget(work), clock
        scenario = question.scenario
        self._system = system = scenario.system
        self._column = {name: i for i, name in enumerate(system.state_names)}
        self._demand = [exact(w) for w in scenario.demand_bound]
        self._start = [exact(x) for x in scenario.initial_state]
        self._lead, self._steps = question.lead, question.lead + question.period
        region = negation_normal_form(system.region)
        self._dues = [(region, t) for t in range(self._steps + (not question.period))]
        self._dues += question.dues if question.least >= 0 else []

    def survivors(self) -> Iterator[Floats]:
        """Yield each sequence that is not ruled out. If there is none, that is a proof.

        Raises:
            OutOfBudgetError: If the work or the time runs out first.
        """
        space, anchored = self._system.controls, self._question.anchored
        timers = [choice.first_timer if anchored else None for choice in space.choices]
        past = _Past(timers, [0] * len(space.strictest_lights))
        # The first step of a cycle alone depends on its last, which is therefore chosen first.
        for before in self._controls() if space.costly and not anchored else [None]:
            yield from self._extend(before, [], [self._start], past)

    def rules_out(self, controls: Floats) -> bool:
        """Whether no certificate has these controls, from the scenario's initial state."""
        rows = controls.tolist()
        try:
            before = None if self._question.anchored else rows[-1]
            return self._fails(rows, self._run(before, self._start, rows))
        except OutOfBudgetError:
            return False

    def _controls(self) -> Iterator[_Control]:
        return product(*map(values_of, self._system.controls.choices))

    def _extend(
        self, before: _Control | None, rows: list[_Control], states: list[_State], past: _Past
    ) -> Iterator[Floats]:
        """Yield the survivors that begin with `rows`, which follow the control `before`."""
        now, space = len(rows), self._system.controls
        if now == self._steps:
            if self._repeatable(rows, past) and not self._fails(rows, states):
                yield np.array(rows, dtype=np.float64).reshape(-1, len(space))
            return
        touched = (due for due in self._dues if due[1] <= now <= due[1] + due[0].horizon)
        if not all(self._holds(formula, t, states) for formula, t in touched):
            return
        applied, closing = [before, *rows], None
        if now + 1 == self._steps and self._question.period and space.costly:
            closing = applied[self._lead]  # the cycle ends in the control that it follows
        for u in self._controls() if closing is None else [closing]:
            if (after := self._ticked(past, u)) is not None:
                x = self._step(applied[-1], states[-1], u)
                yield from self._extend(before, [*rows, u], [*states, x], after)

    def _ticked(self, past: _Past, u: _Control) -> _Past | None:
        """Return the past after a control, or None if it breaks a timing rule or a red limit."""
        space = self._system.controls
        timers: list[Timer | None] = []
        for choice, timer, value in zip(space.choices, past.timers, u, strict=True):
            dwell = choice.clearance if value == CLEAR else choice.min_dwell
            timers.append(choice.after(timer or (int(value), dwell), int(value)))
        reds = []
        for light, red in zip(space.strictest_lights, past.reds, strict=True):
            reds.append(0 if u[light.choice] in light.greens else red + 1)
            if reds[-1] > light.max_red:
                return None
        return None if None in timers else _Past(timers, reds)

    def _repeatable(self, rows: list[_Control], past: _Past) -> bool:
        if not (cycle := rows[self._lead :]):
            return True
        for u in cycle * 2:
            if (after := self._ticked(past, u)) is None:
                return False
            past = after
        return all(red < len(cycle) for red in past.reds)  # else a light stays red for ever

    def _fails(self, rows: Sequence[_Control], states: list[_State]) -> bool:
        """Whether a whole sequence is ruled out, given its first run."""
        prefix, period = self._lead, self._question.period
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
            lap = self._run(rows[-1], entry, rows[prefix:])
        return False

    def _broken(self, states: list[_State]) -> bool:
        return not all(self._holds(formula, t, states) for formula, t in self._dues)

    def _run(self, before: _Control | None, x: _State, rows: Sequence[_Control]) -> list[_State]:
        states = [x]
        for u in rows:
            states.append(self._step(before, states[-1], u))
            before = u
        return states

    def _step(self, before: _Control | None, x: _State, u: _Control) -> _State:
        self._budget.spend(4 * len(x))
        if self._clock.expired:
            raise OutOfBudgetError
        return self._system.exact_step_after(before, x, [exact(v) for v in u], self._demand)

    def _holds(self, node: f.Formula, t: int, states: list[_State]) -> bool:
        match node:
            case f.Predicate():
                self._budget.spend(len(node.terms))
                prefix, period = self._lead, self._question.period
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
