"""The elements of SUMO's route and additional files, with what they include."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from monoenv.errors import InputError, unknown
from monoenv.files.lists import listed
from monoenv.files.text import FilePath
from monoenv.files.xml_file import Element, read_root
from monoenv.limits import MAX_INCLUDES
from monoenv.sumo.files.config import read_config

ROOTS = ("routes", "additional", "trips", "flows", "add", "tazs", "tlLogics")
VEHICLES = ("vehicle", "trip", "flow")
PERSONS = ("person", "personFlow")
PASSENGERS = (*PERSONS, "container", "containerFlow")

READ_THEIR_FILE = ("calibrator", "variableSpeedSign")
_MAX_NESTING = 20


@dataclass
class Inputs:
    """The top-level elements of some files, each include replaced by what it names.

    Attributes:
        paths: Every file that was read.
        unusual: The includes, and the root elements of other names than `ROOTS`.
    """

    elements: list[Element] = field(default_factory=list)
    paths: list[Path] = field(default_factory=list)
    unusual: list[Element] = field(default_factory=list)

    def read(self, path: Path, parents: tuple[Path, ...]) -> list[Element]:
        root = read_root(path)
        self.paths.append(path)
        if root.tag == "net" or root.tag.lower().endswith("configuration"):
            raise InputError(
                f"{path} starts with <{root.tag}>, and a route or additional file is needed here. "
                "Name one network or configuration, before the other files"
            )
        if root.tag not in ROOTS:
            self.unusual.append(root)
        stands_alone = root.tag not in ROOTS and root.attributes.keys() & {"id", "begin", "time"}
        return self._expanded([root] if stands_alone else root.children, (*parents, path.resolve()))

    def _included(self, element: Element, key: str, parents: tuple[Path, ...]) -> list[Element]:
        path = Path(element.path).parent / element.text(key)
        self.unusual.append(element)
        try:
            if len(parents) > _MAX_NESTING or len(self.paths) > MAX_INCLUDES:
                raise InputError(f"the limit is {MAX_INCLUDES:,} files, {_MAX_NESTING} deep")
            if not path.is_file():
                raise InputError(f"there is no file {path}")
            if path.resolve() in parents:
                raise InputError(f"{path} includes itself")
        except (InputError, OSError) as error:
            raise element.error(error) from None
        return self.read(path, parents)

    def _expanded(self, elements: list[Element], parents: tuple[Path, ...]) -> list[Element]:
        result = []
        for element in elements:
            if element.tag == "include":
                result += self._included(element, "href", parents)
                continue
            children = self._expanded(element.children, parents)
            if element.tag in READ_THEIR_FILE and element.get("file"):
                for inner in self._included(element, "file", parents):
                    children += inner.children if inner.tag == element.tag else [inner]
            element.children[:] = children
            result.append(element)
        return result


def descendants(elements: Iterable[Element]) -> Iterator[Element]:
    """Yield the elements and all that they hold."""
    for element in elements:
        yield element
        yield from descendants(element.children)


def vehicles_in(elements: Iterable[Element]) -> Iterator[tuple[Element, Element | None]]:
    """Yield each vehicle, trip and flow, with the interval that it stands in."""
    for element in elements:
        if element.tag in VEHICLES:
            yield element, None
        elif element.tag == "interval":
            yield from ((flow, element) for flow in element.find("flow"))


def read_inputs(files: Iterable[Path]) -> Inputs:
    inputs = Inputs()
    for path in files:
        inputs.elements += inputs.read(path, ())
    for element in inputs.elements:
        # SUMO skips a misspelt element in silence.
        if element.tag not in (*VEHICLES, *PASSENGERS) and (
            element.get("depart")
            or (element.tag.lower().removesuffix("s") in VEHICLES and element.attributes)
        ):
            raise element.error(unknown("element", element.tag, VEHICLES))
    return inputs


def files_of(given: Sequence[FilePath]) -> list[Path]:
    """Return every file that a `.sumocfg`, or a network and its other files, leads to."""
    config = read_config(given)
    return [*listed(given), config.net, *read_inputs(config.files).paths]
