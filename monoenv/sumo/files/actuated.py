"""What a SUMO user would do with no timetable: keep the signals' phases, and make them actuated."""

from collections.abc import Collection, Mapping
from itertools import groupby
from types import MappingProxyType
from xml.etree import ElementTree

from monoenv.errors import InputError, unknown
from monoenv.files.xml_file import Element, xml_lines
from monoenv.numeric import amount
from monoenv.signals.states import CHANGING, greens
from monoenv.sumo.files.times import seconds

TUNED: Mapping[str, float] = MappingProxyType({"detector-gap": 0.5})
"""The settings that `python -m benchmarks.dev.baselines` chose. The others are SUMO's own."""

_PARAMETERS = ("detector-gap", "max-gap", "passing-time", "jam-threshold", "inactive-threshold")
_SHORTEST, _LONGEST = 5.0, 50.0  # the seconds that netconvert gives an actuated green


def actuated_settings(given: object) -> dict[str, float]:
    """Return the tuned settings, with those of a user in their place. All are in seconds."""
    if not isinstance(given, Mapping):
        raise InputError(f'actuated is a dict, as in {{"detector-gap": 2}}, not {given!r}')
    if unknowns := [key for key in given if key not in (*_PARAMETERS, "minDur", "maxDur")]:
        raise unknown("setting of actuated,", unknowns[0], (*_PARAMETERS, "minDur", "maxDur"))
    own = {k: amount(v, f"actuated: {k}", positive=k.endswith("Dur")) for k, v in given.items()}
    if own.get("minDur", 0) > own.get("maxDur", float("inf")):
        raise InputError(f"actuated: minDur, {own['minDur']:g}, is more than maxDur")
    return {**TUNED, **own}


def _range(phase: Element) -> tuple[float, float] | None:
    """Return the least and the most seconds of a phase, if it gives them and they differ."""
    if phase.get("minDur") == phase.get("maxDur"):
        return None
    duration = seconds(phase, "duration")
    least, most = min(duration, _SHORTEST), max(duration, _LONGEST)
    return seconds(phase, "minDur", least), seconds(phase, "maxDur", most)


def is_fixed(logic: Element) -> bool:
    """An actuated program whose phases have no range of lengths is fixed in time too."""
    kind, phases = logic.get("type", "static"), logic.find("phase")
    idle = kind == "actuated" and not any(_range(p) or p.get("earlyTarget") for p in phases)
    return bool(phases) and (kind == "static" or idle)


def made_actuated(
    own: Element, stages: Collection[str], settings: Mapping[str, float]
) -> ElementTree.Element:
    """Return a `tlLogic` with the same ids and phases, in which these stages may vary in length.

    A stage keeps the `minDur` and `maxDur` that it has, unless the settings give them. If it is
    written as several phases, they share those. Changes keep their length.
    """
    logic = ElementTree.fromstring("".join(xml_lines(own)))
    logic.set("type", "actuated")
    served = set(map(greens, stages))
    phases = zip(own.find("phase"), logic.iter("phase"), strict=True)
    for state, run in groupby(phases, lambda pair: pair[0].text("state")):
        parts = list(run)
        whole = sum(seconds(part, "duration") for part, _ in parts)
        least, most = _range(parts[0][0]) or (min(whole, _SHORTEST), max(whole, _LONGEST))
        least = settings.get("minDur", min(least, settings.get("maxDur", least)))
        most = max(settings.get("maxDur", most), least)
        for part, phase in parts:
            for key, value in {"minDur": least, "maxDur": most}.items():
                phase.attrib.pop(key, None)
                if greens(state) in served and not set(state) & set(CHANGING):
                    phase.set(key, f"{value * seconds(part, 'duration') / whole:g}")
    for key in sorted(settings.keys() & _PARAMETERS):
        ElementTree.SubElement(logic, "param", key=key, value=f"{settings[key]:g}")
    return logic
