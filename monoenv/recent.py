"""A small cache, for results whose key is not their arguments."""

from collections.abc import Callable
from typing import TypeVar

from monoenv.files.cache import stored

_Key = TypeVar("_Key")
_Value = TypeVar("_Value")


def remembered(
    kept: dict[_Key, _Value],
    key: _Key,
    make: Callable[[], _Value],
    most: int,
    *,
    module: str | None = None,
    holds: Callable[[_Value], bool] = lambda value: True,
) -> _Value:
    """Return what is kept under a key, or make it. Past `most` entries, the oldest is dropped.

    Args:
        module: If given, the value is also `stored` on disk, by this module's code and the key.
        holds: Whether a value that was kept can still be used.
    """
    if key in kept and holds(kept[key]):
        return kept[key]
    kept.pop(key, None)
    value = stored(module, repr(key), make, holds) if module else make()
    if len(kept) >= most:
        del kept[next(iter(kept))]
    kept[key] = value
    return value
