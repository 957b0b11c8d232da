"""A small cache, for results whose key is not their arguments."""

from collections.abc import Callable
from typing import TypeVar

_Key = TypeVar("_Key")
_Value = TypeVar("_Value")


def remembered(
    kept: dict[_Key, _Value], key: _Key, make: Callable[[], _Value], most: int
) -> _Value:
    """Return what is kept under a key, or make it. Past `most` entries, the oldest is dropped."""
    if key not in kept:
        if len(kept) >= most:
            del kept[next(iter(kept))]
        kept[key] = make()
    return kept[key]
