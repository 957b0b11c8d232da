"""Fixed-time plans from SUMO's tools: Webster's cycle and splits, and offsets for green waves.

The tools take one length for every yellow, mistake a walkers' clearance for a stage, and need an
index for each connection. So they get a network that holds only what they may change, and we take
nothing from them but the lengths of greens and the offsets.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import accumulate, pairwise
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Self
from xml.etree import ElementTree
from xml.sax.saxutils import quoteattr

from monoenv.files.xml_file import read_xml
from monoenv.scenario.streets import Route
from monoenv.signals.states import Phase, greens
from monoenv.sumo.run.tools import call_tool

_HOUR = 3600
_AS_GREEN = str.maketrans("Oo", "Gg")


@dataclass(frozen=True)
class Cycle:
    """A signal's phases, of which the first starts `offset` seconds into the common cycle, if any.

    Attributes:
        least: The fewest seconds of each phase whose length may change, by its position.
        walkers: The movements that no road vehicle makes.
    """

    phases: tuple[Phase, ...]
    least: Mapping[int, int]
    walkers: tuple[int, ...] = ()
    offset: float | None = None

    @property
    def seconds(self) -> float:
        return round(sum(seconds for _, seconds in self.phases), 3)

    @property
    def lost(self) -> float:
        """The seconds of the phases that keep their length."""
        return round(sum(t for k, (_, t) in enumerate(self.phases) if k not in self.least), 3)

    def without_brief(self, seconds: float) -> Self:
        """Let the stages of fewer seconds keep their length, unless all are so brief."""
        own = self.with_greens([self.phases[k][1] for k in self.least])
        least = {k: low for k, low in self.least.items() if self.phases[k][1] >= seconds}
        return replace(own, least=least or self.least)

    def with_greens(self, wanted: Sequence[float], seconds: float | None = None) -> Self:
        """Raise each green to its least. To last `seconds`, scale what they have beyond that."""
        spare = [max(t - low, 0.0) for t, low in zip(wanted, self.least.values(), strict=True)]
        if seconds is not None:
            room = round(seconds - self.lost - sum(self.least.values()), 3)
            sums = list(accumulate(spare if any(spare) else [1.0] * len(spare)))
            ends = [min(round(room * part / sums[-1]), room) for part in sums[:-1]]
            spare = [end - start for start, end in pairwise([0, *ends, room])]
        new = {k: low + more for (k, low), more in zip(self.least.items(), spare, strict=True)}
        phases = ((state, new.get(k, own)) for k, (state, own) in enumerate(self.phases))
        return replace(self, phases=tuple(phases))


def _write_net(
    net: bytes, cycles: Mapping[str, Cycle], path: Path, *, whole: bool
) -> set[tuple[str, str]]:
    """Write a network with these signals alone, and return the turns that they hold up.

    Args:
        whole: Whether to write all phases, or only those whose length may change.
    """
    root = ElementTree.fromstring(net)
    root[:] = [element for element in root if element.tag != "tlLogic"]
    held: dict[str, set[int]] = {}
    for name, cycle in cycles.items():
        lit = [set(greens(state)) for state, _ in cycle.phases]
        held[name] = set.union(*lit) - set.intersection(*lit) - set(cycle.walkers)
    movements: dict[str, list[int]] = defaultdict(list)
    turns = set()
    for link in sorted(root.iter("connection"), key=lambda link: link.attrib["from"]):
        name, index = link.attrib.pop("tl", ""), int(link.attrib.pop("linkIndex", -1))
        if index in held.get(name, ()) and not link.attrib["from"].startswith(":"):
            link.attrib |= {"tl": name, "linkIndex": str(len(movements[name]))}
            movements[name].append(index)
            turns.add((link.attrib["from"], link.attrib["to"]))
    for name, indices in movements.items():
        logic = ElementTree.SubElement(root, "tlLogic", id=name, type="static", programID="0")
        logic.set("offset", "0")
        for k, (state, seconds) in enumerate(cycles[name].phases):
            if whole or k in cycles[name].least:
                shown = "".join(state[i] for i in indices).translate(_AS_GREEN)
                shown = shown if "G" in shown else shown.replace("g", "G")
                ElementTree.SubElement(logic, "phase", duration=str(round(seconds)), state=shown)
    path.write_bytes(ElementTree.tostring(root))
    return turns


def _write_routes(routes: Iterable[tuple[Route, int]], path: Path) -> None:
    """The tools count the vehicles of one hour, and scale them up unless it ends with one."""
    with path.open("w", encoding="utf-8") as file:
        file.write("<routes>\n")
        for route, vehicles in routes:
            start = f'<vehicle id="v" type="car" depart="{_HOUR - 1}">'
            file.write(
                f"{start}\n<route edges={quoteattr(' '.join(route))}/>\n</vehicle>\n" * vehicles
            )
        file.write("</routes>\n")


@dataclass(frozen=True)
class _Tools:
    net: bytes
    routes: Mapping[Route, int]
    folder: Path

    def greens(
        self, cycles: Mapping[str, Cycle], options: Mapping[str, float]
    ) -> dict[str, list[float]]:
        """Return those of the signals with traffic. A call takes one time for all changes."""
        found = {}
        for lost in sorted({round(cycle.lost) for cycle in cycles.values()}):
            alike = {name: cycle for name, cycle in cycles.items() if round(cycle.lost) == lost}
            held = _write_net(self.net, alike, self.folder / "net.xml", whole=False)
            turns = ((turn, n) for route, n in self.routes.items() for turn in pairwise(route))
            _write_routes(((turn, n) for turn, n in turns if turn in held), self.folder / "rou.xml")
            files = {"net-file": "net.xml", "route-files": "rou.xml", "begin": 0}
            changes = {"yellow-time": 0, "all-red": lost, "min-green": 0}
            output = call_tool(
                "tlsCycleAdaptation.py", {**files, **changes, **options}, self.folder
            )
            for logic in read_xml(output, None):
                found[logic.text("id")] = [p.number("duration") for p in logic.find("phase")]
        return found

    def offsets(self, cycles: Mapping[str, Cycle], speed_factor: float) -> dict[str, float]:
        _write_net(self.net, cycles, self.folder / "net.xml", whole=True)
        _write_routes(self.routes.items(), self.folder / "rou.xml")
        options = {"net-file": "net.xml", "route-file": "rou.xml", "speed-factor": speed_factor}
        logics = read_xml(call_tool("tlsCoordinator.py", options, self.folder), None)
        return {own.text("id"): own.parse_number("offset", own.text("offset")) for own in logics}


def plan_cycles(
    net: bytes,
    cycles: Mapping[str, Cycle],
    routes: Mapping[Route, int],
    hours: float,
    settings: Mapping[str, float],
    *,
    coordinated: bool,
) -> dict[str, Cycle]:
    """Return a new cycle for each signal whose stages have traffic.

    Args:
        routes: The vehicles that take each in so many `hours`.
        settings: By the tools' names. `lost-time` is a stage's, beyond the time of its change.
    """
    options = {key: settings[key] for key in ("lost-time", "min-cycle", "max-cycle")}
    options["saturation-headway"] = settings["saturation-headway"] / hours  # as the flows count
    cycles = {k: own.without_brief(settings["green-filter-time"]) for k, own in cycles.items()}
    with TemporaryDirectory(prefix="monoenv-") as folder:
        tools = _Tools(net, routes, Path(folder))
        plans = {k: cycles[k].with_greens(own) for k, own in tools.greens(cycles, options).items()}
        if not coordinated or len(plans) < 2:
            return plans
        common = max(plan.seconds for plan in plans.values())
        options |= dict.fromkeys(("min-cycle", "max-cycle"), round(common))
        wanted = tools.greens(plans, options)
        plans = {name: plan.with_greens(wanted[name], common) for name, plan in plans.items()}
        offsets = tools.offsets(plans, settings["speed-factor"])
    return {k: replace(plan, offset=round(offsets.get(k, 0)) % common) for k, plan in plans.items()}
