"""Write SUMO's inputs into a folder, in a form in which they read and write nothing outside it."""

import re
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from monoenv.files.lists import split_list
from monoenv.files.xml_file import Element, read_root, xml_lines
from monoenv.sumo.files.config import INPUT_OPTIONS, Config
from monoenv.sumo.files.inputs import PASSENGERS, READ_THEIR_FILE, VEHICLES, descendants

DEPARTING = (*VEHICLES, *PASSENGERS, "interval")
_LEFT_OUT = ("edgeData", "laneData", "vTypeProbe", "timedEvent", "poly", "poi", "include")
_OUTPUT_PARAMETER = re.compile(r"(.*[.-])?(file|output)|(has|device)\.(vehroute|tripinfo)\..*")
_NAMES_A_FILE = re.compile(r"(.*[.-])?(file|output)")
_UNMEASURED = ("has.tripinfo.device", "device.tripinfo.probability")
_NO_OUTPUT_FILE = (*READ_THEIR_FILE, "rerouter")
_PATHS = ("file", "output", "dest", "imgFile", "osgFile", "edgesFile")
NO_FILES = ("", "NUL", "nul", "/dev/null", "stdout", "stderr", "-")
# SUMO wants each thing defined before it is used, and a user may name files in any order.
_DEFINITIONS = ("vType", "vTypeDistribution", "taz", "busStop", "trainStop", "containerStop")
_DEFINITIONS_NEXT = ("chargingStation", "parkingArea", "route", "routeDistribution")
_ORDER = {tag: k for k, tag in enumerate((*_DEFINITIONS, *_DEFINITIONS_NEXT))}


def _silenced(element: Element) -> Element:
    """Detectors stay, since a signal or a calibrator may use them, but they write nothing."""
    attributes = {
        key: "NUL" if key in ("file", "output") else value
        for key, value in element.attributes.items()
        if ":" not in key and not (key == "file" and element.tag in _NO_OUTPUT_FILE)
    }
    children = [
        _silenced(child)
        for child in element.children
        if child.tag not in _LEFT_OUT
        and not (child.tag == "param" and _OUTPUT_PARAMETER.fullmatch(child.get("key")))
    ]
    return Element(element.tag, attributes, element.path, element.line, children)


def _anchored(element: Element) -> Element:
    """Keep every output, at the place that it has beside the element's own file."""
    attributes = {k: v for k, v in element.attributes.items() if ":" not in k}
    if element.tag in READ_THEIR_FILE:
        attributes.pop("file", None)
    keys = list(_PATHS)
    if element.tag == "param" and _NAMES_A_FILE.fullmatch(element.get("key")):
        keys.append("value")
    for key in keys:
        if attributes.get(key, "NUL") not in NO_FILES:
            attributes[key] = str(Path(element.path).absolute().parent / attributes[key])
    children = [_anchored(c) for c in element.children if c.get("key") not in _UNMEASURED]
    return Element(element.tag, attributes, element.path, element.line, children)


def outputs_of(elements: Iterable[Element]) -> Iterator[Path]:
    """Yield the files that these have SUMO write, if they keep their outputs."""
    for element in descendants(elements):
        keys = ["output", "dest", *["file"] * (element.tag not in _NO_OUTPUT_FILE)]
        if element.tag == "param":
            keys = ["value"] if _NAMES_A_FILE.fullmatch(element.get("key")) else []
        for key in element.attributes.keys() & keys:
            if (name := element.attributes[key]) not in NO_FILES:
                yield Path(element.path).absolute().parent / name


def _write(root: Element, path: Path, outputs: bool = False) -> str:
    with path.open("w", encoding="utf-8") as file:
        file.writelines(xml_lines((_anchored if outputs else _silenced)(root)))
    return path.name


def _rank(element: Element) -> int:
    derived = element.tag == "vType" and element.get("refId")
    return _ORDER.get("vTypeDistribution" if derived else element.tag, len(_ORDER))


def _uses_junctions(elements: Iterable[Element]) -> bool:
    """Whether a trip names a junction as one of its ends."""
    districts, named = set(), set()
    for element in descendants(elements):
        if element.attributes.keys() & {"fromJunction", "toJunction", "viaJunctions"}:
            return True
        if element.tag == "taz":
            districts.add(element.get("id"))
        named |= {element.get("fromTaz"), element.get("toTaz")}
    return bool(named - districts - {""})


def unswitched(elements: Sequence[Element], signals: Collection[str]) -> list[Element]:
    """Leave out what ties these signals to a WAUT, which would switch them to other programs."""
    return [
        replace(element, children=unswitched(element.children, signals))
        if element.tag == "WAUT"
        else element
        for element in elements
        if element.tag != "wautJunction" or element.get("junctionID") not in signals
    ]


def copy_inputs(
    config: Config, elements: Sequence[Element], folder: Path, *, outputs: bool = False
) -> dict[str, str]:
    """Write the network and `elements`, and return the options that run them in `folder`.

    The options hold the configuration's own, but not its begin and end.

    Args:
        outputs: Whether the elements still write their outputs, and do so outside the folder.
    """
    net = read_root(config.net)
    wrapper = replace(net, attributes={})
    departing = [element for element in elements if element.tag in DEPARTING]
    others = sorted((element for element in elements if element.tag not in DEPARTING), key=_rank)
    options = {
        "net-file": _write(net, folder / "net.xml", outputs),
        "additional-files": _write(
            replace(wrapper, tag="additional", children=others), folder / "additional.xml", outputs
        ),
        "route-files": _write(
            replace(wrapper, tag="routes", children=departing), folder / "routes.xml", outputs
        ),
        "route-steps": "0",  # read every route first, so that their order does not matter
        "scale": str(config.scale),
    }
    if _uses_junctions(elements):
        options["junction-taz"] = "true"
    for name, value in config.options.items():
        if name.startswith("astar."):  # tables that only make routing faster
            continue
        if name in INPUT_OPTIONS and name != "phemlight-path":
            roots = enumerate(map(read_root, split_list(value)))
            options[name] = ",".join(_write(root, folder / f"{name}{k}.xml") for k, root in roots)
        else:
            options.setdefault(name, value)
    return options
