"""Compiled kernels on disk. A cache that is damaged or cannot be written only costs time.

Numba's own cache would not do. It misses a change in a kernel that another file calls, it moves to
another folder when its own is not writable, and a damaged file is an error or a crash.
"""

import hashlib
import os
import pickle
import sys
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.serialize import dumps
from platformdirs import user_cache_dir

from monoenv.errors import InputError
from monoenv.files.atomic import write_atomically
from monoenv.jit.fingerprint import fingerprint

_COMPILER = tuple(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py*")))
_TOOLS = fingerprint(
    _COMPILER, sys.version, numba.__version__, llvmlite.__version__, np.__version__
)
_SEAL = hashlib.sha256().digest_size
_owners: dict[str, tuple[str, str, tuple[Any, ...]]] = {}  # by symbol: module, name and signature


def cache_folder() -> Path:
    return Path(os.environ.get("NUMBA_CACHE_DIR") or user_cache_dir("monoenv")) / "kernels"


def _seal(path: Path, content: bytes) -> bytes:
    return hashlib.sha256(path.name.encode() + content).digest()


class KernelCache(NullCache):  # type: ignore[misc]
    """A file for each signature of a function, named after all that its machine code depends on.

    A file also lists the kernels that its code calls, which must be loaded before it.
    """

    def __init__(self, kernel: Any) -> None:
        self._kernel, self._name = kernel, (kernel.__module__, kernel.__qualname__)
        self._paths: dict[tuple[Any, ...], Path | None] = {}

    def prepare(self, arguments: tuple[Any, ...]) -> bool:
        """Name the file of a signature that is about to be compiled. Return whether it is there."""
        machine = self._kernel.targetctx.codegen().magic_tuple(), numba.config.BOUNDSCHECK
        key, name = fingerprint(self._kernel, arguments, machine, _TOOLS), ".".join(self._name)
        # A kernel that is made inside a function shares its name, and so its symbols, with others.
        named = key and "<" not in name
        self._paths[arguments] = cache_folder() / f"{name}-{key:.32}" if named else None
        return bool(self._read(arguments))

    def _read(self, arguments: tuple[Any, ...]) -> bytes | None:
        """Return what is stored for a signature, if it is whole."""
        if path := self._paths[arguments]:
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
        if stored := self._read(arguments):
            with suppress(Exception):
                callees, parts = pickle.loads(stored)
                for module, name, signature in callees.values():
                    getattr(import_module(module), name).compile(signature)
                if callees.keys() <= _owners.keys():  # one that was compiled again has a new symbol
                    return CompileResult._rebuild(context, *parts)
        return None

    def save_overload(self, arguments: tuple[Any, ...], compiled: Any) -> None:
        path = self._paths[arguments]
        if not path or compiled.library.has_dynamic_globals:  # addresses in this process
            return
        declared = (f.name for f in compiled.library._final_module.functions if f.is_declaration)
        callees = {symbol: _owners[symbol] for symbol in declared if symbol in _owners}
        content = dumps((callees, compiled._reduce()))
        with suppress(InputError):
            write_atomically(path, _seal(path, content) + content)
