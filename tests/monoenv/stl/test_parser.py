import math
import pickle

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from plain_models import formulas

from monoenv import InputError
from monoenv.stl import Always, Eventually, parse, var

a, b = var("a"), var("b")


@given(formulas(("a", "G", "-12#3", 'say "hi"', "Straße")))
def test_print_then_parse_is_the_identity(formula):
    assert parse(str(formula)) == formula
    assert pickle.loads(pickle.dumps(formula)) == formula


@pytest.mark.parametrize(
    "text",
    [
        "a - b + 1",
        "-a - -b",
        "a - (b - 1)",
        "-2*a + b/4",
        "2*(a - b)*3",
        "1 - a/2/4",
        "+a - 1e-1*b",
    ],
)
def test_arithmetic_reads_as_in_python(text):
    value = parse(f"{text} <= 0").robustness({"a": [7], "b": [3]})[0]
    assert value == pytest.approx(-eval(text, {"a": 7, "b": 3}))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("always[0:3] (a <= 5)", (a <= 5).always(0, 3)),
        ("eventually [1, 2] a > 5", (a >= 5).eventually(1, 2)),
        ("G(a<=1)", Always(a <= 1)),
        ("G[5,inf) F a <= 1", Always(Eventually(a <= 1), 5)),
        ("a <= 1 or a <= 2 and not b <= 3", (a <= 1) | ((a <= 2) & ~(b <= 3))),
        ("G[0,1] a <= 1 and b <= 2", (a <= 1).always(0, 1) & (b <= 2)),
        ("a <= 1 until[0:2] b <= 2", (a <= 1).until(b <= 2, 0, 2)),
        ("a <= 1 -> a <= 2 -> b <= 3", (a <= 1).implies((a <= 2).implies(b <= 3))),
        ("¬(a ≤ 1) ∧ b ≥ 2", ~(a <= 1) & (b >= 2)),
        ("1 <= a <= 2*b", (a >= 1) & (a <= 2 * b)),
        ("Gas + order <= 1", var("Gas") + var("order") <= 1),
    ],
)
def test_spellings_and_precedence(text, expected):
    assert parse(text) == expected


def test_horizon():
    assert parse("G[0,3] (a <= 5 or F[0,2] (2*a + b <= 1))").horizon == 5
    assert parse("F[1,2] a <= 1 U[3,4] b <= 1").horizon == 6
    assert parse("G a <= 1").horizon == math.inf


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a <= 5 $", "column 8: unknown character"),
        ("a <= 1 and\n  b ? 2", "line 2, column 5"),
        ("a <=", "ends too early"),
        ("", "ends too early"),
        ("a == 1", "unknown character '='"),
        ("a * b <= 1", "not linear"),
        ("a / 0 <= 1", "divisor"),
        ("a and b <= 1", "'a' is not a condition"),
        ("(a <= 1) + 1 <= 2", "is a condition"),
        ("G[3,1] a <= 1", "ends before it starts"),
        ("G[0,1.5] a <= 1", "whole steps"),
        ("G[0,99999999] a <= 1", "10,000"),
        ("G[0,9000] G[0,9000] a <= 1", "horizon is 18,000"),
        ("not " * 5000 + "a <= 1", "nested more than 100"),
        ("a <= 1e999999999", "too large"),
        ("a <= " + "*".join(["1e99"] * 9), "100 digits"),
        ("__import__('os') <= 1", "column 11"),
    ],
    ids=lambda value: value[:30],
)
def test_bad_text_is_refused_with_its_place(text, message):
    with pytest.raises(InputError, match=message):
        parse(text)


def test_python_and_is_refused_rather_than_dropping_an_operand():
    with pytest.raises(InputError, match="write &"):
        _ = (a <= 1) and (b <= 1)


PIECES = [*'abGFU()[],:+-*/"\\ 012.e', "<=", ">", " and ", " or ", "not ", "inf", "true", "->"]


@settings(max_examples=400)
@given(st.one_of(st.text(), st.lists(st.sampled_from(PIECES), max_size=12).map("".join)))
def test_any_text_parses_or_raises_our_error(text):
    try:
        formula = parse(text)
    except InputError as error:
        assert str(error)
    else:
        assert parse(str(formula)) == formula
