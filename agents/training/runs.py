"""Run folders: all that is needed to use a trained agent, or to train it again."""

import json
import platform
from dataclasses import asdict, dataclass
from importlib.metadata import version
from pathlib import Path
from typing import Any, TypeVar

import monoenv
from monoenv.errors import InputError
from monoenv.files.atomic import write_atomically
from monoenv.files.text import read_json
from monoenv.files.validation import check_format, validated

FORMAT = 1
RECORD, CONFIG, SCENARIO = "run.json", "config.toml", "scenario.toml"
CERTIFICATE, MODEL, NORMALISATION = "certificate.json", "model.zip", "normalisation.json"
CLAIM, CHECKPOINT = "request.json", "checkpoint.pt"
VEC_NORMALIZE = "vecnormalize.pkl"

_Shape = TypeVar("_Shape")


@dataclass(frozen=True)
class Run:
    """The record of a training run.

    Attributes:
        env_seeds: The first and the last seed of its envs.
        violations: The steps of training that broke the formula.
        interventions: The steps at which the shield changed the action.
        curve: The means a step of each round of episodes.
    """

    scenario: str
    algorithm: str
    shield: bool
    command: str
    versions: dict[str, str]
    seed: int
    env_seeds: list[int]
    steps: int
    violations: int
    interventions: int
    seconds: float
    cpu_seconds: float
    curve: list[dict[str, float]]


def versions() -> dict[str, str]:
    libraries = ("gymnasium", "numba", "numpy", "stable-baselines3", "torch")
    own = {"monoenv": monoenv.__version__, "python": platform.python_version()}
    return own | {name: version(name) for name in libraries}


def write_record(path: Path, record: Any) -> None:
    write_atomically(path, json.dumps({"format": FORMAT} | asdict(record)))


def read_record(shape: type[_Shape], path: Path) -> _Shape:
    data: Any = read_json(path)
    try:
        check_format(data, FORMAT, "a file of a run folder")
        del data["format"]
        return validated(shape, data)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def read_run(folder: Path) -> Run:
    if not (folder / RECORD).exists():
        hint = ". Resume it with the command that began it" * (folder / CLAIM).exists()
        raise InputError(f"{folder} is not the folder of a finished run: it has no {RECORD}{hint}")
    return read_record(Run, folder / RECORD)


def saved_files(path: Path) -> list[Path]:
    """Return the model of a run folder or a `.zip` file, and then the files that go with it."""
    if path.is_dir():
        read_run(path)
        path = path / MODEL
    if path.name == MODEL and (path.parent / RECORD).exists():
        return [path, path.parent / NORMALISATION, path.parent / RECORD]
    return [path, *filter(Path.exists, [path.parent / VEC_NORMALIZE])]
