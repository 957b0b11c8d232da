"""CityFlow's config file, which names the roadnet, the flows and the length of a step."""

import os
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from monoenv.errors import InputError, located
from monoenv.files.text import FilePath, read_bytes, read_json
from monoenv.files.validation import validated
from monoenv.numeric import amount

DEFAULT_INTERVAL = 1.0
"""The seconds in a step of CityFlow, where no config gives them."""


@dataclass(frozen=True)
class _Config:
    roadnetFile: str
    flowFile: str
    dir: str = ""
    interval: float = DEFAULT_INTERVAL

    def __post_init__(self) -> None:
        amount(self.interval, "interval", positive=True)
        for key in ("roadnetFile", "flowFile"):
            if not getattr(self, key).strip():
                raise InputError(f"{key} is empty")


def _config(path: FilePath) -> _Config:
    data = read_json(path)
    with located(path):
        if isinstance(data, list):
            raise InputError(
                "this is a list, like a flow file: name a roadnet before it, or a config alone"
            )
        if isinstance(data, dict) and "roadnetFile" not in data and "intersections" in data:
            raise InputError(
                "this is a roadnet, so flow files are needed too: name them after it, or name a "
                "config alone"
            )
        return validated(_Config, data, others=True)


def _starts(path: FilePath, config: _Config) -> Iterator[tuple[str, Path]]:
    """Yield the folders that a config's paths may start from, each with its name for messages."""
    yield "the working directory", Path.cwd()
    home = Path(path).absolute().parent
    yield "the config's folder", home
    # A config that lies in its own `dir` gives away where CityFlow was meant to run.
    parts, home = Path(config.dir).parts, home.resolve()
    if 0 < len(parts) < len(home.parts) and home.parts[-len(parts) :] == parts:
        yield f"the folder that holds {config.dir!r}", home.parents[len(parts) - 1]


def _file(start: Path, prefix: str, name: str) -> Path:
    """CityFlow puts no slash between `dir` and a name. One is added only if that finds no file."""
    joined = start / (prefix + name)
    return joined if os.path.isfile(joined) else start / prefix / name  # noqa: PTH113


def read_config(path: FilePath) -> tuple[Path, list[Path]]:
    """Return the absolute paths of the roadnet and the flow files that a config names.

    Both start from one folder: the working directory, as in CityFlow, or the config's own.

    Raises:
        InputError: If no such folder has both files, or two have them with different content.
    """
    config = _config(path)
    names = {"roadnetFile": config.roadnetFile, "flowFile": config.flowFile}
    found: dict[str, list[Path]] = {}
    missing: dict[str, str] = {}
    for label, start in _starts(path, config):
        files = {key: _file(start, config.dir, name) for key, name in names.items()}
        # Unlike Path.is_file, this does not raise for a name that is too long.
        if absent := [f"{k} {f}" for k, f in files.items() if not os.path.isfile(f)]:  # noqa: PTH113
            missing.setdefault(" and no ".join(absent), label)
        else:
            found[label] = list(files.values())
    if not found:
        tried = "; ".join(f"from {label}, there is no {files}" for files, label in missing.items())
        raise InputError(f"{path}: cannot find its files: {tried}")
    (label, taken), *others = found.items()
    for other_label, other_files in others:
        for key, one, other in zip(names, taken, other_files, strict=True):
            if not one.samefile(other) and read_bytes(one) != read_bytes(other):
                raise InputError(
                    f"{path}: {key} is {one} from {label}, but {other} from {other_label}, and "
                    "the two differ: make dir an absolute path, or name the files themselves"
                )
    return taken[0], taken[1:]


def read_interval(path: FilePath) -> float:
    """Return the seconds in a step of CityFlow, which a config calls `interval`."""
    return _config(path).interval
