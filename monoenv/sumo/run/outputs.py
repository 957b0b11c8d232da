"""Runs of SUMO that go on at once write to different files.

A run locks the files themselves. So the lock holds among all processes and users, leaves nothing
beside the outputs, and ends with a process that is killed.
"""

import gc
import os
import re
import sys
import warnings
import weakref
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, suppress
from itertools import chain, count
from pathlib import Path

from monoenv.sumo.files.copies import NO_FILES

_NAMES_A_FILE = re.compile(
    r"""(?x) .*[-.]output | (message-|error-)?log | l | log-file | netstate(-dump)? | ndump
    | summary | tripinfo | personinfo | vehroutes | personroutes | person-fcd
    | save-state\.(files|prefix) | device\.(ssm|toc)\.file | pedestrian\.jupedsim\.(wkt|py)"""
)
_UNWRITTEN = 0  # the time of a file that was made only to be locked


def named_by(options: Mapping[str, str], folder: Path = Path()) -> dict[str, list[Path]]:
    """Return the files that each of these options has SUMO write."""
    if options.keys() & {"save-state.times", "save-state.period"}:
        options = {"save-state.prefix": "state"} | dict(options)
        if "save-state.files" in options:
            del options["save-state.prefix"]
    return {
        key: [folder / name for name in text.split(",") if name not in NO_FILES]
        for key, text in options.items()
        if _NAMES_A_FILE.fullmatch(key)
    }


def _free(descriptor: int, path: Path) -> None:
    """A forked process shares the lock, so closing would not end it."""
    import fcntl

    with suppress(OSError):
        if (status := path.stat()).st_mtime == _UNWRITTEN and not status.st_size:
            path.unlink()
    fcntl.flock(descriptor, fcntl.LOCK_UN)


def _lock(path: Path, held: ExitStack) -> bool:
    """Return False if another run has it. What cannot be locked at all is left to SUMO."""
    import fcntl

    try:
        while (new := not os.path.lexists(path)) or path.is_file():
            try:
                descriptor = os.open(path, os.O_WRONLY | new * (os.O_CREAT | os.O_EXCL), 0o666)
            except FileExistsError:
                continue
            held.callback(os.close, descriptor)
            if new:
                os.utime(descriptor, (_UNWRITTEN, _UNWRITTEN))
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            if os.fstat(descriptor).st_nlink:  # or its last owner has just removed it
                held.callback(_free, descriptor, path)
                break
    except OSError as error:
        return not isinstance(error, BlockingIOError)
    return True


def _written(paths: Iterable[Path], prefix: str, suffix: str) -> Iterator[Path]:
    for path in paths:
        stem, dot, ending = path.name.partition(".")
        yield Path(os.path.realpath(f"{path.parent}/{prefix}{stem}{suffix}{dot}{ending}"))


def _release(held: ExitStack, owner: int) -> None:
    if os.getpid() == owner:
        held.close()


class Claim:
    """The right to write some outputs, until `release` or until nothing refers to it.

    Attributes:
        prefix: The `output-prefix` to use if another run has one of the files, and otherwise "".
    """

    def __init__(self, paths: Iterable[Path], options: Mapping[str, str], *, warn: bool) -> None:
        paths, own = list(paths), options.get("output-prefix", "")
        for number in chain([0], count(1)):
            if number == 1:  # the first names are taken, perhaps by an env that nothing refers to
                gc.collect()
            prefix = own + f"env{number}." * (number > 1)
            files = sorted({*_written(paths, prefix, options.get("output-suffix", ""))})
            with ExitStack() as held:
                if sys.platform == "win32" or all(_lock(file, held) for file in files):
                    self.release = weakref.finalize(self, _release, held.pop_all(), os.getpid())
                    break
        self.prefix = "" if prefix == own else prefix
        if warn and self.prefix:
            warnings.warn(
                f"another env that is still open writes the same outputs, so those of this one "
                f"start with {prefix!r}, as in {files[0]}",
                stacklevel=2,
            )
