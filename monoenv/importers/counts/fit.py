"""How well a run of SUMO meets the counts, and where the counts contradict each other."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from monoenv.files.xml_file import read_xml
from monoenv.importers.counts.clock import clock_text
from monoenv.importers.counts.routes import Uncounted
from monoenv.importers.counts.sheet import Count
from monoenv.scenario.streets import Route
from monoenv.sumo.run.process import call_sumo

GOOD_GEH = 5.0


def geh(simulated: float, counted: float) -> float:
    """Return the GEH statistic of two flows, in vehicles an hour.

    >>> round(geh(600, 500), 2)
    4.26
    """
    total = simulated + counted
    return math.sqrt(2 * (simulated - counted) ** 2 / total) if total else 0.0


@dataclass(frozen=True)
class Fit:
    """One turn's vehicles an hour, over the time for which it was counted."""

    source: str
    target: str
    column: str
    counted: float
    simulated: float
    geh: float


def by_turn(counts: Sequence[Count]) -> dict[Route, list[Count]]:
    found = defaultdict(list)
    for count in counts:
        found[count.roads].append(count)
    return found


def fit_in_sumo(counts: Sequence[Count], config: Path) -> list[Fit]:
    """Run the city under its own programs, and count each turn where it begins."""
    output = {"vehroute-output": "driven.xml", "vehroute-output.exit-times": "true"}
    output["vehroute-output.write-unfinished"] = "true"
    call_sumo({"configuration-file": config.name, **output}, config.parent)
    turns, passed = by_turn(counts), defaultdict[Route, int](int)
    sizes = set(map(len, turns))
    for vehicle in read_xml(config.with_name("driven.xml"), None):
        for route in vehicle.find("route"):
            roads = tuple(route.text("edges").split())
            for k, time in enumerate(map(float, route.get("exitTimes").split())):
                for turn in {roads[k : k + size] for size in sizes} & turns.keys():
                    passed[turn] += any(own.begin <= time < own.end for own in turns[turn])
    fits = []
    for turn, own in turns.items():
        hours = sum(count.end - count.begin for count in own) / 3600
        flows = sum(count.vehicles for count in own) / hours, passed[turn] / hours
        fits.append(Fit(turn[0], turn[-1], own[0].column, *flows, geh(*flows)))
    return fits


def _within(counts: Sequence[Count], begin: float, end: float) -> float:
    shared = (max(min(k.end, end) - max(k.begin, begin), 0) / (k.end - k.begin) for k in counts)
    return sum(share * count.vehicles for share, count in zip(shared, counts, strict=True))


def contradictions(counts: Sequence[Count], uncounted: Uncounted) -> Iterator[str]:
    """Yield a sentence for each road with no side street, whose two ends were counted apart."""
    into, out_of = defaultdict[str, list[Count]](list), defaultdict[str, list[Count]](list)
    for count in counts:
        into[count.roads[-1]].append(count)
        out_of[count.roads[0]].append(count)
    for first, entered in into.items():
        way = [first]
        while (
            len(onward := uncounted.onward[way[-1]]) == 1
            and len(uncounted.backward[onward[0]]) == 1
        ):
            if onward[0] in way:
                break
            way.append(onward[0])
        if not (left := out_of.get(way[-1])):
            continue
        spans = [(a.begin, a.end) for a in entered if any(b.begin <= a.begin < b.end for b in left)]
        spans = sorted(set(spans))
        if not spans:
            continue
        hours = sum(end - begin for begin, end in spans) / 3600
        flows = [sum(_within(own, *span) for span in spans) / hours for own in (entered, left)]
        if geh(*flows) >= GOOD_GEH:
            yield (
                f"From {clock_text(spans[0][0])} to {clock_text(spans[-1][1])}, {flows[0]:,.0f} "
                f"vehicles an hour turn into {first} ({entered[0].place}), but {flows[1]:,.0f} "
                f"leave {way[-1]} ({left[0].place}), with no side street between. The difference "
                "starts or ends there."
            )
