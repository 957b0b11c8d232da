"""Find a scenario from its name, its file or itself."""

import os
import re
from functools import cache
from pathlib import Path

from monoenv.errors import InputError
from monoenv.files.text import read_toml
from monoenv.limits import MAX_VARIABLES
from monoenv.numeric import count
from monoenv.scenario.file import read_scenario
from monoenv.scenario.grid import grid_from_name
from monoenv.scenario.scenario import Scenario
from monoenv.scenario.schema import scenario_from_data
from monoenv.scenario.towns import towns_from_name

ScenarioLike = Scenario | str | os.PathLike[str]

_DATA = Path(__file__).parent / "data"
_RINGS = ("rooms", "epidemic")


def built_in_names() -> list[str]:
    return sorted(path.stem for path in _DATA.glob("*.toml"))


@cache
def _built_in(name: str) -> Scenario:
    return read_scenario(_DATA / f"{name}.toml")


def _ring(name: str) -> Scenario:
    """Return a built-in ring with another number of nodes."""
    kind, _, size = name.partition(":")
    if not re.fullmatch(r"[0-9]{1,9}", size):
        raise InputError(f"write it as {kind}:N, such as {kind}:12, not {name!r}")
    data = read_toml(_DATA / f"{kind}.toml")
    data["system"]["repeat"]["ring"] = count(int(size), f"the N of {kind}:N", 1, MAX_VARIABLES)
    return scenario_from_data(data | {"name": f"{kind}:{int(size)}"})


def load_scenario(scenario: ScenarioLike) -> Scenario:
    """Return a built-in scenario, a generated one, or that of a file.

    The generated ones are `grid:RxC`, `towns:N`, `rooms:N` and `epidemic:N`.

    >>> load_scenario("traffic")
    <Scenario 'traffic': 53 variables>
    """
    if isinstance(scenario, Scenario):
        return scenario
    if not isinstance(scenario, str | os.PathLike):
        raise InputError(f"a scenario is a name, a path or a Scenario, not {scenario!r}")
    if scenario in built_in_names():
        return _built_in(scenario)
    if isinstance(scenario, str) and scenario.startswith("grid:"):
        return grid_from_name(scenario)
    if not os.path.lexists(scenario):
        if isinstance(scenario, str) and scenario.startswith("towns:"):
            return towns_from_name(scenario)
        if isinstance(scenario, str) and scenario.partition(":")[0] in _RINGS:
            return _ring(scenario)
        names = ", ".join([*built_in_names(), "grid:RxC", "towns:N", *(f"{k}:N" for k in _RINGS)])
        raise InputError(f"{os.fspath(scenario)!r} is neither a file nor one of {names}")
    return read_scenario(scenario)
