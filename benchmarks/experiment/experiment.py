"""Experiments, and their TOML files."""

import inspect
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

from agents.policies.lookup import NAMES, PolicyLike
from agents.seeds import Split, episode_seeds, training_seeds
from agents.training.settings import STARTS, Settings, tuned
from monoenv.errors import InputError, unknown
from monoenv.files.text import FilePath, read_toml
from monoenv.files.validation import check_format, validated
from monoenv.numeric import amount, count
from monoenv.scenario import Scenario
from monoenv.scenario.catalog import built_in_names, load_scenario
from monoenv.systems.names import name_of

FORMAT = 1
SHIELD = "+shield"

DemandName = Literal["own", "bound", "overload"]


@dataclass(frozen=True)
class Learner:
    """An agent to train once for each training seed.

    Attributes:
        label: What sets it apart from other learners of its algorithm.
        cross_test: Whether to test it both with and without the shield, or only as trained.
    """

    settings: Settings
    label: str = ""
    cross_test: bool = False

    def __post_init__(self) -> None:
        if self.settings.start not in STARTS:  # a job must carry all that it needs
            raise unknown("start of a learner in an experiment,", self.settings.start, STARTS)

    def name(self, shielded: bool) -> str:
        """Return its name in results, when it is tested with or without the shield."""
        notes = [self.label] if self.label else []
        if shielded != self.settings.shield:
            notes.append("trained shielded" if self.settings.shield else "trained unshielded")
        suffix = f" ({', '.join(notes)})" if notes else ""
        return self.settings.algorithm + suffix + SHIELD * shielded

    @property
    def tests(self) -> tuple[bool, ...]:
        """Whether each of its tests is behind the shield."""
        return (self.settings.shield, not self.settings.shield)[: 1 + self.cross_test]


@dataclass(frozen=True)
class Experiment:
    """Which policies meet which demands on one scenario.

    Attributes:
        scenario: A name or a path is loaded.
        policies: What `make_policy` takes, by its name in results. A name that ends in
            `+shield` runs behind the shield. A run folder or an SB3 `.zip` holds a pickle, which
            can run code: name only what you trust.
        seeds: The training seeds.
        episodes: How many seeds of the `split` every policy meets.
        demands: The scenario's "own", its "bound", or its own times `overload`.
        mpc_episodes: MPC is slow, so it meets only this many of the seeds. If those are fewer,
            it is ranked in tables of its own.
        mpc: The `horizon`, `terminal`, `solver` and other keywords of `RobustMPC`.
        notes: Sentences for the top of the report.
    """

    name: str
    scenario: Scenario
    policies: Mapping[str, PolicyLike] = field(default_factory=dict)
    learners: tuple[Learner, ...] = ()
    seeds: tuple[int, ...] = (0,)
    episodes: int = 20
    split: Split = "test"
    demands: tuple[DemandName, ...] = ("own", "bound")
    overload: float = 1.25
    mpc_episodes: int = 1
    mpc: Mapping[str, Any] = field(default_factory=dict)
    notes: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        object.__setattr__(self, "scenario", load_scenario(self.scenario))
        episode_seeds(self.split, self.episodes)
        count(self.mpc_episodes, "mpc_episodes", 1, self.episodes)
        for seed in self.seeds:
            training_seeds(seed, 1)
        if amount(self.overload, "overload") <= 1:
            raise InputError(f"overload must be above 1, not {self.overload}")
        names = [*self.policies, *(one.name(s) for one in self.learners for s in one.tests)]
        for name in (self.name, *names):
            name_of(name, "the name of an experiment, a policy or a learner")
        for what, values in (("policy", names), ("seed", self.seeds), ("demand", self.demands)):
            _require_distinct(what, list(values))
        if self.mpc:
            _require_mpc_keywords(self.mpc)


def _require_mpc_keywords(keywords: Mapping[str, Any]) -> None:
    from synthesis.mpc import RobustMPC

    known = list(inspect.signature(RobustMPC).parameters)[1:]
    for key in keywords:
        if key not in known:
            raise unknown("mpc setting", key, known)


def _require_distinct(what: str, values: list[Any]) -> None:
    if not values:
        raise InputError(f"an experiment needs at least one {what}")
    for value in values:
        if values.count(value) > 1:
            hint = ": give each learner its own label" if what == "policy" else ""
            raise InputError(f"the {what} {value!r} is listed twice{hint}")


@dataclass(frozen=True)
class _ExperimentData:
    format: int
    scenario: str
    name: str | None = None
    policies: list[str] = field(default_factory=list)
    learners: list[dict[str, Any]] = field(default_factory=list)
    seeds: tuple[int, ...] = Experiment.seeds
    episodes: int = Experiment.episodes
    split: Split = Experiment.split
    demands: tuple[DemandName, ...] = Experiment.demands
    overload: float = Experiment.overload
    mpc_episodes: int = Experiment.mpc_episodes
    mpc: dict[str, Any] = field(default_factory=dict)


def _learner(position: int, entry: dict[str, Any]) -> Learner:
    own = {key: entry.pop(key) for key in ("label", "cross_test") if key in entry}
    try:
        return validated(Learner, own | {"settings": tuned(**entry)})
    except InputError as error:
        raise InputError(f"learners[entry {position}]: {error}") from None


def _beside(path: Path, name: str, reserved: tuple[str, ...]) -> str:
    """Read a relative path from the folder of the file that names it."""
    nearby = path.parent / name
    return str(nearby) if name and name not in reserved and nearby.exists() else name


def is_experiment(path: str) -> bool:
    """Tell an experiment file, which names a scenario, from a scenario."""
    if path in built_in_names() or not Path(path).is_file():
        return False
    keys = read_toml(path).keys()
    return "system" not in keys and bool(keys & {"scenario", "policies", "learners"})


def read_experiment(path: FilePath) -> Experiment:
    """Return the experiment in a TOML file. Its paths count from the file's folder."""
    data, file = read_toml(path), Path(path)
    try:
        check_format(data, FORMAT, "an experiment")
        content = vars(validated(_ExperimentData, data))
        del content["format"]
        if len(set(content["policies"])) < len(content["policies"]):
            _require_distinct("entry of policies", content["policies"])
        content |= {
            "name": content["name"] or file.stem,
            "scenario": load_scenario(_beside(file, content["scenario"], (*built_in_names(),))),
            "policies": {
                name: _beside(file, name.removesuffix(SHIELD), NAMES)
                for name in content["policies"]
            },
            "learners": tuple(_learner(*pair) for pair in enumerate(content["learners"], 1)),
        }
        return Experiment(**content)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
