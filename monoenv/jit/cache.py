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
from importlib import import_module
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.serialize import dumps
from platformdirs import user_cache_dir

from monoenv.errors import InputError
from monoenv.files.atomic import write_atomically

_OURS = re.compile(r"^from ((?:monoenv|synthesis|agents)\.[\w.]+|[\w.]*kernels) import", re.M)
_COMPILER = "monoenv.jit.compiler", "monoenv.jit.packing"
_SEAL = hashlib.sha256().digest_size
_owners: dict[str, tuple[str, str, tuple[Any, ...]]] = {}  # by symbol: module, name and signature


def cache_folder() -> Path:
    return Path(os.environ.get("NUMBA_CACHE_DIR") or user_cache_dir("monoenv")) / "kernels"


@cache
def _digest(module: str, *, deep: bool = True) -> str:
    """Hash a kernel module, with the modules that it takes kernels and constants from."""
    source = Path(str(sys.modules[module].__file__)).read_text(encoding="utf-8")
    names = [*_OURS.findall(source), *_COMPILER] if deep else []
    used = [_digest(name, deep=name.endswith("kernels")) for name in names]
    return hashlib.sha256("".join([source, *used]).encode()).hexdigest()


def _seal(path: Path, content: bytes) -> bytes:
    return hashlib.sha256(path.name.encode() + content).digest()


class KernelCache(NullCache):  # type: ignore[misc]
    """A file for each signature of a function, named after all that its machine code depends on.

    A file also lists the kernels that its code calls, which must be loaded before it.
    """

    def __init__(self, function: Any) -> None:
        self._name = function.__module__, function.__qualname__
        self._source = None
        with suppress(OSError):  # now, since the file may change. With no source there is no cache
            self._source = _digest(function.__module__)

    def _path(self, arguments: tuple[Any, ...], context: Any) -> Path:
        tools = sys.version, numba.__version__, np.__version__, numba.config.BOUNDSCHECK
        key = repr((arguments, context.codegen().magic_tuple(), tools)).encode()
        name = f"{'.'.join(self._name)}-{hashlib.sha256(key).hexdigest()[:24]}"
        return cache_folder() / str(self._source)[:16] / name

    def read(self, arguments: tuple[Any, ...], context: Any) -> bytes | None:
        """Return what is stored for a signature, if it is whole."""
        path = self._path(arguments, context)
        with suppress(OSError):
            stored = path.read_bytes()
            if stored[:_SEAL] == _seal(path, stored[_SEAL:]):
                return stored[_SEAL:]
        return None

    def register(self, compiled: Any) -> None:
        """Note whose symbol this is, for the files of its callers."""
        _owners[compiled.fndesc.llvm_func_name] = *self._name, tuple(compiled.signature.args)

    def load_overload(self, arguments: tuple[Any, ...], context: Any) -> Any:
        context.refresh()
        if stored := self.read(arguments, context):
            with suppress(Exception):
                callees, parts = pickle.loads(stored)
                for module, name, signature in callees.values():
                    getattr(import_module(module), name).compile(signature)
                if callees.keys() <= _owners.keys():  # one that was compiled again has a new symbol
                    return CompileResult._rebuild(context, *parts)
        return None

    def save_overload(self, arguments: tuple[Any, ...], compiled: Any) -> None:
        if not self._source or compiled.library.has_dynamic_globals:  # addresses in this process
            return
        declared = (f.name for f in compiled.library._final_module.functions if f.is_declaration)
        callees = {symbol: _owners[symbol] for symbol in declared if symbol in _owners}
        path = self._path(arguments, compiled.target_context)
        content = dumps((callees, compiled._reduce()))
        with suppress(InputError):
            write_atomically(path, _seal(path, content) + content)
