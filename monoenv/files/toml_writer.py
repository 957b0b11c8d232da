"""Write TOML for people to edit: a line for each link, movement or row of a matrix."""

import re
from collections.abc import Iterator, Mapping
from typing import Any

import tomli_w

from monoenv.errors import InputError

_WIDTH = 100


def _key(key: str) -> str:
    return key if re.fullmatch(r"[A-Za-z0-9_-]+", key) else _inline(key)


def _inline(value: Any) -> str:
    if isinstance(value, Mapping):
        pairs = ", ".join(f"{_key(str(k))} = {_inline(v)}" for k, v in value.items())
        return f"{{ {pairs} }}" if pairs else "{}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_inline, value))}]"
    if isinstance(value, float):
        return repr(float(value))
    try:
        return tomli_w.dumps({"v": value}).removeprefix("v = ").removesuffix("\n")
    except TypeError:
        raise InputError(f"TOML cannot hold {value!r}") from None


def _entry(key: str, value: Any) -> str:
    line = f"{_key(key)} = {_inline(value)}"
    nested = isinstance(value, list) and value and not isinstance(value[0], int | float)
    if nested and len(line) > _WIDTH:
        return f"{_key(key)} = [\n" + "".join(f"  {_inline(item)},\n" for item in value) + "]"
    return line


def _table(name: str, table: Mapping[str, Any], depth: int) -> Iterator[str]:
    """Tables have headers down to `depth`, and below that they are inline."""
    inner = {k: v for k, v in table.items() if depth and isinstance(v, Mapping)}
    if name:
        yield f"\n[{name}]"
    yield from (_entry(str(key), value) for key, value in table.items() if key not in inner)
    for key, value in inner.items():
        yield from _table(f"{name}.{_key(str(key))}".removeprefix("."), value, depth - 1)


def toml_text(data: Mapping[str, Any], depth: int = 2) -> str:
    return "\n".join(_table("", data, depth)) + "\n"
