"""From the trees of expressions to a tape."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from lark import Token

from monoenv.errors import InputError, located, unknown
from monoenv.limits import MAX_EXPRESSION_DEPTH, MAX_OPERATIONS
from monoenv.numeric import Floats, floats, indices
from monoenv.systems.equations import tape as t
from monoenv.systems.equations.declarations import Declarations, Repeat, copy_name
from monoenv.systems.equations.syntax import Node, error_at, parse_expression, too_deep

_SIGNS = {"+": t.ADD, "-": t.SUBTRACT, "*": t.MULTIPLY, "/": t.DIVIDE}
_UNARY = {"abs": t.ABS, "sqrt": t.SQRT, "exp": t.EXP, "log": t.LOG}
_UNARY |= {"sin": t.SIN, "cos": t.COS, "tanh": t.TANH}
_FUNCTIONS = ["min", "max", *_UNARY, "sum", "mean"]
_LARGEST_WHOLE_POWER = 1024


class Site(NamedTuple):
    """Where a tree is read: under which key, at which node, and for which neighbour in a sum."""

    key: str
    node: int | None = None
    neighbour: int | None = None


class Risk(NamedTuple):
    """An operation that has no value for some operands."""

    operation: int
    token: Token
    operands: tuple[Node, ...]  # the one at risk, and then any exponent
    site: Site


class Compiler:
    """Adds expressions to a tape. Within one, what is written twice is computed once.

    Attributes:
        risks: Each after those inside it.
    """

    def __init__(self, system: Declarations, repeat: Repeat | None, slots: Mapping[str, int]):
        self._system, self._repeat, self._slots = system, repeat, slots
        self._repeated = set(repeat.names if repeat else ())
        self._code: list[tuple[int, int, int]] = []
        self._number: list[float] = []
        self._first, self._visits = [0], 0
        self._result: list[int] = []
        self._tree: list[bool] = []
        self._made: dict[tuple[int, int, int, float], int] = {}
        self._terms: dict[Site, int | None] = {}
        self.risks: list[Risk] = []

    def add(self, expression: str | Node, site: Site) -> None:
        self._made, self._terms, start = {}, {}, len(self._code)
        with located(site.key):
            tree = parse_expression(expression) if isinstance(expression, str) else expression
            self._result.append(self._emit(tree, site, 1))
        self._first.append(len(self._code))
        rows = self._code[start:]
        reads = [o for row in rows if row[0] > t.NUMBER for o in row[1 : 2 + (row[0] <= t.POWER)]]
        reads = [o for o in reads if rows[o][0] != t.NUMBER]
        self._tree.append(len(reads) == len(set(reads)))

    def tape(self, ranges: Floats, variables: int, options: list[list[float]]) -> t.Tape:
        return t.Tape(
            code=np.array(self._code, np.uint32).reshape(-1, 3),
            number=np.array(self._number, np.float64),
            sign=np.zeros(len(self._code), np.int8),
            first=indices(self._first),
            result=indices(self._result),
            tree=np.array(self._tree, np.bool_),
            low=ranges[0].copy(),
            high=ranges[1].copy(),
            variables=variables,
            first_option=indices(np.cumsum([0, *map(len, options)])[:-1]),
            option=floats(value for own in options for value in own),
        )

    def _make(self, operation: int, a: int = 0, b: int = 0, number: float = 0.0) -> int:
        if (key := (operation, a, b, number)) not in self._made:
            self._made[key] = len(self._made)
            self._code.append(key[:3])
            self._number.append(number)
        return self._made[key]

    def _literal(self, place: int) -> float:
        """Return the number at a place, or NaN if it is computed."""
        at = self._first[-1] + place
        return self._number[at] if self._code[at][0] == t.NUMBER else math.nan

    def _emit(self, tree: Node, site: Site, depth: int) -> int:
        self._visits += 1 + len(tree.operands) // 2
        if self._visits > MAX_OPERATIONS:
            raise InputError(f"the equations have more than {MAX_OPERATIONS:,} operations in all")
        if depth > MAX_EXPRESSION_DEPTH:
            raise too_deep(tree.token)
        if tree.kind == "number":
            return self._make(t.NUMBER, number=tree.number)
        if not tree.operands:
            return self._name(tree, site, depth)
        if tree.kind == "call" and tree.token in ("sum", "mean"):
            return self._gather(tree, site, depth)
        result, *rest = [self._emit(operand, site, depth + 1) for operand in tree.operands]
        if tree.kind == "minus":
            if math.isnan(number := self._literal(result)):
                return self._make(t.SUBTRACT, self._make(t.NUMBER), result)
            return self._make(t.NUMBER, number=0.0 - number)
        if tree.kind == "power":
            return self._power(tree, site, result, rest[0])
        if tree.kind == "call":
            return self._call(tree, site, result, rest)
        for sign, operand, place in zip(tree.signs, tree.operands[1:], rest, strict=True):
            if sign == "/" and not abs(self._literal(place)) > 1e-100:
                self.risks.append(Risk(t.DIVIDE, sign, (operand,), site))
            result = self._make(_SIGNS[sign], result, place)
        return result

    def _call(self, tree: Node, site: Site, result: int, rest: list[int]) -> int:
        name = str(tree.token)
        if name not in _FUNCTIONS:
            raise error_at(tree.token, unknown("function", name, _FUNCTIONS))
        if (name in _UNARY) == bool(rest):
            wanted = "one argument" if rest else "two arguments or more"
            raise error_at(tree.token, f"{name} takes {wanted}")
        for place in rest:
            result = self._make(t.MIN if name == "min" else t.MAX, result, place)
        if name in ("sqrt", "log") and not self._literal(result) > 0:
            self.risks.append(Risk(_UNARY[name], tree.token, tree.operands, site))
        return result if rest else self._make(_UNARY[name], result, result)

    def _power(self, tree: Node, site: Site, base: int, exponent: int) -> int:
        """A whole power is a product, which a negative base has too."""
        whole = self._literal(exponent)
        if not whole.is_integer() or abs(whole) > _LARGEST_WHOLE_POWER:
            self.risks.append(Risk(t.POWER, tree.token, tree.operands, site))
            return self._make(t.POWER, base, exponent)
        result = base if whole else self._make(t.NUMBER, number=1.0)
        for bit in f"{abs(int(whole)):b}"[1:]:
            result = self._make(t.MULTIPLY, result, result)
            result = self._make(t.MULTIPLY, result, base) if bit == "1" else result
        if whole >= 0:
            return result
        self.risks.append(Risk(t.DIVIDE, tree.token, tree.operands[:1], site))
        return self._make(t.DIVIDE, self._make(t.NUMBER, number=1.0), result)

    def _gather(self, tree: Node, site: Site, depth: int) -> int:
        """Sum over a node's neighbours, or outside the repeated part over all nodes."""
        if self._repeat is None or len(tree.operands) > 1 or site.neighbour is not None:
            cause = "takes one expression of a repeated part's x[j], and no other sum"
            raise error_at(tree.token, f"{tree.token} {cause}")
        nodes = (
            range(self._repeat.size) if site.node is None else self._repeat.neighbours[site.node]
        )
        result = self._make(t.NUMBER)
        for k, j in enumerate(nodes):
            term = self._emit(tree.operands[0], site._replace(neighbour=j), depth + 1)
            result = self._make(t.ADD, result, term) if k else term
        if tree.token == "mean" and nodes:
            return self._make(t.DIVIDE, result, self._make(t.NUMBER, number=float(len(nodes))))
        return result

    def _node_of(self, tree: Node, site: Site) -> int | None:
        """Return the node whose copy a name means, or None for a name of the system itself."""
        name = str(tree.token)
        if self._repeat is None or name not in self._repeated:
            if tree.kind != "name":
                raise error_at(tree.token, f"{name!r} is not in a repeated part, so has no copies")
            return None
        if tree.kind == "neighbour":
            if site.neighbour is None:
                raise error_at(tree.token, f"{name}[j] belongs inside sum(...) or mean(...)")
            return site.neighbour
        if site.node is None:
            forms = f"{copy_name(name, 0)} or sum({name}[j])"
            raise error_at(tree.token, f"each node has its own {name}: write {forms}")
        if tree.number and not self._repeat.ring:
            raise error_at(tree.token, f"only a ring has an order: on a graph, use sum({name}[j])")
        return (site.node + int(tree.number)) % self._repeat.size

    def _name(self, tree: Node, site: Site, depth: int) -> int:
        name, node = str(tree.token), self._node_of(tree, site)
        owner = self._system if node is None or self._repeat is None else self._repeat
        if name in owner.constants:
            value = owner.constants[name]
            return self._make(t.NUMBER, number=value[node or 0] if type(value) is tuple else value)
        if name in owner.terms:
            own = Site(f"{'repeat.' * (node is not None)}terms.{name}", node)
            if own not in self._terms:
                self._terms[own] = None
                with located(own.key):
                    self._terms[own] = self._emit(
                        parse_expression(owner.terms[name]), own, depth + 1
                    )
            if (place := self._terms[own]) is None:
                raise error_at(tree.token, f"the term {name!r} is defined by itself")
            return place
        if (slot := self._slots.get(copy_name(name, node))) is not None:
            return self._make(t.LOAD, slot)
        if name == "pi":
            return self._make(t.NUMBER, number=math.pi)
        raise error_at(tree.token, unknown("name", name, [*owner.names, *sorted(self._repeated)]))
