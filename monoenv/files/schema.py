"""A scenario as plain data: the content of a scenario file, and of a certificate's `scenario`."""

from collections.abc import Mapping, Sequence
from dataclasses import MISSING, dataclass, field, fields, is_dataclass
from typing import Any

from monoenv.errors import InputError, unknown
from monoenv.files.validation import check_format, validated
from monoenv.numeric import Floats
from monoenv.scenario import Scenario
from monoenv.systems import PiecewiseAffineSystem, SwitchedSystem, System, TrafficNetwork

FORMAT = 1

_SYSTEMS: dict[str, type[System]] = {
    system.type_name: system for system in (TrafficNetwork, SwitchedSystem, PiecewiseAffineSystem)
}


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


def _plain(value: Any, skip: str = "") -> Any:
    """Turn dataclasses into dicts, without the fields that are at their default."""
    if is_dataclass(value):
        return {
            f.name: _plain(item, skip)
            for f in fields(value)
            if f.name != skip
            and (item := getattr(value, f.name))
            != (f.default if f.default_factory is MISSING else f.default_factory())
        }
    if isinstance(value, Mapping):
        return {key: _plain(item, skip) for key, item in value.items()}
    if isinstance(value, tuple | list):
        return [_plain(item, skip) for item in value]
    return value


def system_to_data(system: System, *, drawing: bool = True) -> dict[str, Any]:
    return {"type": system.type_name, **_plain(system, "" if drawing else "path")}


def system_from_data(data: Mapping[str, Any]) -> System:
    body = dict(data)
    type_name = body.pop("type", None)
    if type_name == "mld":
        from monoenv.systems.mld import MLD

        return validated(MLD, body, "system").to_piecewise()
    if not isinstance(type_name, str) or type_name not in _SYSTEMS:
        raise InputError(f"system.type: {unknown('type', type_name, [*_SYSTEMS, 'mld'])}")
    return validated(_SYSTEMS[type_name], body, "system")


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
    return dict(_plain(_ScenarioData(format=FORMAT, **content)))


def scenario_from_data(data: Any) -> Scenario:
    check_format(data, FORMAT, "a scenario")
    content = vars(validated(_ScenarioData, data)).copy()
    del content["format"]
    content["system"] = system_from_data(content["system"])
    return Scenario(**content)
