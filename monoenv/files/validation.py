"""Check plain data against a dataclass, with errors that name the key."""

from difflib import get_close_matches
from functools import cache
from typing import Any, TypeVar, cast

from pydantic import ConfigDict, TypeAdapter, ValidationError
from pydantic_core import SchemaValidator, core_schema

from monoenv.errors import InputError

_Shape = TypeVar("_Shape")


def _whole_number_as_text(value: Any) -> Any:
    return str(value) if type(value) is int else value


def _tightened(schema: Any, keys: set[str]) -> Any:
    """Copy a schema so that `true` and "5" are not numbers, and collect its keys.

    Pydantic's own strict mode would also refuse a table for a dataclass and a list for a tuple.
    """
    if isinstance(schema, list):
        return [_tightened(item, keys) for item in schema]
    if not isinstance(schema, dict):
        return schema
    copy: Any = {k: v if k == "default" else _tightened(v, keys) for k, v in schema.items()}
    match copy.get("type"):
        case "float" | "int" | "bool":
            copy["strict"] = True
        case "str":
            return core_schema.no_info_before_validator_function(_whole_number_as_text, copy)
        case "dataclass-field":
            keys.add(copy["name"])
    return copy


@cache
def _validator(shape: Any, others: bool) -> tuple[SchemaValidator, set[str]]:
    config = ConfigDict(extra="ignore" if others else "forbid", allow_inf_nan=False)
    # A dataclass takes no config of its own here, but inherits that of a tuple around it.
    schema = TypeAdapter(tuple[shape], config=config).core_schema
    keys: set[str] = set()
    return SchemaValidator(_tightened(schema, keys), {"allow_inf_nan": False}), keys


def _place(data: Any, location: tuple[int | str, ...], root: str) -> str:
    """Write a location with the ids of the entries on the way, or their positions from 1."""
    text = root
    for step in location:
        try:
            data = data[step]
        except (KeyError, IndexError, TypeError):
            data = None
        if isinstance(step, str):
            step = step if step.isprintable() else repr(step)
            text += f".{step}" if text else step
        else:
            label = data.get("id", data.get("name")) if isinstance(data, dict) else None
            text += f"[entry {step + 1}]" if label is None else f"[{label!r}]"
    return text


def validated(shape: type[_Shape], data: Any, root: str = "", *, others: bool = False) -> _Shape:
    """Build `shape` from data read from a file.

    Args:
        root: What messages call the data.
        others: Whether to pass over unknown keys, as in another program's format.
    """
    validator, keys = _validator(cast(Any, shape), others)
    try:
        result: _Shape = validator.validate_python((data,))[0]
    except ValidationError as failure:
        errors = failure.errors(include_url=False)
        misspelt = [e for e in errors if e["type"] == "unexpected_keyword_argument"]
        error = (misspelt or errors)[0]
        if misspelt:
            key = str(error["loc"][-1])
            known = {name.lower(): name for name in sorted(keys - {key})}
            close = get_close_matches(key.lower(), known, n=1, cutoff=0.7)
            cause = f"unknown key; did you mean {known[close[0]]}?" if close else "unknown key"
            if key in keys:
                cause = "unknown key here; it belongs in another table"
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
