"""Scenario files, in TOML."""

import tomli_w

from monoenv.errors import InputError
from monoenv.files.atomic import write_atomically
from monoenv.files.schema import scenario_from_data, scenario_to_data
from monoenv.files.text import FilePath, read_toml
from monoenv.scenario import Scenario


def read_scenario(path: FilePath) -> Scenario:
    data = read_toml(path)
    try:
        return scenario_from_data(data)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def save_scenario(scenario: Scenario, path: FilePath) -> None:
    """Write a scenario file that `load_scenario` reads back to the same scenario."""
    write_atomically(path, tomli_w.dumps(scenario_to_data(scenario)))
