"""Results as tables of text, which the terminal, the report and the Markdown file share."""

import re
from collections.abc import Callable, Iterable, Iterator
from functools import partial

from agents.evaluation.measures import MEASURES, RANKED, Kind, Measure, figure, share
from agents.evaluation.street import CONFIDENCE, verdict_cells
from benchmarks.results.comparisons import apart, caption, comparable, ranked_rows
from benchmarks.results.results import Data, in_order, references_of
from monoenv.files.table import csv_text as rows_as_csv
from monoenv.pages.parts import Table

_NOTHING = "–"
_RATES = ("a ", "an ")  # units that read on from a heading
_NESTED = ("delay_interval", "versus", "classes", "verdicts", "failed_detectors")
_VERDICTS = (
    "The city's rules, as measured and not proved. The chance of a breach in a run is an upper "
    f"limit, with {CONFIDENCE:.0%} confidence."
)
_FAILED = "Detectors that failed, or whose lanes were blocked or closed."
_Columns = dict[str, Callable[[Data], str]]
_POLICY: _Columns = {"Policy": lambda row: row["policy"]}


def rows_under(results: Data, demand: str) -> list[Data]:
    """Return the rows that met every episode of one demand, the least delay first."""
    return in_order(results, (row for row in ranked_rows(results) if row["demand"] == demand))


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


def measures_of(results: Data) -> dict[str, Measure]:
    """Early files do not name their kind of system, but only traffic has a throughput."""
    experiment = results["experiment"]
    moves = any(row["throughput"] for row in results["rows"])
    kind: Kind = "sumo" if "sumo" in experiment else "traffic" if moves else "system"
    return MEASURES[experiment.get("kind", kind)]


def delay_cell(row: Data, *, interval: bool = True) -> str:
    ends = row["delay_interval"] if interval else None
    return figure(row["delay"]) + (f" [{figure(ends[0])}, {figure(ends[1])}]" if ends else "")


def _change(row: Data, reference: str, *, interval: bool = True) -> str:
    found = row["versus"].get(reference)
    if found is None or row["policy"] == reference:
        return _NOTHING
    ends = found["interval"] if interval else None
    span = f" [{100 * ends[0]:+.1f}, {100 * ends[1]:+.1f}]" if ends else ""
    return f"{found['change']:+.1%}{span}"


def violations_cell(row: Data) -> str:
    return share(row["violations"] / row["steps"])


def _training_violations(row: Data) -> str:
    return _NOTHING if row["training_violations"] is None else f"{row['training_violations']:,}"


def _references(results: Data) -> list[str]:
    known = references_of(results)
    return [name for name in known if any(name in row["versus"] for row in results["rows"])]


def _column(measure: Measure, key: str, row: Data) -> str:
    return _NOTHING if row.get(key) is None else measure.written(row[key])


def _columns(results: Data, *keys: str) -> _Columns:
    """Return the columns of those measures that this kind of system has."""
    measures = {key: own for key in keys if (own := measures_of(results).get(key))}
    return {
        own.heading + f" {own.unit}" * own.unit.startswith(_RATES): partial(_column, own, key)
        for key, own in measures.items()
    }


def _table(columns: _Columns, rows: list[Data]) -> Table:
    return Table(list(columns), [[cell(row) for cell in columns.values()] for row in rows])


def _mean_cell(row: Data, *, interval: bool) -> str:
    ends = row["delay_mean_low"] is not None and [row["delay_mean_low"], row["delay_mean_high"]]
    return delay_cell({"delay": row["delay_mean"], "delay_interval": ends}, interval=interval)


def _time_loss(results: Data, *, whole: bool, intervals: bool = True) -> _Columns:
    """What is ranked comes first: in format 2 the median, whose files have no worst run."""
    label, references = measures_of(results)[RANKED].label, _references(results)
    versus: _Columns = {
        f"vs {name}": partial(_change, reference=name, interval=intervals)
        for name in references
        if whole or name == "own"
    }
    if results["format"] == 2:
        medians = {f"Median {label}": partial(delay_cell, interval=intervals)}
        return {**medians, **versus, "Mean": partial(_mean_cell, interval=intervals)}
    return {
        f"Mean {label}": partial(_mean_cell, interval=True),
        **versus,
        "Median": partial(delay_cell, interval=whole),
        "Worst run": lambda row: figure(row["delay_worst"]),
    }


def _outcomes(results: Data) -> tuple[_Columns, _Columns]:
    """Return the column of gridlocks, and those of the signal rules."""
    measures = measures_of(results)
    return {measures["gridlocked"].heading: lambda row: f"{row['gridlocked']} of {row['runs']}"}, {
        measures["longest_red"].heading: lambda row: f"{row['longest_red']:,.0f} s",
        measures["signal_faults"].heading: lambda row: (
            _NOTHING if row["exceeded"] is None else f"{row['signal_faults']:,}"
        ),
    }


def _sumo_summary(results: Data, rows: list[Data], intervals: bool) -> Table:
    """It has the columns of dropped vehicles and collisions only if there were any."""
    seen = [key for key in ("dropped", "collisions") if any(row.get(key) for row in rows)]
    gridlocks, rules = _outcomes(results)
    columns = _time_loss(results, whole=False, intervals=intervals) | gridlocks
    return _table(_POLICY | columns | _columns(results, *seen) | rules, rows)


def _sumo_leaderboard(results: Data, rows: list[Data]) -> list[Table]:
    """Return tables of the time loss, the traffic and the signals: one would be too wide."""
    traffic, signals = _outcomes(results)
    traffic |= _columns(results, "waiting", "dropped", "teleports", "collisions")
    traffic |= _columns(results, "emergency_braking")
    signals |= _columns(results, "stage_changes", "lights_overridden", "inside", "exceeded")
    if any(row["training_cpu_seconds"] is not None for row in rows):
        signals["Training CPU"] = lambda row: (
            _NOTHING if (cpu := row["training_cpu_seconds"]) is None else f"{cpu:,.0f} s"
        )
    parts = _time_loss(results, whole=True), traffic, signals
    return [_table(_POLICY | columns, rows) for columns in parts]


def street_tables(results: Data, rows: list[Data], *, whole: bool) -> Iterator[tuple[str, Table]]:
    """Yield the tables of road users, rules and detectors. A summary has no table of one class."""
    kinds = list(dict.fromkeys(kind for row in rows for kind in row.get("classes", ())))
    if len(kinds) > (not whole):
        columns = _POLICY | _columns(results, "delay_per_person")
        columns |= {kind.capitalize(): partial(_class_cell, kind) for kind in kinds}
        yield "Each class's delay in seconds a trip, and its longest wait.", _table(columns, rows)
    cells = [
        [f"{row['policy']}: {verdict['rule']}", *verdict_cells(verdict)]
        for row in rows
        for verdict in row.get("verdicts", ())
    ]
    headings = [
        "Policy and rule",
        "Verdict",
        "Runs in which it held",
        "Worst",
        "Chance of a breach",
    ]
    if cells:
        yield _VERDICTS, Table(headings, cells)
    cells = [
        [f"{row['policy']}: {own['detector']}", own["fault"], f"{own['runs']} of {row['runs']}"]
        for row in rows
        for own in row.get("failed_detectors", ())
    ]
    if cells:
        yield _FAILED, Table(["Policy and detector", "Fault", "Runs"], cells)


def _class_cell(kind: str, row: Data) -> str:
    own = row.get("classes", {}).get(kind)
    return f"{figure(own['delay'])} ({own['longest_wait']:,.0f} s)" if own else _NOTHING


def _published(results: Data) -> list[tuple[str, Table]]:
    figures = results["experiment"].get("sumo", {}).get("published", {})
    cells = [[name, f"{value:g}"] for name, value in figures.items()]
    headings = ["Source", MEASURES["sumo"][RANKED].heading]
    return [("Published by others, and not rerun here.", Table(headings, cells))]


def _leaderboard(results: Data, rows: list[Data]) -> list[Table]:
    if "sumo" in results["experiment"]:
        return _sumo_leaderboard(results, rows)
    measures = measures_of(results)
    columns: _Columns = {
        **_POLICY,
        "Proof": lambda row: "yes" if row["guaranteed"] else "no",
        measures["delay"].heading: delay_cell,
        **{f"vs {name}": partial(_change, reference=name) for name in _references(results)},
        measures["violations"].heading: violations_cell,
        "Violations in training": _training_violations,
        **_columns(results, "throughput", "least_robustness", "mean_robustness"),
        **_columns(results, "steps_overridden", "lights_overridden", "switches"),
        **_columns(results, "decision_seconds"),
        "Episodes": lambda row: (
            f"{row['episodes']}" + f" × {row['training_seeds']}" * (row["training_seeds"] > 1)
        ),
    }
    return [_table(columns, rows)]


def legend(results: Data, tables: Iterable[tuple[str, Table]]) -> list[Measure]:
    """Return the measures that head the columns of some tables, in the columns' order."""
    headings = [heading.lower() for _, table in tables for heading in table.headings]
    measures = measures_of(results).values()
    found = (one for text in headings for one in measures if one.label.lower() in text)
    return list(dict.fromkeys(found))


def whole_legend(results: Data) -> list[Measure]:
    demands = results["experiment"]["demands"]
    return legend(results, (table for demand in demands for table in leaderboards(results, demand)))


def leaderboards(results: Data, demand: str) -> list[tuple[str, Table]]:
    """Return every measure under one demand, in captioned tables for each set of episodes."""
    parts = [("", rows_under(results, demand))] + [
        (caption(results, [part]), part["rows"])
        for part in apart(results)
        if part["demand"] == demand
    ]
    tables = ((text, _leaderboard(results, rows)) for text, rows in parts if rows)
    found = [(text * (not k), table) for text, own in tables for k, table in enumerate(own)]
    return found + list(street_tables(results, parts[0][1], whole=True))


def summaries(results: Data, *, intervals: bool = True) -> list[tuple[str, Table]]:
    """Return the main measures under all demands, in a captioned table for each set of episodes."""
    tables = ((text, _summary(results, rows, intervals)) for text, rows in comparable(results))
    first = rows_under(results, next(iter(results["experiment"]["demands"])))
    others = *street_tables(results, first, whole=False), *_published(results)
    return [(text, table) for text, table in (*tables, *others) if table.cells]


def _summary(results: Data, rows: list[Data], intervals: bool) -> Table:
    first, *others = results["experiment"]["demands"]
    if "sumo" in results["experiment"]:
        own = in_order(results, (row for row in rows if row["demand"] == first))
        return _sumo_summary(results, own, intervals)
    found = {(row["policy"], row["demand"]): row for row in rows}
    reference, where = _references(results)[:1], _where(results, first)
    delay, violations = (measures_of(results)[key].heading for key in ("delay", "violations"))
    headings = ["Policy", delay + where, *(f"vs {name}" for name in reference), violations + where]
    for demand in others:
        headings += [what + _where(results, demand) for what in (delay, violations)]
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
    meanings = "".join(f"- {_escaped(measure.sentence)}\n" for measure in whole_legend(results))
    return "\n".join(blocks + ["## Measures\n", meanings] * bool(meanings))


def _flat(results: Data, row: Data) -> Data:
    flat = {key: value for key, value in row.items() if key not in _NESTED}
    for kind, own in row.get("classes", {}).items():
        flat |= {f"{kind}_{key}": value for key, value in own.items()}
    for verdict in row.get("verdicts", ()):
        flat |= {f"{k}: {verdict['rule']}": verdict[k] for k in ("kept", "worst", "breach_limit")}
    flat["delay_low"], flat["delay_high"] = row["delay_interval"] or (None, None)
    for name in references_of(results):
        found, key = row["versus"].get(name) or {}, f"vs_{name.replace('-', '_')}"
        flat[key] = found.get("change")
        flat[f"{key}_low"], flat[f"{key}_high"] = found.get("interval") or (None, None)
    return flat


def _csv(rows: list[Data]) -> str:
    return rows_as_csv(rows, ("policy", "demand"))


def csv_text(results: Data) -> str:
    """Return the rows at full precision, with intervals in columns of their own.

    Those that missed episodes come last, marked `apart`, and are compared with nothing.
    """
    ranked = ranked_rows(results)
    others = [row | {"versus": {}} for row in results["rows"] if row not in ranked]
    return _csv(
        [_flat(results, row) | {"apart": False} for row in ranked]
        + [_flat(results, row) | {"apart": True} for row in others]
    )


def apart_csv_text(results: Data) -> str:
    """Return the tables that are set apart, each row with the episodes that it is measured on."""
    return _csv(
        [
            {"on_episodes": " ".join(map(str, part["episodes"]))} | _flat(results, row)
            for part in apart(results)
            for row in part["rows"]
        ]
    )
