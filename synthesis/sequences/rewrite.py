"""Rewrite a safety formula as a disjunction of bounded-global ones: the paper's appendix.

Bounded operators around an endless G are unrolled into shifts in time, and conjunctions are
multiplied out. Each rule is an identity of min and max, so robustness is kept as well as truth.
"""

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from monoenv.errors import InputError
from monoenv.stl import formula as f
from monoenv.stl.normal_form import conjuncts, negation_normal_form

MAX_DISJUNCTS = 256
_MAX_WORK = 3_000_000  # parts of disjuncts compared or copied: a second or two


@dataclass(frozen=True)
class BoundedGlobal:
    """The formula `bounded and G[delay, inf] lasting` (φ_b, Δ and φ_g), whose parts are bounded.

    The first window of `lasting` ends no earlier than that of `bounded`.
    """

    bounded: f.Formula
    delay: int
    lasting: f.Formula

    @property
    def formula(self) -> f.Formula:
        return _all([*conjuncts(self.bounded), f.Always(self.lasting, self.delay)])

    def __str__(self) -> str:
        return str(self.formula)


class _Term(NamedTuple):
    """A conjunction of bounded formulas: some due at one step each, some from a step on."""

    once: Mapping[tuple[f.Formula, int], None]  # a set that keeps its order
    lasting: Mapping[f.Formula, int]

    def shifted(self, steps: int) -> "_Term":
        return _Term(
            {(part, t + steps): None for part, t in self.once},
            {part: t + steps for part, t in self.lasting.items()},
        )

    def joined(self, other: "_Term") -> "_Term":
        lasting = dict(self.lasting)
        for part, t in other.lasting.items():
            lasting[part] = min(t, lasting.get(part, t))
        both = (*self.once, *other.once)
        return _Term({(p, t): None for p, t in both if t < lasting.get(p, math.inf)}, lasting)

    def implies(self, other: "_Term") -> bool:
        since = self.lasting.get
        return all(since(part, math.inf) <= t for part, t in other.lasting.items()) and all(
            (part, t) in self.once or since(part, math.inf) <= t for part, t in other.once
        )


@dataclass
class _Rewriter:
    work: int = 0
    known: dict[f.Formula, list[_Term]] = field(default_factory=dict)

    def any_of(self, terms: Iterable[_Term]) -> list[_Term]:
        """Return a disjunction, without the terms that imply another."""
        kept: list[_Term] = []
        for term in terms:
            self.work += (len(kept) + 1) * (len(term.once) + len(term.lasting) + 1)
            if not any(term.implies(other) for other in kept):
                kept = [*(other for other in kept if not other.implies(term)), term]
            if len(kept) > MAX_DISJUNCTS or self.work > _MAX_WORK:
                raise InputError(
                    f"the formula blows up when it is rewritten (the limit is {MAX_DISJUNCTS} "
                    "disjuncts): shorten the intervals around each endless G"
                )
        return kept

    def both(self, left: list[_Term], right: list[_Term]) -> list[_Term]:
        return self.any_of(a.joined(b) for a in left for b in right)

    def all_of(self, factors: Iterable[list[_Term]]) -> list[_Term]:
        terms = [_Term({}, {})]
        for factor in factors:
            terms = self.both(terms, factor)
        return terms

    def at(self, node: f.Formula, steps: int) -> list[_Term]:
        if node not in self.known:
            self.known[node] = self.expand(node)
        return [term.shifted(steps) for term in self.known[node]]

    def expand(self, node: f.Formula) -> list[_Term]:
        match node:
            case _ if node.horizon < math.inf:
                return [_Term({(part, 0): None for part in conjuncts(node)}, {})]
            case f.And():
                return self.all_of(self.at(part, 0) for part in node.operands)
            case f.Or():
                return self.any_of(term for part in node.operands for term in self.at(part, 0))
            case f.Always(end=None):
                return [term.shifted(node.start) for term in self.for_ever(node.operand)]
            case f.Always(start=start, end=int(end)):
                return self.all_of(self.at(node.operand, t) for t in range(start, end + 1))
            case f.Eventually(start=start, end=int(end)):
                times = range(start, end + 1)
                return self.any_of(term for t in times for term in self.at(node.operand, t))
            case f.Until(start=start, end=int(end)):
                return self.any_of(self.until(node, start, end))
        raise InputError(
            f"'{node!s:.200}' is not a safety formula, as its wait has no deadline: "
            "give the interval an end, such as [0,20]"
        )

    def until(self, node: f.Until, start: int, end: int) -> Iterator[_Term]:
        held = [_Term({}, {})]
        for t in range(end + 1):  # the hold is due from step 0, and not from the interval's start
            held = self.both(held, self.at(node.hold, t))
            if t >= start:
                yield from self.both(held, self.at(node.goal, t))

    def for_ever(self, body: f.Formula) -> list[_Term]:
        parts = list(conjuncts(body))
        factors = [[_Term({}, {part: 0 for part in parts if part.horizon < math.inf})]]
        for part in (part for part in parts if part.horizon == math.inf):
            terms = self.at(part, 0)
            if len(terms) == 1:
                since = sorted([*terms[0].once, *terms[0].lasting.items()], key=lambda p: -p[1])
                terms = [_Term({}, dict(since))]  # the earliest step of each part comes last
            elif any(term.once for term in terms):  # otherwise it stays true once it is true
                raise InputError(
                    f"'{part!s:.200}' has an endless G as one of its alternatives, inside another "
                    "endless G. That takes infinitely many disjuncts: give one of the two an end"
                )
            factors.append(terms)
        return self.all_of(factors)


def _all(parts: Iterable[f.Formula]) -> f.Formula:
    listed = tuple(parts)
    return listed[0] if len(listed) == 1 else f.And(listed)


def _during(part: f.Formula, start: int, end: int) -> f.Formula:
    return f.Always(part, start, end) if end else part


def _merged(terms: list[_Term]) -> BoundedGlobal:
    """Write terms that have the same lasting part as one disjunct."""
    options = [_all(_during(part, t, t) for part, t in term.once) for term in terms]
    bounded, lasting = options[0] if len(terms) == 1 else f.Or(tuple(options)), terms[0].lasting
    delay = max([int(bounded.horizon), *lasting.values()])
    early = (_during(part, t, delay - 1) for part, t in lasting.items() if t < delay)
    return BoundedGlobal(_all([*conjuncts(bounded), *early]), delay, _all(lasting))


def rewrite_safety(formula: f.Formula) -> tuple[BoundedGlobal, ...]:
    """Return bounded-global formulas whose disjunction is `formula`.

    A disjunct that implies another is left out, so reach-and-stay needs only its latest arrival.

    Raises:
        InputError: If an F or a U has no deadline, an endless G is an alternative inside another,
            or there are more than `MAX_DISJUNCTS`.

    >>> from monoenv.stl import parse
    >>> for case in rewrite_safety(parse("F[0,5] G (a <= 1) or (b <= 2 and G[1,inf] (c <= 3))")):
    ...     print(case)
    G[5,inf] (a <= 1)
    b <= 2 and G[1,inf] (c <= 3)
    """
    groups: dict[frozenset[tuple[f.Formula, int]], list[_Term]] = {}
    for term in _Rewriter().at(negation_normal_form(formula), 0):
        groups.setdefault(frozenset(term.lasting.items()), []).append(term)
    return tuple(_merged(terms) for terms in groups.values())
