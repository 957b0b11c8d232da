"""The text of an expression, as a tree. Nothing in the text is evaluated as code."""

from functools import cache, lru_cache
from typing import Any, NamedTuple, cast

from lark import Lark, Token, Transformer, UnexpectedCharacters, UnexpectedInput, UnexpectedToken
from lark.visitors import v_args

from monoenv.errors import InputError
from monoenv.limits import MAX_EXPRESSION_DEPTH, MAX_EXPRESSION_LENGTH, MAX_MAGNITUDE

_GRAMMAR = r"""
?start: sum
?sum: product ((PLUS | MINUS) product)*
?product: signed ((TIMES | OVER) signed)*
?signed: power | (PLUS | MINUS) signed
?power: atom (POWER signed)?
?atom: NUMBER -> number
    | NAME -> name
    | NAME "(" sum ("," sum)* ")" -> call
    | NAME "[" NAME ((PLUS | MINUS) NUMBER)? "]" -> copy
    | "(" sum ")"
PLUS: "+"
MINUS: "-"
POWER.2: "**" | "^"
TIMES: "*"
OVER: "/"
NUMBER: /([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?/
NAME: /[^\W\d]\w*/
%ignore /\s+/
"""
_AS_PRINTED = str.maketrans("−–×·⋅", "--***")  # as in an equation that was copied from a paper


class Node(NamedTuple):
    """One part of an expression.

    Attributes:
        kind: "number"; "name"; "copy", as in `x[i-1]`; "neighbour", as in `x[j]`; "call";
            "minus"; "power"; or "chain", whose operands are joined from the left by its `signs`.
        token: Where the text has it.
        number: The value of a number, or the offset of a copy.
    """

    kind: str
    token: Token
    operands: tuple["Node", ...] = ()
    signs: tuple[Token, ...] = ()
    number: float = 0.0
    depth: int = 1


def error_at(place: Any, cause: object) -> InputError:
    line = f"line {place.line}, " * (place.line > 1)
    return InputError(f"{line}column {place.column}: {cause}")


def too_deep(token: Token) -> InputError:
    return error_at(token, f"the expression is nested more than {MAX_EXPRESSION_DEPTH} deep")


def _over(kind: str, token: Token, *operands: Node, signs: tuple[Token, ...] = ()) -> Node:
    if (depth := 1 + max(operand.depth for operand in operands)) > MAX_EXPRESSION_DEPTH:
        raise too_deep(token)
    return Node(kind, token, operands, signs, depth=depth)


@v_args(inline=True)
class _Builder(Transformer[Token, Node]):
    def sum(self, *parts: Any) -> Node:
        return _over("chain", parts[1], *parts[::2], signs=parts[1::2])

    product = sum

    def signed(self, sign: Token, operand: Node) -> Node:
        return _over("minus", sign, operand) if sign == "-" else operand

    def power(self, base: Node, sign: Token, exponent: Node) -> Node:
        return _over("power", sign, base, exponent)

    def number(self, token: Token) -> Node:
        if (value := float(token)) > MAX_MAGNITUDE:
            raise error_at(token, f"the number {token[:20]} is above {MAX_MAGNITUDE:g}")
        return Node("number", token, number=value)

    def name(self, token: Token) -> Node:
        return Node("name", token)

    def call(self, token: Token, *operands: Node) -> Node:
        return _over("call", token, *operands)

    def copy(self, token: Token, index: Token, *offset: Token) -> Node:
        if index == "j" and not offset:
            return Node("neighbour", token)
        if index != "i" or (offset and not (offset[1].isdecimal() and len(offset[1]) < 10)):
            forms = f"{token}[i-1], {token}[i+2] or, inside sum(), {token}[j]"
            raise error_at(index, f"write another node's copy as {forms}")
        return Node("copy", token, number=float("".join(offset) or 0))


@cache
def _lark() -> Lark:
    return Lark(_GRAMMAR, parser="lalr", lexer="basic", transformer=_Builder())


@lru_cache(maxsize=256)
def parse_expression(text: str) -> Node:
    """Read an expression. Signs and powers bind as in Python.

    >>> tree = parse_expression("-x^2")
    >>> tree.kind, tree.operands[0].kind
    ('minus', 'power')
    """
    if len(text) > MAX_EXPRESSION_LENGTH:
        raise InputError(f"the expression is longer than {MAX_EXPRESSION_LENGTH:,} characters")
    try:
        return cast(Node, _lark().parse(text.translate(_AS_PRINTED)))
    except UnexpectedInput as error:
        if isinstance(error, UnexpectedCharacters):
            raise error_at(error, f"unknown character {error.char!r}") from None
        if not isinstance(error, UnexpectedToken) or error.token.type == "$END":
            raise error_at(error, "the text ends too early") from None
        hint = "; a product needs its *" * (error.token.type in ("NAME", "LPAR"))
        raise error_at(error, f"unexpected {str(error.token)[:40]!r}{hint}") from None
