"""What is special about a formula over equations: repeated parts, and predicates on choices."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

from monoenv.numeric import exact
from monoenv.stl import formula as f
from monoenv.stl.normal_form import with_predicates
from monoenv.systems.equations.declarations import copy_name
from monoenv.systems.equations.system import EquationSystem


@dataclass(frozen=True, repr=False, eq=False)
class AtEachNode(f.Named):
    """The copies of a formula that names a repeated part. It prints as it was `written`."""

    written: f.Formula

    def _parts(self) -> tuple[Any, ...]:
        return self.operand, self.name, self.written


def renamed(formula: f.Formula, name_for: Callable[[str], str]) -> f.Formula:
    def rename(atom: f.Predicate, negated: bool) -> f.Predicate:
        terms: dict[str, Fraction] = {}
        for name, a in atom.terms:
            new = name_for(name)
            terms[new] = terms[new] + a if new in terms else a
        return f.Predicate(tuple(sorted(term for term in terms.items() if term[1])), atom.bound)

    return with_predicates(formula, rename)


def at_each_node(system: EquationSystem, formula: f.Formula) -> f.Formula:
    """Make a formula that names the repeated part's own names due at every node."""
    if system.repeat is None or not (own := formula.variables & set(system.repeat.signals)):
        return formula

    def copy(node: int) -> f.Formula:
        return renamed(formula, lambda name: copy_name(name, node if name in own else None))

    return AtEachNode(f.And(tuple(map(copy, range(system.repeat.size)))), str(formula), formula)


def half_gap(system: EquationSystem, atom: f.Predicate) -> Fraction:
    """Return half the spacing of a sum of choices, if the sum may equal the bound; or else 0."""
    options, first = system.option_values, len(system.state_names)
    steps = []
    for name, a in atom.terms:
        c = system.slots.get(name, system.slots.get(copy_name(name, 0), -1)) - first
        if not 0 <= c < len(options):
            return Fraction(0)
        steps += [a * exact(value) for value in options[c]]
    unit = math.lcm(*(step.denominator for step in steps))
    gap = Fraction(math.gcd(*(int(step * unit) for step in steps)), unit)
    return gap / 2 if gap and not atom.bound % gap else Fraction(0)


def strictly(system: EquationSystem, atom: f.Predicate) -> f.Predicate:
    """Return a predicate with < for its ≤. Robustness can tell them apart only on choices."""
    return f.Predicate(atom.terms, atom.bound - half_gap(system, atom))


def without_ties(system: EquationSystem, formula: f.Formula) -> f.Formula:
    """Move each negated limit on choices to halfway between two values, which keeps its truth.

    With a robustness of 0, both it and its negation would hold, and `pump >= 1 implies ...` would
    ask for nothing.
    """

    def moved(atom: f.Predicate, negated: bool) -> f.Predicate:
        gap = half_gap(system, atom) if negated else 0
        return f.Predicate(atom.terms, atom.bound + gap) if gap else atom

    return with_predicates(formula, moved)
