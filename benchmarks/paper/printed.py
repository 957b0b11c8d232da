"""The paper's tables, as printed."""

import tomllib
from pathlib import Path
from typing import Any

from monoenv.scenario.catalog import load_scenario
from synthesis.certificate import Certificate
from synthesis.certificate.bounds import certify


def tables() -> dict[str, Any]:
    return tomllib.loads((Path(__file__).parent / "tables.toml").read_text(encoding="utf-8"))


def table3_certificate() -> Certificate:
    """Certify the controls of Table III, from an empty network."""
    scenario, table = load_scenario("traffic"), tables()["table3"]
    columns = {name: row.split() for name, row in table["lights"].items()} | table["meters"]
    controls = [
        scenario.system.controls.from_names(dict(zip(columns, step, strict=True)))
        for step in zip(*columns.values(), strict=True)
    ]
    lead = table["prefix_length"]
    return certify(scenario, controls[:lead], controls[lead:])
