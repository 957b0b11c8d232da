"""Results on disk, named after all that they depend on. A cache that fails only costs time.

An entry is a pickle, which can run code. So only the user's own files are read, from a folder in
which no one else can write.
"""

import hashlib
import os
import pickle
import re
import stat
import threading
import warnings
from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

from platformdirs import user_cache_dir

from monoenv.files.atomic import write_atomically
from monoenv.files.sources import source_digest

VARIABLE, OFF = "MONOENV_CACHE", "off"
MAX_BYTES, MAX_ENTRIES = 1_000_000_000, 1000

_Value = TypeVar("_Value")
_Warnings = list[tuple[str, type[Warning], str, int]]
_SEAL = hashlib.sha256().digest_size
_OUR_NAME = re.compile(r"[\w.]+-[0-9a-f]{64}|\.[0-9a-f]{32}\.part")
_RECORDING = threading.RLock()  # the filters of warnings belong to the whole process


def digest_of(contents: Iterable[bytes], *facts: object) -> str:
    """Each fact must have a `repr` that tells all about it."""
    parts = [hashlib.sha256(content).hexdigest() for content in contents]
    return hashlib.sha256(repr([parts, facts]).encode()).hexdigest()


def _is_private(status: os.stat_result) -> bool:
    """Whether no one else can write it. Windows leaves that to the user's own folders."""
    shared = status.st_mode & (stat.S_IWGRP | stat.S_IWOTH)
    return os.name != "posix" or (status.st_uid == os.geteuid() and not shared)


def _folder() -> Path | None:
    if (given := os.environ.get(VARIABLE, "")).lower() == OFF:
        return None
    with suppress(OSError, RuntimeError):  # the latter if there is no home
        folder = Path(given or user_cache_dir("monoenv")).expanduser() / "results"
        folder.mkdir(0o700, parents=True, exist_ok=True)
        return folder if _is_private(folder.stat()) else None
    return None


def _seal(path: Path, content: bytes) -> bytes:
    return hashlib.sha256(path.name.encode() + content).digest()


def _load(path: Path) -> Any:
    status = path.lstat()
    if not (stat.S_ISREG(status.st_mode) and _is_private(status)):
        raise OSError(f"{path} is not a private file")
    whole = path.read_bytes()
    if whole[:_SEAL] != _seal(path, whole[_SEAL:]):
        raise OSError(f"{path} is damaged")
    with suppress(OSError):
        path.touch()
    return pickle.loads(whole[_SEAL:])


def _save(path: Path, entry: object) -> None:
    """Then drop what has gone unused for longest, until the rest is within the limits."""
    content = pickle.dumps(entry, protocol=5)  # which keeps an array read-only
    if len(content) > MAX_BYTES:
        return
    write_atomically(path, _seal(path, content) + content)
    path.chmod(0o600)
    found, size = [], 0
    for other in path.parent.iterdir():
        with suppress(OSError):
            if _OUR_NAME.fullmatch(other.name):
                status = other.lstat()
                found.append((other == path, status.st_mtime_ns, status.st_size, other))
    for k, (_, _, own, other) in enumerate(sorted(found, reverse=True)):
        if (size := size + own) > MAX_BYTES or k >= MAX_ENTRIES:
            with suppress(OSError):
                other.unlink()


def _warn(said: _Warnings) -> None:
    for warning in said:
        warnings.warn_explicit(*warning)


def _made(make: Callable[[], _Value]) -> tuple[_Value, _Warnings]:
    """Note every warning, since whoever reads the entry may have other filters."""
    caught: list[warnings.WarningMessage] = []
    try:
        with _RECORDING, warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            value = make()
    finally:
        said = [*dict.fromkeys((str(w.message), w.category, w.filename, w.lineno) for w in caught)]
        _warn(said)
    return value, said


def stored(
    module: str,
    key: str,
    make: Callable[[], _Value],
    holds: Callable[[_Value], bool] = lambda value: True,
) -> _Value:
    """Return what some process has stored under a key, with its warnings, or make and store it.

    Args:
        module: Ours, which holds or imports all the code of `make`.
        key: A digest of all else that the value depends on.
        holds: Whether a value can be used. One that fails, or raises an error, is made again.
    """
    if not ((folder := _folder()) and (code := source_digest(module))):
        return make()
    path, value, said, usable = folder / f"{module}-{digest_of((), code, key)}", None, [], False
    with suppress(Exception):
        value, said = _load(path)
        usable = holds(value)
    if usable:
        _warn(said)
        return value  # type: ignore[return-value]
    made = _made(make)
    with suppress(Exception):
        if source_digest(module) == code and holds(made[0]):  # nothing has changed meanwhile
            _save(path, made)
    return made[0]
