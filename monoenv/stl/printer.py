"""Formulas as text that `parse` reads back to the same formula."""

import json
import re
from fractions import Fraction

from monoenv.stl import formula as f

_KEYWORDS = {"G", "F", "U", "always", "eventually", "until", "and", "or", "not", "implies"}
_KEYWORDS |= {"true", "false", "inf"}


def name_text(name: str) -> str:
    """Write a signal's name, in quotes unless it is a plain word."""
    plain = re.fullmatch(r"[^\W\d]\w*", name) and name not in _KEYWORDS
    return name if plain else json.dumps(name, ensure_ascii=False)


def number_text(number: Fraction) -> str:
    """Write a number exactly: as a decimal if it has one, otherwise as a quotient."""
    places = number.denominator.bit_length()
    scaled, rest = divmod(abs(number.numerator) * 10**places, number.denominator)
    if rest or places > 80:
        return str(number)
    digits = str(scaled).rjust(places + 1, "0")
    decimal = f"{digits[:-places]}.{digits[-places:]}".rstrip("0").rstrip(".")
    return f"-{decimal}" if number < 0 else decimal


def _predicate(atom: f.Predicate) -> str:
    sign = -1 if atom.terms and all(a < 0 for _, a in atom.terms) else 1
    text = ""
    for name, coefficient in atom.terms:
        a = sign * coefficient
        text += (" - " if a < 0 else " + ") if text else ("-" if a < 0 else "")
        text += name_text(name) if abs(a) == 1 else f"{number_text(abs(a))}*{name_text(name)}"
    return f"{text or 0} {'<=' if sign > 0 else '>='} {number_text(sign * atom.bound)}"


def _interval(start: int, end: int | None) -> str:
    if end is None:
        return f"[{start},inf]" if start else ""
    return f"[{start},{end}]"


def _operand(formula: f.Formula, *, bare_predicate: bool = True) -> str:
    loose = isinstance(formula, f.And | f.Or | f.Implies | f.Until) and formula.children
    if loose or (isinstance(formula, f.Predicate) and not bare_predicate):
        return f"({to_text(formula)})"
    return to_text(formula)


def to_text(formula: f.Formula) -> str:
    match formula:
        case f.Predicate():
            return _predicate(formula)
        case f.Named():
            return formula.name
        case f.And():
            return " and ".join(map(_operand, formula.operands)) or "true"
        case f.Or():
            return " or ".join(map(_operand, formula.operands)) or "false"
        case f.Implies():
            return f"{_operand(formula.premise)} implies {_operand(formula.conclusion)}"
        case f.Not():
            return f"not {_operand(formula.operand, bare_predicate=False)}"
        case f.Always() | f.Eventually():
            letter = "G" if isinstance(formula, f.Always) else "F"
            operand = _operand(formula.operand, bare_predicate=False)
            return f"{letter}{_interval(formula.start, formula.end)} {operand}"
        case f.Until():
            hold, goal = (_operand(side, bare_predicate=False) for side in formula.children)
            return f"{hold} U{_interval(formula.start, formula.end)} {goal}"
    raise TypeError(f"cannot print a {type(formula).__name__}")
