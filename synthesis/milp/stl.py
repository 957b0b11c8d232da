"""Formulas in negation normal form, as constraints on a list of states.

Only one direction is encoded: where a flag is 1, its subformula has robustness ρ or more. With no
negation that is exact, and only the operands of a disjunction need a binary. Each big-M is the
range of `ρ − margin`, and what the intervals already decide adds nothing to the model.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cache

from monoenv.errors import InputError
from monoenv.stl import formula as f
from monoenv.stl.normal_form import negation_normal_form, obligations
from synthesis.milp.model import ONE, SLACK, ZERO, Model, State, Term, constant, total

Due = tuple[f.Formula, int]
"""A formula, and the time at which it must hold."""


@dataclass(frozen=True)
class _Capped:
    """`rest + min(variable, cap) ≤ bound`, which is how Π's disjunctions read."""

    whole: f.Predicate
    variable: str
    cap: float


def _as_capped(node: f.Formula) -> _Capped | None:
    if isinstance(node, f.Or) and len(node.operands) == 2:
        whole, rest = node.operands
        if isinstance(whole, f.Predicate) and isinstance(rest, f.Predicate):
            extra = set(whole.terms) ^ set(rest.terms)
            if len(extra) == 1 and extra <= set(whole.terms) and (term := extra.pop())[1] == 1:
                return _Capped(whole, term[0], float(whole.bound - rest.bound))
    return None


class Trace:
    """States at times 0, 1, ..., whose components are variables or constants.

    If `loop` is given, `states[loop]` follows the last state, for ever (so leave out the state
    that closes the loop), and formulas may be unbounded.
    """

    def __init__(
        self, model: Model, names: Sequence[str], states: Sequence[State], loop: int | None = None
    ) -> None:
        self._model, self._states, self._loop = model, states, loop
        self._column = {name: i for i, name in enumerate(names)}
        self._spans: dict[Due, tuple[float, float]] = {}
        self._flags: dict[tuple[Due, Term], Term] = {}
        self._done: set[tuple[Due, Term, Term]] = set()
        self._normal = cache(negation_normal_form)

    def duties(self, requirement: f.Formula) -> list[Due]:
        """Return all that the checker asks of `scenario.requirement`."""
        try:
            parts = obligations(requirement)
        except InputError:  # not bounded-global, so it is taken whole
            return [(requirement, 0)]
        return [(part.formula, t) for part in parts for t in self._times(0, part.start, part.end)]

    def require(self, duties: Iterable[Due], margin: Term | float = 0.0, when: Term = ONE) -> None:
        """Require each formula to have robustness `margin` or more, if the flag `when` is 1."""
        rho = margin if isinstance(margin, Term) else constant(margin) if margin else ZERO
        for formula, t in duties:
            self._enforce((self._normal(formula), self._position(t)), rho, when)

    def robustness(self, duties: Iterable[Due], least: float = 0.0) -> Term:
        """Return ρ ≥ `least`, which is at most the robustness of each duty, and so is to maximise.

        `least` may be `-math.inf`. Where no predicate bounds the robustness, ρ is 0.
        """
        listed = list(duties)
        low, high = self.span(listed)
        rho = self._model.variable(max(low, least), high) if math.isfinite(high) else ZERO
        self.require(listed, rho)
        return rho

    def span(self, duties: Iterable[Due]) -> tuple[float, float]:
        """Return an interval that holds the least robustness of the duties."""
        spans = [self._span((self._normal(formula), self._position(t))) for formula, t in duties]
        return _combine(spans, conjunction=True)

    def _position(self, t: int) -> int:
        if self._loop is None or t < len(self._states):
            return t
        return self._loop + (t - self._loop) % (len(self._states) - self._loop)

    def _times(self, now: int, start: int, end: int | None) -> range:
        if self._loop is None:
            if end is None:
                raise InputError("an unbounded formula needs a trace that ends in a loop")
            return range(now + start, now + end + 1)
        lap = max(now + start, self._loop) + len(self._states) - self._loop  # nothing new after it
        return range(now + start, lap if end is None else min(lap, now + end + 1))

    def _read(self, name: str, t: int) -> Term:
        if not 0 <= t < len(self._states):
            raise InputError(f"the formula reads step {t}, which the trace does not have")
        return self._states[t][self._column[name]]

    def _parts(self, due: Due) -> list[Due]:
        """The operands of a node. It is their conjunction if it is And or Always."""
        node, t = due
        if isinstance(node, f.Always | f.Eventually):
            times = self._times(t, node.start, node.end)
            return [(node.operand, self._position(s)) for s in times]
        if isinstance(node, f.Until):
            waits = (s - t for s in self._times(t, node.start, node.end))
            return [(node.hold.always(0, k) & node.goal.always(k, k), t) for k in waits]
        return [(child, t) for child in node.children]

    def _span(self, due: Due) -> tuple[float, float]:
        if due not in self._spans:
            node, t = due
            if isinstance(node, f.Predicate):
                low = high = float(node.bound)
                for name, a in node.terms:
                    x, weight = self._read(name, t), float(a)
                    low -= max(weight * x.low, weight * x.high)
                    high -= min(weight * x.low, weight * x.high)
                self._spans[due] = low, high
            else:
                spans = [self._span(part) for part in self._parts(due)]
                self._spans[due] = _combine(spans, isinstance(node, f.And | f.Always))
        return self._spans[due]

    def _enforce(self, due: Due, rho: Term, when: Term) -> None:
        (node, t), (low, high), model = due, self._span(due), self._model
        if low >= rho.high - SLACK or (due, rho, when) in self._done:
            return
        self._done.add((due, rho, when))
        capped = _as_capped(node)
        atom = capped.whole if capped else node
        if high < rho.low - SLACK:
            model.at_most(when, 0)
        elif isinstance(atom, f.Predicate):
            values = {name: self._read(name, t) for name, _ in atom.terms}
            if capped:
                values[capped.variable] = model.split(values[capped.variable], capped.cap)[0]
            side = total(float(a) * values[name] for name, a in atom.terms)
            model.at_most(side + rho, float(atom.bound), when)
        elif isinstance(node, f.And | f.Always):
            for part in self._parts(due):
                self._enforce(part, rho, when)
        else:
            parts = dict.fromkeys(self._parts(due))
            possible = [part for part in parts if self._span(part)[1] >= rho.low - SLACK]
            if len(possible) == 1:
                self._enforce(possible[0], rho, when)
            else:
                model.at_most(when, total(self._flag(part, rho) for part in possible))

    def _flag(self, due: Due, rho: Term) -> Term:
        if (due, rho) not in self._flags:
            self._flags[due, rho] = self._model.binary()
            self._enforce(due, rho, self._flags[due, rho])
        return self._flags[due, rho]


def _combine(spans: Sequence[tuple[float, float]], conjunction: bool) -> tuple[float, float]:
    pick, empty = (min, math.inf) if conjunction else (max, -math.inf)
    lows, highs = zip(*spans, (empty, empty), strict=True)
    return pick(lows), pick(highs)
