"""The decorators that make kernels.

Numba copies a function into each of its callers, and optimises it again there. Here only `inline`
and `glue` functions are copied. Every other is compiled once, and called by its symbol.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar, cast

import numba
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import CPUDispatcher
from numba.core.sigutils import normalize_signature
from numba.extending import register_jitable

from monoenv.jit.cache import KernelCache
from monoenv.jit.packing import packed
from monoenv.jit.turns import turn

_Function = TypeVar("_Function", bound=Callable[..., Any])
_Result = TypeVar("_Result")
_ERRORS = "numpy"  # a division by zero gives inf or nan, so loops need no test for it


class _Separate(CPUDispatcher):  # type: ignore[misc]
    def __call__(self, *arguments: object) -> Any:
        return super().__call__(*map(packed, arguments))

    def compile(self, signature: Any) -> Any:
        # A constant argument is taken as any other, and gets no copy of the function for its value.
        arguments = tuple(map(numba.types.unliteral, normalize_signature(signature)[0]))
        with global_compiler_lock:
            if arguments not in self.overloads and not self._cache.prepare(arguments):
                with turn():  # by the end of the wait, another process may have done the work
                    return super().compile(arguments)
            return super().compile(arguments)

    def add_overload(self, compiled: Any) -> None:
        super().add_overload(compiled)
        self._cache.register(compiled)
        self.targetctx.remove_user_function(compiled.entry_point)
        self.targetctx.insert_user_function(compiled.entry_point, compiled.fndesc, ())


def kernel(function: _Function) -> _Function:
    """Compile a function that Python or other kernels call, and cache it."""
    if numba.config.DISABLE_JIT:
        return function
    options = {"nopython": True, "error_model": _ERRORS}
    compiled = _Separate(function, locals={}, targetoptions=options)
    compiled._cache = KernelCache(compiled)
    return cast(_Function, compiled)


def inline(function: _Function) -> _Function:
    """Compile a small function that kernels call in their inner loops."""
    return cast(_Function, register_jitable(forceinline=True, error_model=_ERRORS)(function))


def glue(function: _Function) -> _Function:
    """Paste a function into the kernel that calls it, where compiling it alone would not pay."""
    return cast(_Function, numba.njit(inline="always", error_model=_ERRORS)(function))


def bind(function: Callable[..., _Result], *arguments: object) -> Callable[[], _Result]:
    """Return a call of a kernel on fixed buffers that skips packing and the type dispatch.

    Those take longer than a whole step of the simulation.
    """
    if numba.config.DISABLE_JIT:
        return partial(function, *arguments)
    arguments = tuple(map(packed, arguments))
    signature = tuple(numba.typeof(argument) for argument in arguments)
    return partial(cast(Any, function).compile(signature), *arguments)
