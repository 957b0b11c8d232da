"""Find a scenario from its name, its file or itself."""

import os
from functools import cache
from pathlib import Path

from monoenv.errors import InputError
from monoenv.scenario.file import read_scenario
from monoenv.scenario.grid import grid_from_name
from monoenv.scenario.scenario import Scenario
from monoenv.scenario.towns import towns_from_name

ScenarioLike = Scenario | str | os.PathLike[str]

_DATA = Path(__file__).parent / "data"


def built_in_names() -> list[str]:
    return sorted(path.stem for path in _DATA.glob("*.toml"))


@cache
def _built_in(name: str) -> Scenario:
    return read_scenario(_DATA / f"{name}.toml")


def load_scenario(scenario: ScenarioLike) -> Scenario:
    """Return a built-in scenario, a generated `grid:RxC` or `towns:N`, or that of a file.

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
        names = ", ".join([*built_in_names(), "grid:RxC", "towns:N"])
        raise InputError(f"{os.fspath(scenario)!r} is neither a file nor one of {names}")
    return read_scenario(scenario)
