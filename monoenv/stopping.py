"""Let a command that is told to stop end its child processes and remove its temporary files."""

import math
import signal
import threading
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

_ENDINGS = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]
_GRACE = 5.0  # seconds in which another signal does not cut the cleaning up short


class Stop:
    """The handler of the signals, which raises `KeyboardInterrupt` for each of them.

    Attributes:
        number: Of the last signal that did, if any has.
    """

    def __init__(self) -> None:
        self.number: int | None = None
        self._at = -math.inf

    def __call__(self, number: int, _frame: object) -> None:
        if time.monotonic() - self._at > _GRACE:
            self.number, self._at = number, time.monotonic()
            raise KeyboardInterrupt


@contextmanager
def _handled(handlers: Mapping[int, Any]) -> Iterator[None]:
    allowed = handlers if threading.current_thread() is threading.main_thread() else {}
    before = {number: signal.signal(number, handler) for number, handler in allowed.items()}
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


@contextmanager
def unwinding(stop: Stop) -> Iterator[None]:
    """Give `stop` the signals that end a program, unless they are ignored or handled already."""
    usual = (signal.SIG_DFL, signal.default_int_handler)
    with _handled({n: stop for n in (signal.SIGINT, *_ENDINGS) if signal.getsignal(n) in usual}):
        yield


@contextmanager
def abrupt(wanted: bool) -> Iterator[None]:
    """Let SIGTERM and SIGHUP end the process at once: no handler runs during a long call into C."""
    ours = (n for n in _ENDINGS if wanted and isinstance(signal.getsignal(n), Stop))
    with _handled(dict.fromkeys(ours, signal.SIG_DFL)):
        yield
