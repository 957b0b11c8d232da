"""A digest of the code that a module can reach: its source, and that of all that it imports."""

import hashlib
import re
import sys
import time
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path

_ROOT = Path(__file__).parents[2]
_LOADED = time.time()
_IMPORT = re.compile(r"(?m)^ *(?:from ([\w.]+) import (\([^)]*\)|.*)|import ([\w.]+))")
_OURS = ("monoenv", "synthesis")
_LIBRARIES = ("highspy", "numba", "numpy", "pyomo", "scipy", "swiglpk")


def _file_of(module: str) -> Path | None:
    path = _ROOT.joinpath(*module.split("."))
    return next(filter(Path.is_file, (path.with_suffix(".py"), path / "__init__.py")), None)


@cache
def _read(path: Path) -> tuple[bytes, frozenset[Path]]:
    """Return a source, and the files that it imports anywhere, also inside of functions."""
    source = path.read_bytes()
    files = set(map(_file_of, _imported(source.decode(errors="replace"))))
    if path.name == "__init__.py" and b"lazy_exports" in source:
        files.update(path.parent.rglob("*.py"))
    return source, frozenset(filter(None, files))


def _imported(source: str) -> Iterator[str]:
    """Yield the modules that are named, and each name taken from a package, which may be one."""
    for origin, names, module in _IMPORT.findall(source):
        if (name := origin or module).partition(".")[0] in _OURS:
            yield name
            if _ROOT.joinpath(*name.split(".")).is_dir():
                yield from (f"{name}.{inner}" for inner in re.findall(r"\w+", names))


def sources_of(module: str) -> list[Path]:
    """Return the file of one of our modules, and those of ours that it leads to."""
    found: set[Path] = set()
    pending = set(filter(None, [_file_of(module)]))
    while pending:
        found |= pending
        pending = {other for path in pending for other in _read(path)[1]} - found
    return sorted(found)


@cache
def _versions() -> dict[str, str]:
    versions = {"python": sys.version}
    for name in _LIBRARIES:
        with suppress(PackageNotFoundError):
            versions[name] = version(name)
    return versions


def source_digest(module: str) -> str | None:
    """Return None if there is no source, or it has changed and may not be the code that runs."""
    try:
        paths = sources_of(module)
        if not paths or any(path.stat().st_mtime > _LOADED for path in paths):
            return None
    except OSError:
        return None
    parts = [hashlib.sha256(_read(path)[0]).hexdigest() for path in paths]
    return hashlib.sha256(repr([parts, _versions()]).encode()).hexdigest()
