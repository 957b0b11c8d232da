"""Run folders: all that is needed to use a trained agent, or to train it again."""

import json
import platform
from dataclasses import asdict, dataclass
from importlib.metadata import version
from pathlib import Path
from typing import Any, TypeVar

import monoenv
from agents.training.settings import SHARED
from monoenv.errors import InputError
from monoenv.files.atomic import write_atomically
from monoenv.files.text import read_json
from monoenv.files.validation import check_format, validated

FORMAT = 2
"""A folder of format 2 may hold several scenarios, a SUMO city, and weights in place of a model."""
RECORD, CONFIG, SCENARIO = "run.json", "config.toml", "scenario.toml"
CERTIFICATE, MODEL, NORMALISATION = "certificate.json", "model.zip", "normalisation.json"
CLAIM, CHECKPOINT = "request.json", "checkpoint.pt"
CITY, IN_MODEL = "sumo.toml", "in-model"
WEIGHTS, VEC_NORMALIZE = "weights.npz", "vecnormalize.pkl"

_Shape = TypeVar("_Shape")


@dataclass(frozen=True)
class Run:
    """The record of a training run.

    Attributes:
        scenario: Its name, or the names of several with commas between.
        env_seeds: The first and the last seed of its envs.
        violations: The steps of training that broke the formula.
        interventions: The steps at which the shield changed the action.
        curve: The means a step of each round of episodes, on the first scenario.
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


def versions(library: str | None = None) -> dict[str, str]:
    """Return the versions that a result rests on, with that of its algorithm's `library`."""
    libraries = ["gymnasium", "numba", "numpy", "stable-baselines3", "torch"]
    libraries += [library] if library else []
    own = {"monoenv": monoenv.__version__, "python": platform.python_version()}
    return own | {name: version(name) for name in libraries}


def numbered(name: str, k: int) -> str:
    """Name the file of a run's scenario k, counted from 0.

    >>> numbered(SCENARIO, 0), numbered(SCENARIO, 1)
    ('scenario.toml', 'scenario-2.toml')
    """
    return name.replace(".", f"-{k + 1}.") if k else name


def write_record(path: Path, record: Any, version: int = 1) -> None:
    write_atomically(path, json.dumps({"format": version} | asdict(record)))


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
    """Return the weights or the model at a path, and then the files that go with it."""
    if path.suffix == ".npz" and not path.is_dir():
        return [path]
    if path.is_dir():
        if read_run(path).algorithm == SHARED:
            return [path / WEIGHTS]
        path = path / MODEL
    if path.name == MODEL and (path.parent / RECORD).exists():
        return [path, path.parent / NORMALISATION, path.parent / RECORD]
    return [path, *filter(Path.exists, [path.parent / VEC_NORMALIZE])]
