"""Scenario files, in TOML."""

from typing import Any

from monoenv.errors import located
from monoenv.files.atomic import write_atomically
from monoenv.files.text import FilePath, read_toml
from monoenv.files.toml_writer import toml_text
from monoenv.scenario.scenario import Scenario
from monoenv.scenario.schema import scenario_from_data, scenario_to_data

_ESSENTIAL_KEYS = ("links", "modes", "pieces")


def read_scenario(path: FilePath) -> Scenario:
    data = read_toml(path)
    with located(path):
        return scenario_from_data(data)


def _ending_in_equations(part: dict[str, Any]) -> dict[str, Any]:
    """A variable with no equation is refused, so these make the end mark."""
    last = {key: part[key] for key in ("next", "repeat") if key in part}
    if "repeat" in last:
        last["repeat"] = _ending_in_equations(last["repeat"])
    return {key: value for key, value in part.items() if key not in last} | last


def scenario_text(scenario: Scenario) -> str:
    """Return a scenario's file.

    It ends with a list that the scenario cannot do without. TOML has no end mark, so a file in
    any other order could be cut off between two lines and still be read, as another scenario.
    """
    data = scenario_to_data(scenario)
    system = data.pop("system")
    data["system"] = dict(sorted(system.items(), key=lambda item: item[0] in _ESSENTIAL_KEYS))
    if scenario.system.signed:
        data["system"] = _ending_in_equations(system)
    for name, row in data.get("recorded", {}).items():
        data["recorded"][name] = [int(v) if v.is_integer() else v for v in row]
    return toml_text(data, depth=3 if scenario.system.signed else 2)


def save_scenario(scenario: Scenario, path: FilePath) -> None:
    """Write a scenario file that `load_scenario` reads back to the same scenario."""
    write_atomically(path, scenario_text(scenario))
