"""The file in which a run folder names the SUMO city that it was trained for."""

from pathlib import Path
from typing import Any

import tomli_w

from agents.runs import folder as runs
from monoenv.errors import InputError
from monoenv.files.text import read_toml
from monoenv.files.validation import check_format
from monoenv.envs.sumo.city import SumoCity


def city_text(city: SumoCity) -> str:
    scale = {"demand_scale": city.demand_scale} if city.demand_scale != 1 else {}
    return tomli_w.dumps({"format": runs.FORMAT, **city.given, **scale})


def read_city(folder: Path) -> dict[str, Any]:
    """Return the keywords that open the folder's first city, if it has one, and `demand_scale`."""
    if not (path := folder / runs.CITY).exists():
        return {}
    data = read_toml(path)
    try:
        check_format(data, runs.FORMAT, "a file of a run folder")
        if "config" not in data:
            raise InputError("it names no config")
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    return {key: value for key, value in data.items() if key != "format"}
