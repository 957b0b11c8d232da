"""How the parts of a formula are written, so that `parse` reads them back unchanged."""

import json
import re
from collections.abc import Sequence
from fractions import Fraction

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


def inequality_text(terms: Sequence[tuple[str, Fraction]], bound: Fraction) -> str:
    sign = -1 if terms and all(a < 0 for _, a in terms) else 1
    text = ""
    for name, coefficient in terms:
        a = sign * coefficient
        text += (" - " if a < 0 else " + ") if text else ("-" if a < 0 else "")
        text += name_text(name) if abs(a) == 1 else f"{number_text(abs(a))}*{name_text(name)}"
    return f"{text or 0} {'<=' if sign > 0 else '>='} {number_text(sign * bound)}"


def interval_text(start: int, end: int | None) -> str:
    if end is None:
        return f"[{start},inf]" if start else ""
    return f"[{start},{end}]"
