"""Lines on stderr about work that lasts, so that no wait is silent, also in a log or a pipe."""

import os
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass
from itertools import chain, repeat

Say = Callable[[str], object]

VARIABLE, OFF = "MONOENV_PROGRESS", "off"
_PAUSES = (3.0, 7.0, 20.0, 30.0)  # seconds before each line. The last one repeats


@dataclass
class Work:
    """Set `done` to the share of it that is, if that is known."""

    what: str
    done: float | None = None

    def __str__(self) -> str:
        return self.what if self.done is None else f"{self.what}, {int(100 * self.done)} %"


def _to_stderr(line: str) -> None:
    if sys.stderr:
        print(line, file=sys.stderr, flush=True)


listener: ContextVar[Say] = ContextVar("listener", default=_to_stderr)
_under_way: ContextVar[list[Work] | None] = ContextVar("under_way", default=None)


@contextmanager
def reporting(say: Say) -> Iterator[None]:
    """Give the lines to `say` instead, which is called from another thread."""
    token = listener.set(say)
    try:
        yield
    finally:
        listener.reset(token)


def _report(parts: list[Work], say: Say, over: threading.Event) -> None:
    start = time.monotonic()
    for pause in chain(_PAUSES, repeat(_PAUSES[-1])):
        if over.wait(pause):
            return
        with suppress(OSError, ValueError):  # no one reads any more
            say(f"monoenv: {': '.join(map(str, parts[:]))} ({time.monotonic() - start:.0f} s)")


@contextmanager
def working(what: str, *, alone: bool = True) -> Iterator[Work]:
    """Report work once it has lasted some seconds. Work within it is added to its lines.

    Args:
        alone: Whether it is reported even if it is no part of other work.
    """
    work = Work(what)
    if (parts := _under_way.get()) is not None:
        parts.append(work)
        try:
            yield work
        finally:
            parts.pop()
    elif not alone or os.environ.get(VARIABLE, "").lower() == OFF:
        yield work
    else:
        parts, over = [work], threading.Event()
        thread = threading.Thread(target=_report, args=(parts, listener.get(), over), daemon=True)
        thread.start()
        token = _under_way.set(parts)
        try:
            yield work
        finally:
            _under_way.reset(token)
            over.set()
            thread.join()
