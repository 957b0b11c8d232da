"""A system as plain data."""

from collections.abc import Mapping
from dataclasses import MISSING, fields, is_dataclass
from typing import Any

from monoenv.errors import InputError, unknown
from monoenv.files.validation import validated
from monoenv.systems.affine.mld import MLD
from monoenv.systems.affine.piecewise import PiecewiseAffineSystem
from monoenv.systems.affine.switched import SwitchedSystem
from monoenv.systems.base import System
from monoenv.systems.equations.schema import equations_from_data, with_numbers
from monoenv.systems.equations.system import EquationSystem
from monoenv.systems.traffic.network import TrafficNetwork

_SYSTEMS: dict[str, type[System]] = {
    system.type_name: system for system in (TrafficNetwork, SwitchedSystem, PiecewiseAffineSystem)
}


def plain(value: Any, skip: str = "") -> Any:
    """Turn dataclasses into dicts, without the fields that are at their default."""
    if is_dataclass(value):
        return {
            f.name: plain(item, skip)
            for f in fields(value)
            if f.name != skip
            and (item := getattr(value, f.name))
            != (f.default if f.default_factory is MISSING else f.default_factory())
        }
    if isinstance(value, Mapping):
        return {key: plain(item, skip) for key, item in value.items()}
    if isinstance(value, tuple | list):
        return [plain(item, skip) for item in value]
    return value


def system_to_data(system: System, *, drawing: bool = True) -> dict[str, Any]:
    data = {"type": system.type_name, **plain(system, "" if drawing else "path")}
    return with_numbers(data) if isinstance(system, EquationSystem) else data


def system_from_data(data: Mapping[str, Any]) -> System:
    body = dict(data)
    type_name = body.pop("type", None)
    if type_name == "mld":
        return validated(MLD, body, "system").to_piecewise()
    if type_name == EquationSystem.type_name:
        return equations_from_data(body)
    if not isinstance(type_name, str) or type_name not in _SYSTEMS:
        known = [*_SYSTEMS, "mld", EquationSystem.type_name]
        raise InputError(f"system.type: {unknown('type', type_name, known)}")
    return validated(_SYSTEMS[type_name], body, "system")
