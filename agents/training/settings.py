"""What to train and how, and the config files that say so."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any, Literal

import tomli_w

from agents.seeds import MAX_ENVS
from monoenv.errors import InputError, unknown
from monoenv.files.text import FilePath, read_toml
from monoenv.files.validation import check_format, validated
from monoenv.numeric import amount, count

FORMAT = 1
ALGORITHMS = ("ppo", "sac")
_CONFIGS = Path(__file__).parent / "configs"


@dataclass(frozen=True)
class Settings:
    """The settings of a training run.

    Attributes:
        steps: How many steps to take, over all envs.
        layers: The width of each hidden ReLU layer.
        shield: Whether to train behind the shield, whose `penalty` and `lookahead` follow.
        anneal: Whether the learning rate falls linearly to 0.
        hyperparameters: Keywords of the SB3 algorithm.
    """

    algorithm: Literal["ppo", "sac"]
    steps: int
    envs: int
    reward: Literal["delay", "robustness", "mixed"]
    layers: list[int]
    shield: bool = True
    penalty: float = 0.0
    lookahead: int = 400
    anneal: bool = True
    hyperparameters: dict[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        count(self.steps, "steps", 1, 10**12)
        count(self.envs, "envs", 1, MAX_ENVS)
        count(self.lookahead, "lookahead", 0, 100_000)
        amount(self.penalty, "penalty")
        for width in self.layers:
            count(width, "the width of a layer", 1, 10_000)

    @property
    def action_mode(self) -> str:
        return "continuous" if self.algorithm == "sac" else "discrete"

    def to_toml(self) -> str:
        return tomli_w.dumps({"format": FORMAT} | asdict(self))


def _merged(base: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    merged = {**base, **changes}
    if isinstance(changes.get("hyperparameters"), Mapping):
        merged["hyperparameters"] = {**base["hyperparameters"], **changes["hyperparameters"]}
    return merged


def tuned(algorithm: str = "ppo", **changes: Any) -> Settings:
    """Return the shipped settings of an algorithm, with `changes`.

    >>> tuned("ppo", steps=1000, hyperparameters={"gamma": 0.9}).hyperparameters["gamma"]
    0.9
    """
    if algorithm not in ALGORITHMS:
        raise unknown("algorithm", algorithm, ALGORITHMS)
    shipped = read_toml(_CONFIGS / f"{algorithm}.toml")
    del shipped["format"]
    return validated(Settings, _merged(shipped, changes))


def read_settings(path: FilePath) -> Settings:
    """Read a config file. What it leaves out keeps its tuned value."""
    data = read_toml(path)
    try:
        check_format(data, FORMAT, "a training config")
        del data["format"]
        return tuned(**data)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
