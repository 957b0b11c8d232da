"""What to train and how, and the config files that say so."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any, Literal

import tomli_w

from agents.seeds import MAX_ENVS
from monoenv.errors import InputError, unknown
from monoenv.files.text import FilePath, read_toml
from monoenv.files.validation import check_format, validated
from monoenv.numeric import amount, count

FORMAT = 2
SHARED = "shared"
ALGORITHMS = ("ppo", "sac", SHARED)
STARTS = ("random", "pretrained")
_CONFIGS = Path(__file__).parent / "configs"


@dataclass(frozen=True)
class Settings:
    """The settings of a training run.

    Attributes:
        steps: How many steps to take, over all envs. For `shared`, each junction or meter of
            each episode counts as an env, here and in `envs`.
        layers: The width of each hidden ReLU layer.
        shield: Whether to train behind the shield, whose `penalty` and `lookahead` follow.
        anneal: Whether the learning rate falls linearly to 0.
        hyperparameters: Keywords of the SB3 algorithm.
        demand: The scenario's "own", or one that is "varied" in level and noise.
        start: The weights that `shared` begins with: "random", "pretrained" or a run folder's.
    """

    algorithm: Literal["ppo", "sac", "shared"]
    steps: int
    envs: int
    reward: Literal["delay", "robustness", "mixed"]
    layers: list[int]
    shield: bool = True
    penalty: float = 0.0
    lookahead: int = 400
    anneal: bool = True
    hyperparameters: dict[str, Any] = field(default_factory=dict)
    demand: Literal["own", "varied"] = "own"
    start: str = "random"

    def __post_init__(self) -> None:
        count(self.steps, "steps", 1, 10**12)
        count(self.envs, "envs", 1, MAX_ENVS)
        count(self.lookahead, "lookahead", 0, 100_000)
        amount(self.penalty, "penalty")
        for width in self.layers:
            count(width, "the width of a layer", 1, 10_000)
        if self.algorithm != SHARED:
            if self.start != "random":
                raise InputError(
                    f"only {SHARED} can start from other weights, not {self.algorithm}"
                )
        elif self.reward != "delay":
            raise InputError(f"{SHARED} learns from each junction's delay, not from {self.reward}")
        elif not self.layers:
            raise InputError(f"{SHARED} needs at least one layer")

    @property
    def action_mode(self) -> str:
        return "continuous" if self.algorithm == "sac" else "discrete"

    def to_toml(self) -> str:
        """Write the oldest format that holds these settings."""
        data = asdict(self)
        if self.algorithm in ("ppo", "sac") and self.demand == "own":
            del data["demand"], data["start"]
            return tomli_w.dumps({"format": 1} | data)
        return tomli_w.dumps({"format": FORMAT} | data)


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
    """Read a config file. What it leaves out keeps its tuned value; paths count from its folder."""
    data = read_toml(path)
    try:
        check_format(data, FORMAT, "a training config")
        del data["format"]
        settings = tuned(**data)
        if settings.start in STARTS:
            return settings
        return replace(settings, start=str(Path(path).parent.absolute() / settings.start))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
