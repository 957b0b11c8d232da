"""Apply the keywords with which a city states its own rules, and names its own detectors."""

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from xml.etree import ElementTree

from monoenv.errors import InputError, located
from monoenv.files.xml_file import Element, xml_lines
from monoenv.numeric import amount
from monoenv.scenario.streets import CAR, WALKER
from monoenv.sensing.approaches import Approaches
from monoenv.sensing.installed import Installed
from monoenv.sensing.placement import IS_AREA, find_installed
from monoenv.signals.limits import by_name
from monoenv.signals.meter import MeterRules
from monoenv.signals.rules import START_UP, SignalRules, require_feasible
from monoenv.sumo.demand.vehicle_types import CLASSES
from monoenv.sumo.files.inputs import read_inputs

OWN_RULES = ("max_wait", "max_queue", "rules", "weights", "detectors")


def read_weights(given: object) -> dict[str, float]:
    weights = by_name(given, "weights", "class", CLASSES)
    amount(weights.get(CAR, 1), f"weights: {CAR}", positive=True)  # the others are shares of it
    return weights


def with_max_wait(
    signals: Sequence[SignalRules],
    meters: Sequence[MeterRules],
    max_wait: Mapping[str, float],
    others: Iterable[Sequence[SignalRules]],
) -> tuple[tuple[SignalRules, ...], tuple[MeterRules, ...]]:
    """Return the rules with these limits, or refuse those. A meter's red keeps any vehicle's.

    Args:
        others: The signals with other steps, which only a refusal looks at.
    """

    def with_limits(rules: Sequence[SignalRules]) -> tuple[SignalRules, ...]:
        return tuple(replace(own, max_wait=max_wait) for own in rules)

    limited = with_limits(signals)
    require_feasible(limited if max_wait else (), map(with_limits, others))
    waits = [seconds - START_UP for kind, seconds in max_wait.items() if kind != WALKER]
    metered = tuple(replace(own, max_red=min([own.max_red, *waits])) for own in meters)
    for meter in metered:
        if (least := meter.least_off) > meter.max_red:
            raise InputError(
                f"the meter {meter.name!r} stops traffic for at least {least:g} s, so that is the "
                f"least max_red that works, and {least + START_UP:g} s the least max_wait"
            )
    return limited, metered


def read_detectors(
    path: object,
    roads: Mapping[str, Mapping[str, float]],
    approaches: Approaches,
    merges: Sequence[Sequence[str]],
    additional: bytes,
) -> tuple[Installed, bytes]:
    """Return the detectors of a file, and a file of those that the city's `additional` lacks."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"detectors is the path of an additional file, not {path!r}")
    lengths = {lane: metres for own in roads.values() for lane, metres in own.items()}
    elements = read_inputs([Path(path)]).elements
    with located(path):
        installed, used = find_installed(elements, lengths, approaches, merges)
    loaded = {(IS_AREA.get(own.tag), own.get("id")) for own in ElementTree.fromstring(additional)}
    new = [own for own in used if (IS_AREA[own.tag], own.text("id")) not in loaded]
    return installed, "".join(xml_lines(Element("additional", {}, path, 1, new))).encode()
