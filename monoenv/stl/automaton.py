"""An obligation as a finite automaton, which remembers all that the past still asks for.

Its *conditions* are the largest subformulas that one step decides. A *letter* has bit i set if
condition i holds. A state is what is left of the formula after the letters so far (progression).
No negation stands above a condition, so a letter with more bits set is never worse.
"""

import math
from collections.abc import Iterable
from functools import cache, lru_cache, reduce
from typing import Any

import numpy as np

from monoenv.errors import InputError
from monoenv.limits import MAX_RULE_CONDITIONS, MAX_RULE_STATES
from monoenv.numeric import Ints
from monoenv.stl import formula as f
from monoenv.stl.normal_form import Obligation

BROKEN = -1

_Shape = tuple[Any, ...]  # ("is", i), ("and" | "or", parts), or ("G" | "F" | "U", start, end, part)
_Pending = frozenset[_Shape]  # temporal operators that must all hold
_State = frozenset[_Pending]  # of which any one will do
_TRUE: _State = frozenset([frozenset()])
_FALSE: _State = frozenset()
_MOST_COMPARISONS = 1_000_000


def _shape(node: f.Formula, conditions: dict[f.Formula, int]) -> _Shape:
    if not node.horizon:
        return "is", conditions.setdefault(node, len(conditions))
    if isinstance(node, f.And | f.Or):
        now = tuple(part for part in node.operands if not part.horizon)
        parts: list[f.Formula] = [type(node)(now)] if len(now) > 1 else [*now]
        parts += (part for part in node.operands if part.horizon)
        return type(node).__name__.lower(), tuple(_shape(part, conditions) for part in parts)
    if isinstance(node, f.Until):
        return "U", node.start, node.end, tuple(_shape(part, conditions) for part in node.children)
    assert isinstance(node, f.Always | f.Eventually)
    kind = "G" if isinstance(node, f.Always) else "F"
    return kind, node.start, node.end, _shape(node.operand, conditions)


def _too_large() -> InputError:
    return InputError(f"it needs an automaton of more than {MAX_RULE_STATES:,} states")


def _strongest(operators: Iterable[_Shape]) -> _Pending:
    """Of operators that differ only in their end, the longest G or the shortest F or U will do."""
    ends: dict[_Shape, Any] = {}
    for kind, start, end, part in operators:
        other: Any = ends.get((kind, start, part), end)
        ends[kind, start, part] = max(end, other) if kind == "G" else min(end, other)
    return frozenset((kind, start, end, part) for (kind, start, part), end in ends.items())


class _Progression:
    def __init__(self) -> None:
        self._comparisons = 0
        self._after = cache(self._progressed)

    def _any(self, ways: Iterable[_Pending]) -> _State:
        """Drop each way that implies another."""
        ways = set(ways)
        self._comparisons += len(ways) ** 2
        if self._comparisons > _MOST_COMPARISONS:
            raise _too_large()
        return frozenset(
            way for way in ways if not any(o != way and _strongest(o | way) == way for o in ways)
        )

    def _both(self, one: _State, other: _State) -> _State:
        return self._any(_strongest(a | b) for a in one for b in other)

    def _progressed(self, shape: _Shape, letter: int) -> _State:
        """Return what the steps after this one must meet."""
        if shape[0] == "is":
            return _TRUE if letter >> shape[1] & 1 else _FALSE
        if shape[0] == "and":
            return reduce(self._both, (self._after(part, letter) for part in shape[1]))
        if shape[0] == "or":
            return self._any(way for part in shape[1] for way in self._after(part, letter))
        kind, start, end, part = shape
        later = frozenset([frozenset([(kind, max(start - 1, 0), end - 1, part)])])
        if kind == "G":
            return self._both(
                _TRUE if start else self._after(part, letter), later if end else _TRUE
            )
        now = _FALSE if start else self._after(part[1] if kind == "U" else part, letter)
        either = self._any(now | later) if end else now
        return self._both(self._after(part[0], letter), either) if kind == "U" else either

    def step(self, state: _State, letter: int) -> _State:
        ways = (reduce(self._both, (self._after(s, letter) for s in way), _TRUE) for way in state)
        return self._any(way for found in ways for way in found)


def _minimal(table: Ints) -> Ints:
    """Merge states that accept the same, and number them in the order in which they are met.

    Certificates name states by that number, so it must depend on nothing but the formula's meaning.
    """
    alive = np.append(np.ones(len(table), np.bool_), False)  # the last stands for BROKEN
    while (alive[:-1] != (still := alive[table].any(axis=1))).any():
        alive[:-1] = still
    group, count = np.where(alive, 0, BROKEN), 1
    while True:
        names: dict[bytes, int] = {}
        rows = np.column_stack([group[:-1], group[table]])[alive[:-1]]
        group[alive] = [names.setdefault(row.tobytes(), len(names)) for row in rows]
        if len(names) <= count:
            break
        count = len(names)
    met, number = [0], {int(group[0]): 0, BROKEN: BROKEN}
    for state in met:
        for onward in table[state].tolist():
            if group[onward] not in number:
                number[int(group[onward])] = len(met)
                met.append(onward)
    return np.array([[number[g] for g in group[table[state]].tolist()] for state in met], np.int64)


@lru_cache(maxsize=256)
def _transitions(shape: _Shape, letters: int) -> Ints:
    states: list[_State] = [frozenset([frozenset([shape])])]
    progression, number, rows = _Progression(), {_FALSE: BROKEN, states[0]: 0}, []
    for state in states:
        onward = [progression.step(state, letter) for letter in range(letters)]
        for new in onward:
            if new not in number:
                number[new] = len(states)
                states.append(new)
        if len(states) > MAX_RULE_STATES:
            raise _too_large()
        rows.append([number[new] for new in onward])
    table = _minimal(np.array(rows, np.int64))
    table.flags.writeable = False
    return table


def automaton_of(duty: Obligation) -> tuple[tuple[f.Formula, ...], Ints]:
    """Return the conditions, and the next state for each state and letter. State 0 is the first.

    >>> from monoenv.stl import parse
    >>> automaton_of(Obligation(parse("F[0,2] (x <= 0)"), 0, None))[1].tolist()
    [[1, 0], [2, 0], [-1, 0]]
    """
    conditions: dict[f.Formula, int] = {}
    end = math.inf if duty.end is None else duty.end
    shape = "G", duty.start, end, _shape(duty.formula, conditions)
    if len(conditions) > MAX_RULE_CONDITIONS:
        raise InputError(f"its temporal operators hold more than {MAX_RULE_CONDITIONS} conditions")
    return tuple(conditions), _transitions(shape, 1 << len(conditions))
