"""Check plain data against a dataclass, with errors that name the key."""

from functools import cache
from typing import Any, TypeVar, cast

from pydantic import ConfigDict, TypeAdapter, ValidationError

from monoenv.errors import InputError

_Shape = TypeVar("_Shape")
_CONFIG = ConfigDict(extra="forbid", allow_inf_nan=False, coerce_numbers_to_str=True)


@cache
def _adapter(shape: Any) -> TypeAdapter[Any]:
    # A dataclass takes no config of its own here, but inherits that of a tuple around it.
    return TypeAdapter(tuple[shape], config=_CONFIG)


def _place(data: Any, location: tuple[int | str, ...], root: str) -> str:
    """Write a location with the ids of the entries on the way, or their positions from 1."""
    text = root
    for step in location:
        try:
            data = data[step]
        except (KeyError, IndexError, TypeError):
            data = None
        if isinstance(step, str):
            text += f".{step}" if text else step
        else:
            label = data.get("id", data.get("name")) if isinstance(data, dict) else None
            text += f"[entry {step + 1}]" if label is None else f"[{label!r}]"
    return text


def validated(shape: type[_Shape], data: Any, root: str = "") -> _Shape:
    """Build `shape` from data read from a file. `root` names the data in messages."""
    try:
        result: _Shape = _adapter(cast(Any, shape)).validate_python((data,))[0]
    except ValidationError as failure:
        errors = failure.errors(include_url=False)
        misspelt = [e for e in errors if e["type"] == "unexpected_keyword_argument"]
        error = (misspelt or errors)[0]
        if misspelt:
            cause = "unknown key"
        elif error["type"] == "missing":
            cause = "missing"
        elif error["type"] == "value_error":
            cause = str(error["ctx"]["error"])
        elif error["type"] == "dataclass_type":
            cause = f"expected a table of keys and values, not {error['input']!r:.60}"
        else:
            cause = f"{error['msg'].replace('Input', 'it', 1)}, not {error['input']!r:.60}"
        place = _place(data, error["loc"][1:], root)
        raise InputError(f"{place}: {cause}" if place else cause) from None
    return result


def check_format(data: Any, newest: int, what: str) -> int:
    """Return the `format` version of a file's data, and refuse one that is unknown."""
    version = data.get("format") if isinstance(data, dict) else None
    if type(version) is not int or version < 1:
        raise InputError(f"this is not {what}: it needs a version such as 'format = {newest}'")
    if version > newest:
        raise InputError(
            f"format {version} is newer than this monoenv reads ({newest}): upgrade it"
        )
    return version
