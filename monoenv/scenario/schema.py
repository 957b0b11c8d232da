"""A scenario as plain data: the content of a scenario file, and of a certificate's `scenario`."""

from collections.abc import Sequence
from dataclasses import dataclass, field, fields
from typing import Any

from monoenv.files.validation import check_format, validated
from monoenv.numeric import Floats
from monoenv.scenario.scenario import Scenario
from monoenv.systems.schema import plain, system_from_data, system_to_data

FORMAT = 1


@dataclass(frozen=True)
class _ScenarioData:
    format: int
    name: str
    spec: str
    system: dict[str, Any]
    demand_bound: dict[str, float]
    initial_state: dict[str, float] = field(default_factory=dict)
    demand: str = "uniform"
    episode_steps: int = 200
    once: bool = False
    step_seconds: float | None = None
    definitions: dict[str, str] = field(default_factory=dict)
    recorded: dict[str, tuple[float, ...]] = field(default_factory=dict)
    source: dict[str, Any] = field(default_factory=dict)


def _nonzero(names: Sequence[str], values: Floats) -> dict[str, float]:
    return {name: value for name, value in zip(names, values.tolist(), strict=True) if value}


def scenario_to_data(scenario: Scenario) -> dict[str, Any]:
    system = scenario.system
    content: dict[str, Any] = {f.name: getattr(scenario, f.name) for f in fields(scenario)} | {
        "spec": str(scenario.spec),
        "system": system_to_data(system),
        "demand_bound": _nonzero(system.demand_names, scenario.demand_bound),
        "initial_state": _nonzero(system.state_names, scenario.initial_state),
    }
    return dict(plain(_ScenarioData(format=FORMAT, **content)))


def scenario_from_data(data: Any) -> Scenario:
    check_format(data, FORMAT, "a scenario")
    content = vars(validated(_ScenarioData, data)).copy()
    del content["format"]
    content["system"] = system_from_data(content["system"])
    return Scenario(**content)
