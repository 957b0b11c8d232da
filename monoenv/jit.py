"""Compilation of the numeric kernels.

Kernels allocate nothing, so they are compiled without reference counting; the caller owns every
buffer. They never use fast math: the shield relies on each rounding being monotone.
"""

import hashlib
import os
import re
import sys
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from platformdirs import user_cache_dir

_Function = TypeVar("_Function", bound=Callable[..., Any])
_Result = TypeVar("_Result")
_OPTIONS = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}


@cache
def _digest(module: str) -> str:
    """Hash the source of a kernel module and of the kernel modules that it imports from."""
    source = Path(str(sys.modules[module].__file__)).read_text(encoding="utf-8")
    used = re.findall(r"^from ([\w.]*kernels) import", source, flags=re.MULTILINE)
    return hashlib.sha256("".join([source, *map(_digest, used)]).encode()).hexdigest()


def _cache_folder(module: str) -> str:
    """Return a folder outside the install, named after all the source that a kernel runs.

    Numba watches only the file that defines a function, so it would keep running stale copies of
    the kernels that the function calls in other files.
    """
    base = os.environ.get("NUMBA_CACHE_DIR") or user_cache_dir("monoenv")
    return str(Path(base) / "kernels" / _digest(module)[:16])


def _compile(function: _Function, *, forceinline: bool) -> _Function:
    options = _OPTIONS | {"forceinline": forceinline}
    default, numba.config.CACHE_DIR = numba.config.CACHE_DIR, _cache_folder(function.__module__)
    try:
        return cast(_Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # no folder is writable, so compile in every process
        return cast(_Function, numba.njit(**options)(function))
    finally:
        numba.config.CACHE_DIR = default


def kernel(function: _Function) -> _Function:
    """Compile a function of a module named `*kernels.py`, and cache it on disk."""
    return _compile(function, forceinline=False)


def inline(function: _Function) -> _Function:
    """Like `kernel`, for a small function that other kernels call in their inner loops."""
    return _compile(function, forceinline=True)


def glue(function: _Function) -> _Function:
    """Paste a function into the kernels that call it.

    Numba optimises each kernel again with all that it calls, so a thin layer between two large
    kernels would cost as much to compile as they do.
    """
    return cast(_Function, numba.njit(inline="always", **_OPTIONS)(function))


def bind(function: Callable[..., _Result], *arguments: object) -> Callable[[], _Result]:
    """Return a call of a kernel on fixed buffers that skips the type dispatch.

    Dispatch on a few dozen arrays takes longer than a whole step of the simulation.
    """
    if numba.config.DISABLE_JIT:
        return partial(function, *arguments)
    signature = tuple(numba.typeof(argument) for argument in arguments)
    return partial(cast(Any, function).compile(signature), *arguments)
