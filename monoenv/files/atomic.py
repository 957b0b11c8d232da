"""Write files so that a reader sees the old content or the new, never a part."""

import os
import uuid
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from monoenv.errors import InputError


def write_atomically(path: str | os.PathLike[str], content: str | bytes) -> None:
    """Write `content`, as UTF-8 if it is text, and create the folders above it."""
    target = Path(path).resolve()
    draft = target.parent / f".{uuid.uuid4().hex}.part"
    try:
        if target.exists() and not target.is_file():
            raise InputError(f"cannot write {path}: it is not a regular file")
        target.parent.mkdir(parents=True, exist_ok=True)
        with draft.open("xb") as stream:
            stream.write(content.encode() if isinstance(content, str) else content)
            stream.flush()
            os.fsync(stream.fileno())
        draft.replace(target)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None
    finally:
        with suppress(OSError):
            draft.unlink()


def refuse_overwriting(output: Path, inputs: Iterable[str | os.PathLike[str]]) -> None:
    """Refuse to write a command's result over a file that it reads."""
    for path in inputs:
        with suppress(OSError):
            if output.samefile(path):
                raise InputError(f"{output} is one of the input files: write to another name")
