"""A scenario from three CSV tables: links, movements and demand."""

import math
import re
from collections import defaultdict
from collections.abc import Collection
from dataclasses import replace
from fractions import Fraction
from typing import Any

import numpy as np

from monoenv.errors import InputError, located, unknown
from monoenv.files.table import Columns, CsvTable, Row, read_table
from monoenv.files.text import FilePath
from monoenv.importers.arrivals import WINDOW_SECONDS, EntryDemand, bound_arrivals, empty_recording
from monoenv.importers.simulators import name_from
from monoenv.numeric import amount, exact
from monoenv.scenario import Scenario
from monoenv.systems import Junction, Link, Meter, Movement, TrafficNetwork

_LINKS = Columns(
    required=("id", "max_outflow", "capacity"),
    optional=("kind", "junction", "phases", "meter"),
    numbers=("max_outflow", "capacity"),
    aliases={"link": "id", "phase": "phases"},
)
_MOVEMENTS = Columns(
    required=("source", "target", "turn_ratio"),
    optional=("capacity_ratio",),
    numbers=("turn_ratio", "capacity_ratio"),
    aliases={"from": "source", "to": "target"},
)
_DEMAND = Columns(
    required=("link",),
    optional=("demand", "begin", "end", "vehicles"),
    numbers=("demand", "begin", "end", "vehicles"),
    aliases={"id": "link", "demand_bound": "demand"},
)


def _link_in(row: Row, column: str, links: Collection[str]) -> str:
    if (name := row.text(column)) not in links:
        raise row.error(unknown("link", name, links))
    return name


def _spelt_once(row: Row, what: str, name: str, earlier: Collection[str]) -> str:
    """Junctions and phases are made by naming them, so "ns" beside "NS" would make another."""
    for other in () if name in earlier else earlier:
        if other.casefold() == name.casefold():
            raise row.error(f"is the {what} {name!r} the same as {other!r} above? Spell them alike")
    return name


def _links(table: CsvTable) -> tuple[dict[str, Link], list[Junction], list[Meter]]:
    links: dict[str, Link] = {}
    phases: dict[str, dict[str, tuple[str, ...]]] = defaultdict(dict)
    meters = []
    for row in table.rows:
        if (name := row.text("id")) in links:
            raise row.error(f"the link {name!r} is given twice")
        kind: Any = row.get("kind").lower().replace("ized", "ised")
        kind = kind or ("ramp" if row.get("meter") else "road")
        with located(row.place):
            links[name] = Link(name, row.number("max_outflow"), row.number("capacity"), kind)
            if (kind == "ramp") != bool(row.get("meter")):
                raise InputError(f"link {name!r}: a ramp needs a meter, and no other kind has one")
            if kind == "ramp":
                meters.append(Meter(row.get("meter"), name))
        greens = re.findall(r"[^\s,;|]+", row.get("phases"))
        if kind == "road" and not (greens and row.get("junction")):
            raise row.error(
                f"link {name!r} is a signalled road but is in no phase: "
                "give its junction and phases, or the kind 'unsignalised'"
            )
        if kind != "road" and greens:
            raise row.error(f"link {name!r} has phases, so its kind must be 'road', not {kind!r}")
        for phase in dict.fromkeys(greens):
            served = phases[_spelt_once(row, "junction", row.get("junction"), phases)]
            served[phase] = (*served.get(_spelt_once(row, "phase", phase, served), ()), name)
    return links, [Junction(name, served) for name, served in phases.items()], meters


def _movements(table: CsvTable, links: Collection[str]) -> list[Movement]:
    movements: dict[tuple[str, str], Movement] = {}
    total: dict[str, Fraction] = defaultdict(Fraction)
    for row in table.rows:
        source, target = (_link_in(row, column, links) for column in ("source", "target"))
        if (source, target) in movements:
            raise row.error(f"the movement {source!r} -> {target!r} is given twice")
        ratios = row.number("turn_ratio", share=True), row.number("capacity_ratio", 1.0, share=True)
        with located(row.place):
            movements[source, target] = Movement(source, target, *ratios)
        total[source] += exact(ratios[0])
        if total[source] > 1:
            raise row.error(
                f"link {source!r}: its turn ratios add up to {float(total[source])}, more than 1"
            )
    return list(movements.values())


def _bounds(table: CsvTable, links: Collection[str]) -> dict[str, float]:
    bounds = {}
    for row in table.rows:
        if (name := _link_in(row, "link", links)) in bounds:
            raise row.error(f"the link {name!r} is given twice")
        bounds[name] = row.number("demand")
    return bounds


def _counts(table: CsvTable, links: Collection[str], step: float, window: float) -> EntryDemand:
    """Spread each count evenly from its begin to its end."""
    spans: dict[str, list[tuple[float, float, int, Row]]] = defaultdict(list)
    for k, row in enumerate(table.rows):
        begin, end = row.number("begin"), row.number("end")
        if end <= begin:
            raise row.error(f"the end, {end:g}, must come after the begin, {begin:g}")
        spans[_link_in(row, "link", links)].append((begin, end, k, row))
    first = min((span[0] for listed in spans.values() for span in listed), default=0.0)
    last = max((span[1] for listed in spans.values() for span in listed), default=0.0)
    counts = empty_recording(len(spans), math.ceil((last - first) / step))
    clock = first + step * np.arange(len(counts) + 1)
    for column, (name, listed) in zip(counts.T, spans.items(), strict=True):
        times, totals = [first], [0.0]
        for begin, end, _, row in sorted(listed):
            if begin < times[-1]:
                raise row.error(f"this count of {name!r} overlaps another")
            times += [begin, end]
            totals += [totals[-1], totals[-1] + row.number("vehicles")]
        column[:] = np.diff(np.interp(clock, times, totals).round(6)).round(6)
    return bound_arrivals(dict(zip(spans, counts.T, strict=True)), step, window)


def import_csv(
    links: FilePath,
    movements: FilePath,
    demand: FilePath,
    *,
    name: str | None = None,
    step: float | None = None,
    window: float = WINDOW_SECONDS,
    encoding: str | None = None,
) -> Scenario:
    """Return the scenario for three tables. `source["notes"]` says what was assumed.

    Args:
        step: The seconds in a step; needed if the demand table holds counts.
        window: For counts, the seconds over which an entry's busiest rate is taken.
        encoding: The code page of tables that are not in UTF-8 or UTF-16.
    """
    shapes = ((links, _LINKS), (movements, _MOVEMENTS), (demand, _DEMAND))
    tables = [read_table(path, columns, encoding) for path, columns in shapes]
    with located(links):
        by_id, junctions, meters = _links(tables[0])
        network = TrafficNetwork(tuple(by_id.values()), (), tuple(junctions), tuple(meters))
    network = replace(network, movements=tuple(_movements(tables[1], by_id)))
    notes = [f"Left out: the column {name!r}." for table in tables for name in table.ignored]
    if not network.movements:
        notes.append("There are no movements, so all traffic exits at the end of its first link.")
    scenario = Scenario(
        name or name_from(links), network, "G congestion_free", {}, step_seconds=step
    )
    with located(demand):
        given = tables[2].columns.intersection(_DEMAND.optional)
        if not tables[2].rows:
            raise InputError("the table has no rows")
        if given == {"demand"}:
            source = {"notes": notes} if notes else {}
            return replace(scenario.with_demand(bounds=_bounds(tables[2], by_id)), source=source)
        if given != {"begin", "end", "vehicles"}:
            raise InputError("beside link, give the column demand, or else begin, end and vehicles")
        if step is None:
            raise InputError("counts over time need the seconds in a step: give --step")
        arrivals = _counts(tables[2], by_id, step, amount(window, "window", positive=True))
    return replace(
        scenario.with_demand(bounds=arrivals.rates),
        demand="recorded",
        episode_steps=arrivals.steps,
        recorded={key: tuple(row) for key, row in arrivals.recorded.items()},
        source={**arrivals.figures, "notes": notes + arrivals.notes},
    )
