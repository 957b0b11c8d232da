"""What a SUMO vehicle type means for a queue."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

from monoenv.errors import unknown
from monoenv.files.xml_file import Element
from monoenv.scenario.streets import class_named
from monoenv.sumo.files.inputs import descendants
from monoenv.sumo.files.net import ROAD_CLASSES

_OFF_ROAD = frozenset(
    {"pedestrian", "bicycle", "scooter", "wheelchair", "ship", "aircraft", "drone", "container"}
    | {"tram", "subway", "cable_car", "rail", "rail_urban", "rail_electric", "rail_fast"}
)
CLASSES = ROAD_CLASSES | _OFF_ROAD
_LENGTHS = {"bus": 12.0, "coach": 14.0, "truck": 7.1, "trailer": 16.5, "delivery": 6.5}
_LENGTHS |= {"emergency": 6.5, "motorcycle": 2.2, "moped": 2.1}
_BUILT_IN = {"VEH": "passenger", "TAXI": "taxi", "BIKE": "bicycle", "RAIL": "rail"}
_BUILT_IN |= {"PED": "pedestrian", "CONTAINER": "container"}


@dataclass(frozen=True)
class VehicleType:
    """A vehicle takes `spacing` metres in a queue, and follows another by `headway` seconds."""

    vehicle_class: str
    spacing: float = 7.5
    headway: float = 1.0

    @property
    def on_road(self) -> bool:
        return self.vehicle_class not in _OFF_ROAD


def _type(element: Element) -> VehicleType:
    name = element.get("vClass", "passenger")
    if class_named(name) not in CLASSES:
        raise element.error(unknown("vClass", name, sorted(CLASSES)))
    length = element.number("length", _LENGTHS.get(name, 5.0), positive=True)
    return VehicleType(name, length + element.number("minGap", 2.5), element.number("tau", 1.0))


def read_types(elements: Iterable[Element]) -> dict[str, VehicleType]:
    """Return SUMO's own types, and those defined anywhere in `elements`."""
    given: dict[str, Element] = {}
    for element in descendants(elements):
        if element.tag == "vType" and element.get("id"):
            base = given.get(element.get("refId"), element)
            nested = [c for c in element.children if c.tag.startswith("carFollowing-")]
            merged = {k: v for part in (base, element, *nested) for k, v in part.attributes.items()}
            given[element.get("id")] = replace(element, attributes=merged)
    built_in = {f"DEFAULT_{key}TYPE": VehicleType(name) for key, name in _BUILT_IN.items()}
    return built_in | {name: _type(element) for name, element in given.items()}
