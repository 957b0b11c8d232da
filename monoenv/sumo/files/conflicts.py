"""The conflict tables of a SUMO network's junctions, in terms of its signals' movements."""

from collections import defaultdict
from itertools import product

from monoenv.files.xml_file import Element


class Conflicts:
    """Gathers a network's elements as they are read.

    A junction numbers its links lane by lane, and a signal may number them in any other way, give
    one number to several, or span several junctions.
    """

    def __init__(self) -> None:
        self._tables: dict[str, tuple[list[str], dict[int, str]]] = {}
        self._leaving: dict[str, list[Element]] = defaultdict(list)
        self._walking_areas: set[str] = set()
        self._crossings: set[str] = set()

    def add(self, element: Element) -> None:
        if element.tag == "connection":
            self._leaving[f"{element.get('from')}_{element.get('fromLane')}"].append(element)
        elif element.tag == "junction" and element.get("type").startswith("traffic_light"):
            rows = {row.whole("index"): row.get("foes") for row in element.find("request")}
            self._tables[element.text("id")] = element.get("incLanes").split(), rows
        elif element.tag == "edge" and element.get("function") == "walkingarea":
            self._walking_areas.add(element.text("id"))
        elif element.tag == "edge" and element.get("function") == "crossing":
            self._crossings.add(element.text("id"))

    def _has_row(self, link: Element) -> bool:
        if link.get("from") in self._walking_areas:
            return link.get("to") in self._crossings
        return link.get("to") not in self._walking_areas

    def _movements(self, link: Element) -> set[tuple[str, int]]:
        """A link may have a second head: inside the junction, or at a crossing's far end."""
        crossing = link.get("to") in self._crossings
        onward = self._leaving.get(f"{link.get('to')}_0" if crossing else link.get("via"), [])
        return {
            (part.get("tl"), int(part.get(key)))
            for part in (link, *onward)
            for key in ("linkIndex", "linkIndex2")
            if part.get("tl") and part.get(key).isdecimal()
        }

    def foes(self) -> dict[str, dict[int, set[int]]]:
        """Return, for each signal and each movement, those that cross or join its path."""
        foes: dict[str, dict[int, set[int]]] = defaultdict(lambda: defaultdict(set))
        for lanes, rows in self._tables.values():
            links = [k for lane in lanes for k in self._leaving.get(lane, []) if self._has_row(k)]
            movements = list(map(self._movements, links))
            for row, own in enumerate(movements):
                for mark, others in zip(reversed(rows.get(row, "")), movements, strict=False):
                    for (signal, i), (other, j) in product(own, others if mark == "1" else ()):
                        if signal == other and i != j:
                            foes[signal][i].add(j)
                            foes[signal][j].add(i)
        return foes
