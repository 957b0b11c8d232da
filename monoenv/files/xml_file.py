"""Read XML without expanding an entity or fetching anything, and write it again."""

import math
import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field, replace
from xml.sax import SAXParseException
from xml.sax.handler import ContentHandler
from xml.sax.saxutils import quoteattr
from xml.sax.xmlreader import AttributesImpl

from defusedxml import DefusedXmlException
from defusedxml.expatreader import DefusedExpatParser

from monoenv.errors import InputError
from monoenv.files.text import FilePath, decode, read_bytes
from monoenv.limits import MAX_MAGNITUDE, MAX_XML_DEPTH

_DECLARED = re.compile(rb"""\s*<\?xml[^>]*encoding\s*=\s*["']([\w.-]+)["']""")
_NUMBER = re.compile(r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?")
_CHUNK = 1 << 20


@dataclass(frozen=True)
class Element:
    """An XML element that knows where it stands, so that errors can say so."""

    tag: str
    attributes: dict[str, str]
    path: FilePath
    line: int
    children: list["Element"] = field(default_factory=list)
    content: list[str] = field(default_factory=list)

    @property
    def place(self) -> str:
        name = f" {self.attributes['id']!r}" if "id" in self.attributes else ""
        return f"{self.path}, line {self.line}: {self.tag}{name}"

    def error(self, cause: object) -> InputError:
        return InputError(f"{self.place}: {cause}")

    def find(self, tag: str) -> list["Element"]:
        return [child for child in self.children if child.tag == tag]

    def get(self, key: str, default: str = "") -> str:
        return self.attributes.get(key, "").strip() or default

    def text(self, key: str) -> str:
        if not (value := self.get(key)):
            raise self.error(f"the attribute {key!r} is missing")
        return value

    def parse_number(self, key: str, text: str) -> float:
        """Return `text`, all or part of the attribute `key`, as a finite number."""
        value = float(text) if _NUMBER.fullmatch(text) else math.nan
        if not abs(value) <= MAX_MAGNITUDE:
            raise self.error(f"{key} must be a finite number with a decimal point, not {text!r}")
        return value

    def number(self, key: str, default: float | None = None, *, positive: bool = False) -> float:
        """Return an attribute that is a number and not negative."""
        if default is not None and not self.get(key):
            return default
        value = self.parse_number(key, self.text(key))
        if value < (1 / MAX_MAGNITUDE if positive else 0):
            raise self.error(f"{key} must be {'above' if positive else 'at least'} 0, not {value}")
        return value

    def whole(self, key: str) -> int:
        if (value := self.number(key)) != int(value):
            raise self.error(f"{key} must be a whole number, not {value}")
        return int(value)


class _Collector(ContentHandler):
    """Gathers the children of the root, each with all that it holds."""

    def __init__(
        self, path: FilePath, roots: Collection[str] | None, parser: DefusedExpatParser
    ) -> None:
        super().__init__()
        self.path, self.roots, self.parser = path, roots, parser
        self.root: Element | None = None
        self.open: list[Element] = []
        self.finished: list[Element] = []

    def startElement(self, name: str, attrs: AttributesImpl) -> None:
        element = Element(name, dict(attrs.items()), self.path, self.parser.getLineNumber())
        if not self.open and self.roots is not None and name not in self.roots:
            wanted = " or ".join(f"<{root}>" for root in self.roots)
            raise InputError(f"{self.path} starts with <{name}>, and {wanted} is needed here")
        if len(self.open) >= MAX_XML_DEPTH:
            raise element.error(f"elements are nested deeper than the limit of {MAX_XML_DEPTH}")
        self.root = self.root or element
        self.open.append(element)

    def characters(self, content: str) -> None:
        if self.open[-1].content or not content.isspace():
            self.open[-1].content.append(content)

    def endElement(self, name: str) -> None:
        element = self.open.pop()
        if self.open:
            (self.finished if len(self.open) == 1 else self.open[-1].children).append(element)


def _parse(path: FilePath, roots: Collection[str] | None) -> Iterator[_Collector]:
    """Yield the collector after each piece of the file."""
    raw = read_bytes(path)
    declared = match[1].decode() if (match := _DECLARED.match(raw)) else None
    if declared and declared.lower().startswith(("utf-16", "utf-32")):
        declared = None  # the declaration itself was readable as single bytes
    text = decode(raw, path, declared).lstrip()
    parser = DefusedExpatParser(forbid_dtd=False, forbid_entities=True, forbid_external=True)
    collector = _Collector(path, roots, parser)
    parser.setContentHandler(collector)
    try:
        for start in range(0, len(text) + 1, _CHUNK):
            parser.feed(text[start : start + _CHUNK])
            yield collector
        parser.close()
        yield collector
    except SAXParseException as error:
        cause = error.getMessage()
        if cause.startswith(("no element found", "unclosed")):
            cause += "; the file is empty or cut off"
        raise InputError(f"{path}, line {error.getLineNumber()}: not valid XML: {cause}") from None
    except DefusedXmlException:
        raise InputError(
            f"{path}, line {parser.getLineNumber()}: XML entities and outside definitions are "
            "never expanded; remove the DOCTYPE and write the values out"
        ) from None


def read_xml(path: FilePath, roots: Collection[str] | None) -> Iterator[Element]:
    """Yield the children of a file's root, which must be one of `roots` if they are given."""
    for collector in _parse(path, roots):
        yield from collector.finished
        collector.finished.clear()


def root_of(path: FilePath) -> str:
    """Return the name of a file's root element."""
    return next(collector.root.tag for collector in _parse(path, None) if collector.root)


def read_root(path: FilePath) -> Element:
    """Return a file's root element, with all that it holds."""
    *_, collector = _parse(path, None)
    assert collector.root is not None
    return replace(collector.root, children=collector.finished)


def xml_lines(element: Element) -> Iterator[str]:
    """Yield the text of an element's tags and attributes."""
    attributes = "".join(f" {key}={quoteattr(text)}" for key, text in element.attributes.items())
    yield f"<{element.tag}{attributes}{'' if element.children else '/'}>\n"
    if element.children:
        for child in element.children:
            yield from xml_lines(child)
        yield f"</{element.tag}>\n"
