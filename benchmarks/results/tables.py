"""Results as tables of text, which the terminal, the report and the Markdown file share."""

import csv
import io
import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from benchmarks.results.comparisons import apart, caption, comparable, ranked_rows
from benchmarks.results.results import REFERENCES, Data

_NOTHING = "–"


@dataclass(frozen=True)
class Table:
    """Cells of text. The first column names the policy."""

    headings: list[str]
    cells: list[list[str]]


def rows_under(results: Data, demand: str) -> list[Data]:
    """Return the rows that met every episode of one demand, the least delay first."""
    rows = (row for row in ranked_rows(results) if row["demand"] == demand)
    return sorted(rows, key=lambda row: row["delay"])


def demand_title(results: Data, demand: str) -> str:
    keywords = results["experiment"]["demands"][demand]
    if keywords["demand"] == "sumo":
        return f"In SUMO, at {keywords.get('demand_factor', 1):g} × the city's demand"
    if factor := keywords.get("demand_factor"):
        return f"Past the bound ({factor:g} × {keywords['demand']} demand): no guarantee applies"
    if keywords["demand"] == "max":
        return "Demand at its bound"
    return f"The scenario's own demand ({demand})"


def _where(results: Data, demand: str) -> str:
    keywords = results["experiment"]["demands"][demand]
    return " past bound" if "demand_factor" in keywords else " at bound" * (demand == "max")


def _figure(value: float) -> str:
    digits = 0 if abs(value) >= 1000 else 1 if abs(value) >= 10 else 2 if abs(value) >= 1 else 3
    return f"{round(value, digits) + 0.0:,.{digits}f}"


def _share(value: float) -> str:
    return "0" if not value else "<0.1%" if value < 0.001 else f"{value:.1%}"


def _duration(seconds: float) -> str:
    return f"{seconds * 1e6:.0f} µs" if seconds < 1e-3 else f"{_figure(seconds * 1e3)} ms"


def delay_cell(row: Data, *, interval: bool = True) -> str:
    ends = row["delay_interval"] if interval else None
    return _figure(row["delay"]) + (f" [{_figure(ends[0])}, {_figure(ends[1])}]" if ends else "")


def _change(row: Data, reference: str, *, interval: bool = True) -> str:
    found = row["versus"].get(reference)
    if found is None or row["policy"] == reference:
        return _NOTHING
    ends = found["interval"] if interval else None
    span = f" [{100 * ends[0]:+.1f}, {100 * ends[1]:+.1f}]" if ends else ""
    return f"{found['change']:+.1%}{span}"


def violations_cell(row: Data) -> str:
    return _share(row["violations"] / row["steps"])


def _training_violations(row: Data) -> str:
    return _NOTHING if row["training_violations"] is None else f"{row['training_violations']:,}"


def _references(results: Data) -> list[str]:
    return [name for name in REFERENCES if any(name in row["versus"] for row in results["rows"])]


def _maybe(row: Data, key: str, written: Callable[[float], str]) -> str:
    return _NOTHING if row[key] is None else written(row[key])


def _mean_cell(row: Data, *, interval: bool) -> str:
    ends = row["delay_mean_low"] is not None and [row["delay_mean_low"], row["delay_mean_high"]]
    return delay_cell({"delay": row["delay_mean"], "delay_interval": ends}, interval=interval)


def _in_sumo(results: Data, rows: list[Data], *, whole: bool, intervals: bool = True) -> Table:
    columns: dict[str, Callable[[Data], str]] = {
        "Policy": lambda row: row["policy"],
        "Median delay, s": partial(delay_cell, interval=intervals),
        "Mean delay, s": partial(_mean_cell, interval=intervals),
        "Standing vehicles": lambda row: _figure(row["waiting"]),
        "Gridlocked runs": lambda row: f"{row['gridlocked']} of {row['runs']}",
        "Longest red, s": lambda row: f"{row['longest_red']:,.0f}",
        "Signal faults": lambda row: (
            _NOTHING if row["exceeded"] is None else f"{row['signal_faults']:,}"
        ),
        "Training CPU, s": partial(_maybe, key="training_cpu_seconds", written="{:,.0f}".format),
    }
    if whole:
        columns |= {f"vs {name}": partial(_change, reference=name) for name in _references(results)}
        columns |= {
            "Teleports a run": lambda row: f"{row['teleports']:.1f}",
            "Lights overridden": lambda row: _share(row["lights_overridden"]),
            "Inside the set": partial(_maybe, key="inside", written=_share),
            "Over the model's bound": partial(_maybe, key="exceeded", written=_share),
        }
    return Table(list(columns), [[cell(row) for cell in columns.values()] for row in rows])


def _published(results: Data) -> list[tuple[str, Table]]:
    figures = results["experiment"].get("sumo", {}).get("published", {})
    cells = [[name, f"{value:g}"] for name, value in figures.items()]
    return [("Published by others, and not rerun here.", Table(["Source", "Delay, s"], cells))]


def _leaderboard(results: Data, rows: list[Data]) -> Table:
    if "sumo" in results["experiment"]:
        return _in_sumo(results, rows, whole=True)
    columns: dict[str, Callable[[Data], str]] = {
        "Policy": lambda row: row["policy"],
        "Proof": lambda row: "yes" if row["guaranteed"] else "no",
        "Delay": delay_cell,
        **{f"vs {name}": partial(_change, reference=name) for name in _references(results)},
        "Violating steps": violations_cell,
        "Violations in training": _training_violations,
        "Throughput": lambda row: _figure(row["throughput"]),
        "Least robustness": lambda row: _figure(row["least_robustness"]),
        "Mean robustness": lambda row: _figure(row["mean_robustness"]),
        "Steps overridden": lambda row: _share(row["steps_overridden"]),
        "Lights overridden": lambda row: _share(row["lights_overridden"]),
        "Switches a step": lambda row: f"{row['switches']:.2f}",
        "Time a decision": lambda row: _duration(row["decision_seconds"]),
        "Episodes": lambda row: (
            f"{row['episodes']}" + f" × {row['training_seeds']}" * (row["training_seeds"] > 1)
        ),
    }
    if not any(row["throughput"] for row in rows):  # only traffic has one
        del columns["Throughput"]
    return Table(list(columns), [[cell(row) for cell in columns.values()] for row in rows])


def leaderboards(results: Data, demand: str) -> list[tuple[str, Table]]:
    """Return every measure under one demand, in a captioned table for each set of episodes."""
    parts = [("", rows_under(results, demand))] + [
        (caption(results, [part]), part["rows"])
        for part in apart(results)
        if part["demand"] == demand
    ]
    return [(text, _leaderboard(results, rows)) for text, rows in parts if rows]


def summaries(results: Data, *, intervals: bool = True) -> list[tuple[str, Table]]:
    """Return the main measures under all demands, in a captioned table for each set of episodes."""
    tables = ((text, _summary(results, rows, intervals)) for text, rows in comparable(results))
    return [(text, table) for text, table in (*tables, *_published(results)) if table.cells]


def _summary(results: Data, rows: list[Data], intervals: bool) -> Table:
    first, *others = results["experiment"]["demands"]
    if "sumo" in results["experiment"]:
        own = sorted((row for row in rows if row["demand"] == first), key=lambda row: row["delay"])
        return _in_sumo(results, own, whole=False, intervals=intervals)
    found = {(row["policy"], row["demand"]): row for row in rows}
    reference, where = _references(results)[:1], _where(results, first)
    headings = ["Policy", f"Delay{where}", *(f"vs {name}" for name in reference)]
    headings.append(f"Violating steps{where}")
    for demand in others:
        headings += [f"{what}{_where(results, demand)}" for what in ("Delay", "Violating steps")]
    cells = []
    for row in sorted((row for row in rows if row["demand"] == first), key=lambda r: r["delay"]):
        line = [row["policy"], delay_cell(row, interval=intervals)]
        line += [
            *(_change(row, name, interval=intervals) for name in reference),
            violations_cell(row),
        ]
        for demand in others:
            other = found.get((row["policy"], demand))
            line += (
                [delay_cell(other, interval=False), violations_cell(other)]
                if other
                else [_NOTHING] * 2
            )
        cells.append([*line, _training_violations(row)])
    return Table([*headings, "Violations in training"], cells)


def _escaped(text: str) -> str:
    return re.sub(r"([\\`*_|<>\[\]&~$])", r"\\\1", text)


def markdown(table: Table) -> str:
    def line(cells: list[str]) -> str:
        return f"| {' | '.join([_escaped(cells[0]), *cells[1:]])} |\n"

    rule = "|---" + "|--:" * (len(table.headings) - 1) + "|\n"
    return line(table.headings) + rule + "".join(map(line, table.cells))


def markdown_text(results: Data) -> str:
    sections = {"Summary": summaries(results)} | {
        demand_title(results, demand): leaderboards(results, demand)
        for demand in results["experiment"]["demands"]
    }
    blocks = [f"{_escaped(note)}\n" for note in results["notes"]]
    for title, tables in sections.items():
        blocks.append(f"## {title}\n")
        for text, table in tables:
            blocks += [f"{_escaped(text)}\n"] * bool(text) + [markdown(table)]
    return "\n".join(blocks)


def _flat(row: Data) -> Data:
    flat = {key: value for key, value in row.items() if key not in ("delay_interval", "versus")}
    flat["delay_low"], flat["delay_high"] = row["delay_interval"] or (None, None)
    for name in REFERENCES:
        found, key = row["versus"].get(name) or {}, f"vs_{name.replace('-', '_')}"
        flat[key] = found.get("change")
        flat[f"{key}_low"], flat[f"{key}_high"] = found.get("interval") or (None, None)
    if flat["policy"].lstrip().startswith(("=", "+", "-", "@")):  # a spreadsheet would run it
        flat["policy"] = "'" + flat["policy"]
    return flat


def _csv(rows: list[Data]) -> str:
    stream = io.StringIO()
    writer = csv.DictWriter(stream, rows[0] if rows else ("policy", "demand"), lineterminator="\n")
    writer.writeheader()
    writer.writerows(rows)
    return stream.getvalue()


def csv_text(results: Data) -> str:
    """Return the rows at full precision, with intervals in columns of their own.

    Those that missed episodes come last, marked `apart`, and are compared with nothing.
    """
    ranked = ranked_rows(results)
    others = [row | {"versus": {}} for row in results["rows"] if row not in ranked]
    return _csv(
        [_flat(row) | {"apart": False} for row in ranked]
        + [_flat(row) | {"apart": True} for row in others]
    )


def apart_csv_text(results: Data) -> str:
    """Return the tables that are set apart, each row with the episodes that it is measured on."""
    return _csv(
        [
            {"on_episodes": " ".join(map(str, part["episodes"]))} | _flat(row)
            for part in apart(results)
            for row in part["rows"]
        ]
    )
