"""Compiled kernels on disk. A cache that is damaged or cannot be written only costs time.

Numba's own cache would not do. It misses a change in a kernel that another file calls, it moves to
another folder when its own is not writable, and a damaged file is an error or a crash.
"""

import hashlib
import os
import pickle
import re
import sys
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.serialize import dumps
from numba.core.sigutils import normalize_signature
from platformdirs import user_cache_dir

from monoenv.errors import InputError
from monoenv.files.atomic import write_atomically

_OURS = re.compile(r"^from ((?:monoenv|synthesis|agents)\.[\w.]+|[\w.]*kernels) import", re.M)
_SEAL = hashlib.sha256().digest_size


def cache_folder() -> Path:
    return Path(os.environ.get("NUMBA_CACHE_DIR") or user_cache_dir("monoenv")) / "kernels"


@cache
def _digest(module: str, *, deep: bool = True) -> str:
    """Hash a kernel module, with the modules that it takes kernels and constants from."""
    source = Path(str(sys.modules[module].__file__)).read_text(encoding="utf-8")
    used = [_digest(name, deep=name.endswith("kernels")) for name in _OURS.findall(source) if deep]
    return hashlib.sha256("".join([source, *used]).encode()).hexdigest()


class KernelCache(NullCache):  # type: ignore[misc]
    """A file for each signature of a function, named after all that its machine code depends on."""

    def __init__(self, function: Any) -> None:
        self._name = f"{function.__module__}.{function.__qualname__}"
        self._source = _digest(function.__module__)  # now, since the file may change later

    def _path(self, signature: Any, codegen: Any) -> Path:
        tools = sys.version, numba.__version__, np.__version__, numba.config.BOUNDSCHECK
        key = repr((normalize_signature(signature)[0], codegen.magic_tuple(), tools))
        name = f"{self._name}-{hashlib.sha256(key.encode()).hexdigest()[:24]}"
        return cache_folder() / self._source[:16] / name

    @staticmethod
    def _seal(path: Path, content: bytes) -> bytes:
        return hashlib.sha256(path.name.encode() + content).digest()

    def load_overload(self, signature: Any, context: Any) -> Any:
        context.refresh()
        path = self._path(signature, context.codegen())
        with suppress(Exception):
            stored = path.read_bytes()
            if stored[:_SEAL] == self._seal(path, stored[_SEAL:]):
                return CompileResult._rebuild(context, *pickle.loads(stored[_SEAL:]))
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        if compiled.library.has_dynamic_globals:  # it holds addresses of this process
            return
        path, content = self._path(signature, compiled.codegen), dumps(compiled._reduce())
        with suppress(InputError):
            write_atomically(path, self._seal(path, content) + content)
