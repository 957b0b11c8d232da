import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from plain_models import formulas, rho

from monoenv import InputError
from monoenv.stl import Monitor, parse
from monoenv.stl.normal_form import lower_set_form, negation_normal_form


def signals_for(formula, seed):
    rng = np.random.default_rng(seed)
    return {name: rng.integers(-8, 9, formula.horizon + 5) / 2 for name in "abc"}


@settings(max_examples=300)
@given(formulas(), st.integers(0, 1000))
def test_offline_online_and_normal_form_agree_with_the_definition(formula, seed):
    signals = signals_for(formula, seed)
    expected = [rho(formula, signals, t) for t in range(5)]
    assert formula.robustness(signals).tolist() == expected
    assert formula.robustness(signals).tolist() == expected  # nothing is left from the first
    assert negation_normal_form(formula).robustness(signals).tolist() == expected
    monitor = Monitor(formula)
    for _ in range(2):
        samples = [
            dict(zip("abc", row, strict=True)) for row in zip(*signals.values(), strict=True)
        ]
        assert [monitor.update(s) for s in samples] == [None] * formula.horizon + expected
        monitor.reset()


def test_the_papers_example():
    squares = {"r2": np.arange(7.0) ** 2}
    assert parse("G[0,3] r2 <= 10").robustness(squares)[0] == 1
    assert parse("F[4,6] r2 <= 10").robustness(squares).tolist() == [-6]


def test_until_needs_its_left_side_at_the_goals_step():
    signals = {"p": [1, 1, -5], "q": [-1, -1, 2]}
    assert parse("p >= 0 U[0,2] q >= 0").robustness(signals).tolist() == [-1]


@pytest.mark.parametrize("text", ["G[0,3] a <= 1", "G a <= 1"])
def test_an_incomplete_window_gives_no_value(text):
    assert parse(text).robustness({"a": [0, 0, 0]}).shape == (0,)


def test_the_monitor_keeps_no_more_as_time_passes():
    monitor, sizes = Monitor(parse("G[0,5] F[0,3] a <= 1")), []
    for _ in range(2):
        for k in range(1000):
            monitor.update({"a": k})
        sizes.append(len(pickle.dumps(monitor)))
    assert sizes[0] == sizes[1]


@pytest.mark.parametrize(
    ("signals", "message"),
    [
        ({"a": [1]}, "'b', which was not given"),
        ({"a": [1, 2], "b": [1]}, "'b' has 1 steps"),
        ({"a": [1, np.nan], "b": [1, 2]}, "'a' is nan at step 1"),
        ({"a": [[1]], "b": [1]}, "one axis"),
        ({"a": ["x"], "b": [1]}, "must hold numbers"),
    ],
)
def test_bad_signals_are_named(signals, message):
    with pytest.raises(InputError, match=message):
        parse("a + b <= 1").robustness(signals)


@pytest.mark.parametrize(
    ("text", "named"),
    [("G a >= 5", "a >= 5"), ("not F[0,2] a <= 1", "a >= 1"), ("a - b <= 1", "a - b <= 1")],
)
def test_a_predicate_that_is_no_lower_set_is_refused_by_name(text, named):
    with pytest.raises(InputError, match=f"'{named}' is not a lower set"):
        lower_set_form(parse(text))


def test_a_negated_upper_set_is_a_lower_set():
    normal = lower_set_form(parse("a >= 5 implies F[0,3] a <= 5"))
    assert normal == parse("a <= 5 or F[0,3] a <= 5")
