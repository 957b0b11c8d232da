"""Processes take turns to compile, so that workers which start together do the work once."""

import os
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from multiprocessing import parent_process

from monoenv.jit.cache import cache_folder

WORKER_OF = "MONOENV_WORKER_OF"
"""Holds the id of the process that started a worker, where `multiprocessing` did not."""
_PATIENCE = 60  # seconds. A process that is stopped in its turn must not hold up the others
_depth = 0


def _parent() -> str | None:
    """Return the id of the process that this one works for."""
    return str(parent.pid) if (parent := parent_process()) else os.environ.get(WORKER_OF)


@cache
def _announce() -> None:
    """Say why there is a wait, once for a program and all its workers."""
    parent, mark = _parent(), cache_folder() / "announced"
    program, fate = parent or str(os.getpid()), "will be"
    with suppress(OSError, ValueError):
        if parent and mark.read_text() == program:
            return
    try:
        mark.write_text(program)
    except OSError:
        fate = "cannot be"
    if sys.stderr:
        print(
            f"monoenv: compiling kernels, which takes some seconds. They {fate} cached in "
            f"{cache_folder()}",
            file=sys.stderr,
        )


@contextmanager
def turn() -> Iterator[None]:
    """Wait until no other process compiles. The caller holds numba's lock against other threads."""
    from filelock import FileLock

    global _depth
    with ExitStack() as stack:
        if not _depth:
            with suppress(OSError, NotImplementedError):  # no folder, no locks, or too long a wait
                cache_folder().mkdir(parents=True, exist_ok=True)
                if not _parent():
                    _announce()
                stack.enter_context(FileLock(cache_folder() / "lock", timeout=_PATIENCE))
            _announce()
        _depth += 1
        try:
            yield
        finally:
            _depth -= 1
