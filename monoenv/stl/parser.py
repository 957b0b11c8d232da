"""STL text to formulas. Nothing in the text is evaluated as code."""

import json
import re
from collections.abc import Callable, Mapping
from fractions import Fraction
from functools import cache
from typing import Any

from lark import Lark, Token, UnexpectedCharacters, UnexpectedInput, UnexpectedToken
from lark.exceptions import VisitError
from lark.visitors import Transformer_NonRecursive, v_args

from monoenv.errors import InputError
from monoenv.limits import MAX_FORMULA_LENGTH
from monoenv.stl import formula as f
from monoenv.stl.linear import Linear, total, var

# Formulas and arithmetic share one grammar, because "(" can open either.
_GRAMMAR = r"""
?start: implies
?implies: disjunction (("implies" | "->" | "=>" | "→" | "⇒") implies)?
?disjunction: conjunction (("or" | "|" | "||" | "∨") conjunction)*
?conjunction: until (("and" | "&" | "&&" | "∧") until)*
?until: unary (("U" | "until") [interval] until)?
?unary: comparison
    | ("not" | "!" | "~" | "¬") unary -> negation
    | ("G" | "always") [interval] unary -> always
    | ("F" | "eventually") [interval] unary -> eventually
interval: "[" NUMBER ("," | ":") NUMBER "]"
    | "[" NUMBER ("," | ":") ("inf" | "∞") ("]" | ")")
?comparison: sum (COMPARE sum)*
?sum: product ((PLUS | MINUS) product)*
?product: signed ((TIMES | OVER) signed)*
?signed: atom | (PLUS | MINUS) signed
?atom: NUMBER -> number
    | NAME -> name
    | QUOTED -> quoted
    | "true" -> true
    | "false" -> false
    | "(" implies ")"
COMPARE: /<=|>=|<|>|≤|≥/
PLUS: "+"
MINUS: "-"
TIMES: "*"
OVER: "/"
NUMBER: /([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?/
NAME: /[^\W\d]\w*/
QUOTED: /"([^"\\\n]|\\.)*"/
%ignore /\s+/
"""

_Node = f.Formula | Linear
Strictly = Callable[[f.Predicate], f.Predicate]


@cache
def _lark() -> Lark:
    return Lark(_GRAMMAR, parser="lalr", lexer="basic", propagate_positions=True)


def _formula(node: _Node) -> f.Formula:
    if isinstance(node, Linear):
        what = repr(node.terms[0][0]) if node.terms else "a number"
        raise InputError(f"{what} is not a condition: compare it, as in 'x <= 5'")
    return node


def _linear(node: _Node) -> Linear:
    if not isinstance(node, Linear):
        raise InputError(f"'{node}' is a condition, and a number or a signal is needed here")
    return node


def _number(token: Token) -> Fraction:
    if len(token) > 120 or re.search(r"[eE][+-]?0*[1-9]\d\d", token):
        raise InputError(f"the number {token[:20]} is too large or too precise")
    return Fraction(str(token))


@v_args(inline=True)
class _Builder(Transformer_NonRecursive[Token, _Node]):
    def __init__(self, definitions: Mapping[str, f.Formula], strictly: Strictly | None) -> None:
        super().__init__(visit_tokens=False)
        self._definitions, self._strictly = definitions, strictly

    def implies(self, premise: _Node, conclusion: _Node) -> _Node:
        return f.Implies(_formula(premise), _formula(conclusion))

    def disjunction(self, *operands: _Node) -> _Node:
        return f.Or(tuple(map(_formula, operands)))

    def conjunction(self, *operands: _Node) -> _Node:
        return f.And(tuple(map(_formula, operands)))

    def until(self, hold: _Node, interval: tuple[int, ...] | None, goal: _Node) -> _Node:
        return f.Until(_formula(hold), _formula(goal), *interval or ())

    def negation(self, operand: _Node) -> _Node:
        return f.Not(_formula(operand))

    def always(self, interval: tuple[int, ...] | None, operand: _Node) -> _Node:
        return f.Always(_formula(operand), *interval or ())

    def eventually(self, interval: tuple[int, ...] | None, operand: _Node) -> _Node:
        return f.Eventually(_formula(operand), *interval or ())

    def interval(self, *ends: Token) -> tuple[int, ...]:
        numbers = [_number(end) for end in ends]
        if any(number.denominator != 1 for number in numbers):
            raise InputError(f"an interval counts whole steps, unlike [{','.join(ends)}]")
        return tuple(map(int, numbers))

    def comparison(self, *parts: Any) -> _Node:
        sides = [_linear(side) for side in parts[::2]]
        atoms = []
        for left, sign, right in zip(sides, parts[1::2], sides[1:], strict=False):
            atom = left <= right if sign in ("<=", "<", "≤") else left >= right
            atoms.append(self._strictly(atom) if self._strictly and sign in ("<", ">") else atom)
        return atoms[0] if len(atoms) == 1 else f.And(tuple(atoms))

    def sum(self, first: _Node, *rest: Any) -> _Node:
        return total([_linear(first), *map(self.signed, rest[::2], rest[1::2])])

    def product(self, first: _Node, *rest: Any) -> _Node:
        result = _linear(first)
        for sign, factor in zip(rest[::2], rest[1::2], strict=True):
            result = result * _linear(factor) if sign == "*" else result / _linear(factor)
        return result

    def signed(self, sign: Token, operand: _Node) -> Linear:
        return -_linear(operand) if sign == "-" else _linear(operand)

    def number(self, token: Token) -> _Node:
        return Linear((), _number(token))

    def name(self, token: Token) -> _Node:
        name = str(token)
        return f.Named(self._definitions[name], name) if name in self._definitions else var(name)

    def quoted(self, token: Token) -> _Node:
        try:
            return var(json.loads(token))
        except ValueError:
            raise InputError(f"the quoted name {token} has a bad escape") from None

    def true(self) -> _Node:
        return f.TRUE

    def false(self) -> _Node:
        return f.FALSE


def _located(cause: object, line: object, column: object) -> InputError:
    return InputError(f"formula, line {line}, column {column}: {cause}")


def parse(text: str, definitions: Mapping[str, f.Formula] | None = None) -> f.Formula:
    """Read a formula. `definitions` gives the words that stand for whole formulas.

    >>> parse("always[0:3] (a - b + 1 >= 0 implies F[1,2] (b <= 2))")
    parse('G[0,3] (-a + b <= 1 implies F[1,2] (b <= 2))')
    """
    return read_formula(text, definitions or {})


def read_formula(
    text: str, definitions: Mapping[str, f.Formula], strictly: Strictly | None = None
) -> f.Formula:
    """Like `parse`. Each predicate that is written with < or > is passed through `strictly`."""
    if not isinstance(text, str):
        raise InputError(f"a formula is written as text, not as {type(text).__name__}")
    if len(text) > MAX_FORMULA_LENGTH:
        raise InputError(f"the formula is longer than {MAX_FORMULA_LENGTH:,} characters")
    try:
        return _formula(_Builder(definitions, strictly).transform(_lark().parse(text)))
    except UnexpectedInput as error:
        if isinstance(error, UnexpectedCharacters):
            cause = f"unknown character {error.char!r}"
        elif isinstance(error, UnexpectedToken) and error.token.type != "$END":
            cause = f"unexpected {str(error.token)[:40]!r}"
        else:
            cause = "the text ends too early"
        raise _located(cause, error.line, error.column) from None
    except VisitError as error:
        if not isinstance(error.orig_exc, InputError):
            raise
        place = getattr(error.obj, "meta", None)
        line, column = getattr(place, "line", 1), getattr(place, "column", 1)
        raise _located(error.orig_exc, line, column) from None
