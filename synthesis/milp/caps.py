"""Upper limits on single variables that a formula implies. They make a MILP's big-Ms smaller."""

from collections.abc import Iterable, Sequence
from functools import cache

from monoenv.numeric import float_above
from monoenv.stl import formula as f

Caps = dict[tuple[str, int], float]
"""The most that a variable can be at a step."""


def state_caps(dues: Iterable[tuple[f.Formula, int]]) -> Caps:
    """Return limits that every positive trace obeys if it meets each formula at its step.

    The formulas are in the form that `lower_set_form` gives. Of an endless G, only the first step
    is read.

    >>> from monoenv.stl import parse
    >>> state_caps([(parse("(a <= 1 and b <= 5) or 2*a + c <= 6"), 4)])
    {('a', 4): 3.0}
    """

    @cache
    def of(node: f.Formula) -> Caps:
        match node:
            case f.Predicate():
                return {(name, 0): float_above(node.bound / a) for name, a in node.terms if a > 0}
            case f.And():
                return _all((of(part), 0) for part in node.operands)
            case f.Or():
                return _any([of(part) for part in node.operands])
            case f.Always(start=start, end=end):
                return _all((of(node.operand), t) for t in range(start, (end or start) + 1))
        return {}

    return _all((of(formula), t) for formula, t in dues)


def _all(parts: Iterable[tuple[Caps, int]]) -> Caps:
    found: Caps = {}
    for caps, shift in parts:
        for (name, t), top in caps.items():
            found[name, t + shift] = min(top, found.get((name, t + shift), top))
    return found


def _any(parts: Sequence[Caps]) -> Caps:
    shared = (key for key in (parts[0] if parts else ()) if all(key in caps for caps in parts))
    return {key: max(caps[key] for caps in parts) for key in shared}
