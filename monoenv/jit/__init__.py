"""Compilation of the numeric kernels.

Kernels allocate nothing: the caller owns every buffer. They never use fast math: the shield relies
on each rounding being monotone.
"""

from monoenv.jit import versions  # noqa: F401 - first, since the rest may fail with another numba
from monoenv.jit.compiler import bind, glue, inline, kernel
from monoenv.jit.packing import packed

__all__ = ["bind", "glue", "inline", "kernel", "packed"]
