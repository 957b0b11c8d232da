"""A hash of all that a function compiles to: its code, and the values of the names that it uses.

Numba takes those values from the running program, and so does this. No source is read, so it does
not matter where a value was defined or how it was imported.
"""

import hashlib
import sys
from collections.abc import Iterator
from contextlib import suppress
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numba
import numpy as np
from numba.extending import is_jitted

_LIBRARIES = {"numba", "numpy", *sys.stdlib_module_names}  # their versions stand for their content
_first_seen: dict[FunctionType, str] = {}


class _UnknownError(Exception):
    """The machine code may depend on something that the hash would miss."""


def fingerprint(*values: object) -> str | None:
    """Hash functions, constants and numba's types. Return None if a change could go unseen."""
    with suppress(_UnknownError):
        return _hash(_describe(values, (), {}))
    return None


def _hash(description: object) -> str:
    return hashlib.sha256(repr(description).encode()).hexdigest()


def _names(code: CodeType) -> Iterator[str]:
    """Yield the globals and attributes that code names, with those of the functions inside it."""
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)


def _function(function: FunctionType, met: dict[object, str]) -> str:
    if function not in met:
        met[function] = "itself"
        names, scope = tuple(dict.fromkeys(_names(function.__code__))), function.__globals__
        parts = (
            (function.__module__, function.__qualname__, function.__code__, function.__defaults__),
            tuple(cell.cell_contents for cell in function.__closure__ or ()),
            tuple((name, scope[name]) for name in names if name in scope),
        )
        met[function] = _hash(_describe(parts, names, met))
        if _first_seen.setdefault(function, met[function]) != met[function]:
            raise _UnknownError  # a global was set anew, and compiled code may hold either value
    return met[function]


def _describe(value: Any, names: tuple[str, ...], met: dict[object, str]) -> object:
    """Return plain data that differs if `value` does. Of a module, only `names` count."""

    def each(*parts: object) -> list[object]:
        return [_describe(part, names, met) for part in parts]

    if type(value) in (str, bytes, int, float, complex, bool) or value is None or value is ...:
        return value
    if isinstance(value, tuple):
        return each(*value) if type(value) is tuple else each(type(value), *value)
    if isinstance(value, frozenset):
        return sorted(map(repr, each(*value)))
    if isinstance(value, np.ndarray | np.generic) and not value.dtype.hasobject:
        return repr(type(value)), value.dtype, value.shape, value.strides, value.tobytes()
    if isinstance(value, CodeType):
        variables = value.co_argcount, value.co_varnames, value.co_freevars, value.co_names
        return value.co_code, value.co_exceptiontable, variables, each(*value.co_consts)
    if isinstance(value, numba.types.Type):  # the name of a named tuple's type omits its fields
        return value.name, each(
            value.value if isinstance(value, numba.types.Omitted) else value.key
        )
    if value is numba.objmode:
        return "objmode"
    if is_jitted(value):
        return each(value.py_func, *sorted(value.targetoptions.items()), *value.locals.items())
    if isinstance(value, ModuleType):
        if value.__name__.partition(".")[0] in _LIBRARIES or (value, names) in met:
            return value.__name__
        inside = met | {(value, names): ""}  # modules may import each other
        found = tuple((name, getattr(value, name)) for name in names if hasattr(value, name))
        return _describe(found, names, inside)
    if isinstance(value, type) and issubclass(value, tuple) and hasattr(value, "_fields"):
        return repr(value), value._fields, each(value.__new__.__defaults__)
    if isinstance(value, type) and issubclass(value, Exception):  # compiled code holds its name
        return repr(value)
    home = getattr(value, "__module__", None) or type(value).__module__
    if home.partition(".")[0] in _LIBRARIES:
        name = getattr(value, "__name__", None)
        if name and getattr(sys.modules.get(home), name, None) is value:
            return home, name
    if isinstance(value, FunctionType):
        return _function(value, met)
    if hasattr(value, "cache_info"):  # of `functools.cache`
        return each(value.__wrapped__)
    raise _UnknownError
