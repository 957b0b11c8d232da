"""Lists of files, as users type them."""

import os
from collections.abc import Sequence
from pathlib import Path

from monoenv.files.text import FilePath


def split_list(text: str, folder: Path = Path()) -> list[Path]:
    """Split at commas, except those in the name of a file that exists."""
    parts, paths = text.split(","), []
    while parts:
        runs = ((n, ",".join(parts[:n])) for n in range(len(parts), 0, -1))
        names = ((n, name) for n, run in runs for name in (run, run.strip()))
        found = ((n, name) for n, name in names if os.path.isfile(folder / name))  # noqa: PTH113
        count, name = next(found, (1, parts[0].strip()))
        if name:
            paths.append(folder / name)
        del parts[:count]
    return paths


def listed(paths: FilePath | Sequence[FilePath]) -> list[Path]:
    """Return the files in a path or several, each of which may be a comma-separated list."""
    given = [paths] if isinstance(paths, str | os.PathLike) else paths
    return [path for item in given for path in split_list(os.fspath(item))]
