"""An obligation's automaton against the robustness of its formula, on every short signal."""

import random
from itertools import product

import numpy as np
import pytest

from monoenv import InputError
from monoenv.stl import parse
from monoenv.stl.automaton import BROKEN, automaton_of
from monoenv.stl.normal_form import Obligation

LENGTH = 6
SIGNALS = np.array(list(product((-1.0, 1.0), repeat=2 * LENGTH))).reshape(-1, 2, LENGTH)


def drawn(rng, depth):
    if not depth:
        return rng.choice(["(a <= 0)", "(b <= 0)", "(a <= 0 or b <= 0)"])
    one, other = drawn(rng, depth - 1), drawn(rng, rng.randrange(depth))
    span = "[{},{}]".format(*sorted(rng.choices(range(3), k=2)))
    forms = f"G{span} {one}", f"F{span} {one}", f"{one} U{span} {other}"
    return f"({rng.choice([*forms, f'{one} and {other}', f'{other} or {one}'])})"


def robustness(formula):
    """At each step of each signal, which then goes on with all predicates true."""
    padded = np.pad(SIGNALS, [(0, 0), (0, 0), (0, 6)], constant_values=-1)
    values = formula.robustness({"a": padded[:, 0].ravel(), "b": padded[:, 1].ravel()})
    return np.resize(values, (len(SIGNALS), LENGTH + 6))[:, :LENGTH]


@pytest.mark.parametrize("seed", range(40))
def test_it_breaks_exactly_when_no_future_can_meet_the_formula(seed):
    rng = random.Random(seed)
    formula = parse(drawn(rng, 2))
    start, end = rng.choice([(0, 0), (0, None), (2, None)])
    conditions, table = automaton_of(Obligation(formula, start, end))
    letters = sum((robustness(c) > 0) << bit for bit, c in enumerate(conditions))
    states = np.zeros(len(SIGNALS), int)
    for letter in letters.T:
        states = np.where(states == BROKEN, BROKEN, table[states, letter])
    due = robustness(formula)[:, start : None if end is None else end + 1]
    assert ((states == BROKEN) == (due < 0).any(axis=1)).all()


def test_states_are_numbered_by_meaning_alone():
    texts = "F[0,4] (a <= 0)", "F[0,2] F[0,2] (a <= 0)"
    one, other = (automaton_of(Obligation(parse(text), 0, None))[1] for text in texts)
    assert one.tolist() == other.tolist() == [[1, 0], [2, 0], [3, 0], [4, 0], [-1, 0]]


def test_a_response_with_a_deadline_needs_only_a_counter():
    assert len(automaton_of(Obligation(parse("a <= 0 or F[0,200] (b <= 0)"), 0, None))[1]) == 201


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("a <= 0 or F[30,30] (b <= 0)", "more than 1,000 states"),
        (" or ".join(f"F[0,1] (a <= {k})" for k in range(9)), "more than 8 conditions"),
    ],
)
def test_one_that_is_too_large_is_refused(text, cause):
    with pytest.raises(InputError, match=cause):
        automaton_of(Obligation(parse(text), 0, None))
