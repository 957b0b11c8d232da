"""Checks on the names that users give to links, junctions, variables and modes."""

from collections.abc import Iterable

from monoenv.errors import InputError


def name_of(value: object, what: str) -> str:
    """Return a name as text. Whole numbers are names too."""
    name = str(value) if isinstance(value, int) and not isinstance(value, bool) else value
    if not isinstance(name, str) or not name.strip() or not name.isprintable():
        raise InputError(f"{what} must be printable text that is not blank, not {value!r}")
    return name


def names_of(values: Iterable[object], what: str) -> tuple[str, ...]:
    """Return distinct names as a tuple."""
    if isinstance(values, str):
        raise InputError(f"expected a list of names, one for each {what}, not {values!r}")
    names = tuple(name_of(value, f"the name of a {what}") for value in values)
    positions(names, what)
    return names


def positions(names: Iterable[str], what: str) -> dict[str, int]:
    """Map each name to its position, and refuse a repeated one."""
    found: dict[str, int] = {}
    for name in names:
        if name in found:
            raise InputError(f"the {what} {name!r} is given twice")
        found[name] = len(found)
    return found
