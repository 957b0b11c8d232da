"""What sets a certificate's scenario apart from the one at hand."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

from monoenv.scenario import Scenario
from monoenv.systems.schema import system_to_data

_MOST_NAMED = 3
_LONGEST_VALUE = 60


def same_but_for_demand(one: Scenario, other: Scenario) -> bool:
    return one.system.demand_names == other.system.demand_names and (
        replace(one, demand_bound=other.demand_bound).fingerprint == other.fingerprint
    )


def _name(item: Any, position: int) -> str:
    if isinstance(item, Mapping) and {"source", "target"} <= item.keys():
        return f"{item['source']} -> {item['target']}"
    return str(item.get("id", position) if isinstance(item, Mapping) else position)


def _written(value: Any) -> str:
    text = "not set" if value is None else f"{value:.9g}" if isinstance(value, float) else value
    return str(text) if len(str(text)) <= _LONGEST_VALUE else f"{str(text)[:_LONGEST_VALUE]}..."


def _differences(theirs: Any, ours: Any, place: str) -> Iterator[str]:
    if theirs == ours:
        return
    if isinstance(theirs, list) and isinstance(ours, list):
        theirs, ours = ({_name(v, k): v for k, v in enumerate(own)} for own in (theirs, ours))
        if theirs == ours:
            yield f"{place} are in another order"
        for own, other, where in ((theirs, ours, "in the certificate"), (ours, theirs, "here")):
            yield from (f"{place}[{key}] is only {where}" for key in own if key not in other)
        for key in filter(ours.__contains__, theirs):
            yield from _differences(theirs[key], ours[key], f"{place}[{key}]")
    elif all(isinstance(own, dict | None) for own in (theirs, ours)):
        theirs, ours = theirs or {}, ours or {}
        for key in theirs | ours:
            yield from _differences(theirs.get(key), ours.get(key), f"{place}.{key}".lstrip("."))
    else:
        yield f"{place} is {_written(theirs)} in the certificate and {_written(ours)} here"


def _essence(scenario: Scenario, demand: bool) -> dict[str, Any]:
    bound = dict(zip(scenario.system.demand_names, scenario.demand_bound.tolist(), strict=True))
    return {
        "the formula": str(scenario.spec),
        "definitions": dict(scenario.definitions),
        "tolerance": None,  # it comes before the links
        **system_to_data(scenario.system, drawing=False),
        "demand_bound": bound if demand else None,
    }


def difference(theirs: Scenario, ours: Scenario, *, demand: bool = True) -> str:
    """Say what sets a certificate's scenario apart from ours. A cause hides its effects."""
    kinds = theirs.system.type_name, ours.system.type_name
    found = list(_differences(*kinds, "the system's type"))
    if theirs.step_seconds and ours.step_seconds:
        steps = (f"{one.step_seconds:g} s" for one in (theirs, ours))
        found = found or list(_differences(next(steps), next(steps), "the step"))
    found = found or list(_differences(_essence(theirs, demand), _essence(ours, demand), ""))
    more = len(found) - _MOST_NAMED
    return "; ".join(found[:_MOST_NAMED]) + f"; and {more:,} more" * (more > 0) or (
        "their parts are in another order"
    )
