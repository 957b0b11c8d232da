"""One run of SUMO: in this process through libsumo if that is free, and otherwise through TraCI."""

import os
import socket
import subprocess
import sys
import threading
import time
import warnings
import weakref
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, redirect_stdout, suppress
from functools import cache
from importlib import import_module
from importlib.metadata import PackageNotFoundError, version
from tempfile import TemporaryFile
from typing import IO, Any

from monoenv.errors import InputError, SumoError
from monoenv.sumo.run.process import complaint, find_sumo, words_of

_STARTING = threading.Lock()
_PORT_TRIES = 5
_PATIENCE = 60.0  # seconds for a SUMO to write its outputs and end


@cache
def _libsumo() -> Any:
    try:
        with redirect_stdout(sys.stderr):  # it prints its warnings
            return import_module("libsumo")
    except ImportError:
        return None


def _traci() -> Any:
    try:
        return import_module("traci.connection")
    except ImportError:
        raise InputError(
            "a live SUMO needs libsumo and traci: install monoenv with its extra [sumo]"
        ) from None


def _is_sumos(error: BaseException) -> bool:
    """Each library has classes of its own by these names, and libsumo replaces some of TraCI's."""
    return type(error).__name__ in ("TraCIException", "FatalTraCIError")


def _free_port() -> int:
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return int(probe.getsockname()[1])


def _end(sumo: Any, process: subprocess.Popen[bytes] | None, owner: int, files: ExitStack) -> None:
    """Let SUMO write its outputs. A forked copy of a session leaves the original alone."""
    if os.getpid() != owner:
        return
    with files:
        try:
            sumo.close(wait=False) if process else sumo.close()
            if process:
                process.wait(_PATIENCE)
        except Exception:  # it has failed or was killed, which its next step has told or would have
            return


def _reap(process: subprocess.Popen[bytes]) -> None:
    process.kill()
    process.wait()


class Session:
    """A SUMO that has loaded its files. It ends at `close`, or when nothing refers to it.

    Attributes:
        sumo: The `libsumo` module or a TraCI connection, which have the same functions.

    Args:
        held: What to close once SUMO has ended, or has failed to start.

    Raises:
        InputError: If SUMO refuses its options or its files.
    """

    def __init__(
        self,
        options: Mapping[str, str],
        *,
        gui: bool = False,
        traci: bool = False,
        held: ExitStack | None = None,
    ) -> None:
        self._process: subprocess.Popen[bytes] | None = None
        self._errors: IO[bytes] | None = None
        words = words_of(options)
        with held or ExitStack() as held:
            if gui or traci or not self._load(words):
                self._connect(words, "sumo-gui" if gui else "sumo", held)
            ending = self.sumo, self._process, os.getpid(), held.pop_all()
        self.close = weakref.finalize(self, _end, *ending)

    def _load(self, words: list[str]) -> bool:
        """libsumo only prints why it cannot load, so the program is then left to say it."""
        library = _libsumo()
        with _STARTING:
            if library is None or library.simulation.isLoaded():
                return False
            try:
                library.start(["sumo", *words, "--remote-port=0"])
            except (library.TraCIException, library.FatalTraCIError):
                with suppress(library.TraCIException, library.FatalTraCIError):
                    library.close()
                return False
        self.sumo = library
        return True

    def _connect(self, words: list[str], name: str, held: ExitStack) -> None:
        connection, (program, environment) = _traci().Connection, find_sumo(name)
        for _ in range(_PORT_TRIES):  # another process may take the port before SUMO does
            port, self._errors = _free_port(), held.enter_context(TemporaryFile())  # noqa: SIM115
            self._process = process = subprocess.Popen(
                [program, *words, f"--remote-port={port}"],
                env=os.environ | environment,
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                stderr=self._errors,
            )
            held.callback(_reap, process)
            while process.poll() is None:
                try:
                    self.sumo = connection("127.0.0.1", port, process, None, True)
                except OSError:
                    time.sleep(0.01)
                    continue
                with self.watched(InputError):
                    self._compare_versions(self.sumo.getVersion()[1])
                return
            if "listening socket" not in (said := self._said()):
                break
        raise InputError(f"SUMO stopped: {said}")

    def _compare_versions(self, program: str) -> None:
        with suppress(PackageNotFoundError):
            if program == f"SUMO {version('libsumo')}":  # which is quicker than loading it
                return
        if (library := _libsumo()) and (own := library.getVersion()[1]) != program:
            warnings.warn(
                f"libsumo is {own} and the program is {program}, so one seed may give two "
                "episodes: install the same version of libsumo and eclipse-sumo",
                stacklevel=2,
            )

    def _said(self) -> str:
        if self._process is None or self._errors is None:
            return ""
        with suppress(subprocess.TimeoutExpired):
            self._process.wait(2)
        self._errors.seek(0)
        text = self._errors.read().decode(errors="replace")
        return "" if self._process.poll() is None else complaint(text, self._process.returncode)

    @contextmanager
    def watched(self, kind: type[Exception] = SumoError) -> Iterator[None]:
        """Turn a failure of SUMO into an error with its own message."""
        try:
            yield
        except Exception as error:
            if not (_is_sumos(error) or isinstance(error, OSError)):
                raise
            raise kind(f"SUMO stopped: {self._said() or error}") from None
