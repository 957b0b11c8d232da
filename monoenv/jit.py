"""Compilation of the numeric kernels.

Kernels allocate nothing, so they are compiled without reference counting; the caller owns every
buffer. They never use fast math: the shield relies on each rounding being monotone.
"""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any, TypeVar, cast

import numba

from monoenv.kernel_cache import KernelCache

_Function = TypeVar("_Function", bound=Callable[..., Any])
_Result = TypeVar("_Result")
_OPTIONS = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}


def _compile(function: _Function, *, forceinline: bool) -> _Function:
    compiled = numba.njit(**_OPTIONS, forceinline=forceinline)(function)
    if not numba.config.DISABLE_JIT:
        with suppress(OSError):  # with no source to name it after, nothing is cached
            compiled._cache = KernelCache(function)
    return cast(_Function, compiled)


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
