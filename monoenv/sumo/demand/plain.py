"""The part of SUMO's demand that monoenv reads by itself. All else is left to SUMO.

An element or attribute is listed here if it is read in full, or if it cannot change which
vehicles depart, when, and on which route.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass

from monoenv.files.xml_file import Element
from monoenv.sumo.files.config import Config
from monoenv.sumo.files.inputs import PASSENGERS, VEHICLES, Inputs


@dataclass(frozen=True)
class _Form:
    attributes: re.Pattern[str]
    children: frozenset[str]


def _form(attributes: str, children: str = "") -> _Form:
    return _Form(re.compile("|".join(attributes.split())), frozenset([*children.split(), "param"]))


_VEHICLE = """id type color line personNumber containerNumber speedFactor insertionChecks
    (depart|arrival)(Lane|Pos|PosLat|Speed) arrival routeLength"""
_FORMS = {
    "vType": _form(
        """id vClass length minGap tau probability color guiShape imgFile osgFile width height mass
        emissionClass personCapacity containerCapacity boardingDuration loadingDuration
        accel decel emergencyDecel apparentDecel sigma sigmaStep delta stepping startupDelay
        maxSpeed desiredMaxSpeed speedFactor speedDev impatience actionStepLength carFollowModel
        laneChangeModel latAlignment minGapLat maxSpeedLat lc[A-Z].* jm[A-Z].*"""
    ),
    "route": _form("id edges color probability cost exitTimes routeLength", "stop"),
    "stop": _form(
        """busStop trainStop containerStop chargingStation lane edge startPos endPos friendlyPos
        duration until arrival parking actType tripId line"""
    ),
    "vehicle": _form(f"{_VEHICLE} depart route", "route stop"),
    "trip": _form(f"{_VEHICLE} depart from to via"),
    "flow": _form(
        f"{_VEHICLE} begin end number period vehsPerHour perHour route from to via", "route stop"
    ),
    "interval": _form("id begin end", "flow"),
    "person": _form(".*", "walk stop"),
    "personFlow": _form(".*", "walk stop"),
}
_LIGHTS = "tlLogic WAUT wautJunction"
_MEASURING = """e1Detector inductionLoop instantInductionLoop e2Detector laneAreaDetector e3Detector
    entryExitDetector edgeData laneData routeProbe vTypeProbe timedEvent"""
_PLACES = "busStop trainStop containerStop chargingStation parkingArea taz poly poi location"
_INERT = frozenset(f"{_LIGHTS} {_MEASURING} {_PLACES} metadata walk".split())
_OPTIONS = re.compile(
    r"""(?x) seed | random | threads | thread-rngs | route-steps | step-length | step-method\..*
    | ignore-(route-errors|junction-blocker|accidents) | time-to-(teleport|impatience).*
    | (collision|lanechange|pedestrian|tls\.(actuated|delay_based|yellow))\..* | lateral-resolution
    | default\.(depart.*|speeddev|carfollowmodel|action-step-length|emergencydecel)
    | max-depart-delay | (eager|sloppy|emergency)-insert | waiting-time-memory | no-internal-links
    | routing-algorithm | device\.rerouting\.(adaptation-.*|threads)"""
)
_WORDS_FOR_TIMES = ("triggered", "containerTriggered", "split", "now", "begin")


def _doubts(element: Element, interval: Element | None) -> Iterator[str]:
    """Yield what is unusual in a vehicle, trip or flow whose attributes are all known."""
    for key in ("depart", "begin", "period"):
        if element.get(key) in _WORDS_FOR_TIMES or element.get(key).startswith("exp("):
            yield f'{key}="{element.get(key)}"'
    routes = bool(element.get("route")) + len(element.find("route"))
    ends = [element.get(key) for key in ("from", "to")]
    if routes > 1 or (routes and (any(ends) or element.get("via"))):
        yield "its two ways to give a route"
    if not routes and any(ends) and not all(ends):
        yield "a trip with one end"
    if all(ends) and ends[0] == ends[1] and element.get("arrivalPos"):
        yield "an end that may lie behind its start"
    if not routes and element.find("stop"):
        yield "a stop, which bends its way"
    if element.tag == "flow" and not (element.get("end") or (interval and interval.get("end"))):
        yield "a flow with no end"


def _unknown(element: Element, parent: Element | None) -> Iterator[str]:
    if element.tag == "param":
        if element.get("key").startswith(("has.", "device.")):
            yield f"{element.place} {element.get('key')!r}"
    elif element.tag in _INERT or (element.tag == "stop" and parent and parent.tag in PASSENGERS):
        return
    elif (form := _FORMS.get(element.tag)) and (parent or element.tag != "stop"):
        for key in element.attributes:
            if not form.attributes.fullmatch(key):
                yield f"{element.place}, with its attribute {key!r}"
        for child in element.children:
            yield from _unknown(child, element) if child.tag in form.children else [child.place]
        if element.tag in VEHICLES:
            yield from (f"{element.place}, with {doubt}" for doubt in _doubts(element, parent))
    else:
        yield element.place


def beyond_our_reader(config: Config, inputs: Inputs) -> Iterator[str]:
    """Yield the file, line and name of each thing that only SUMO can turn into vehicles."""
    for element in inputs.elements:
        yield from _unknown(element, None)
    yield from (element.place for element in inputs.unusual)
    if config.scale != 1:
        yield config.places.get("scale", "scale")
    yield from (config.places.get(k, k) for k in config.options if not _OPTIONS.fullmatch(k))
