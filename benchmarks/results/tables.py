"""Results as tables of text, which the terminal, the report and the Markdown file share."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import partial

from agents.evaluation.measures import (
    MEASURES,
    RANKED,
    RETURN,
    Kind,
    Measure,
    figure,
    own_measure,
    share,
)
from agents.evaluation.street import CONFIDENCE, verdict_cells
from benchmarks.results.cells import NOTHING, Cell, estimated
from benchmarks.results.comparisons import apart, caption, comparable, ranked_rows
from benchmarks.results.results import Data, in_order, references_of
from benchmarks.results.tuning import RULE, best_table
from monoenv.lazy import lazy_exports
from monoenv.pages.parts import Table

_MOST_CHANGE = 99  # past this, a change is written as a factor
_RATES = ("a ", "an ")  # units that read on from a heading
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


def _of_equations(results: Data) -> bool:
    return bool(results["experiment"].get("kind") == "equations")


def demand_title(results: Data, demand: str) -> str:
    keywords, signed = results["experiment"]["demands"][demand], _of_equations(results)
    what = "disturbances" if signed else "demand"
    if keywords["demand"] == "sumo":
        return f"In SUMO, at {keywords.get('demand_factor', 1):g} × the city's demand"
    if factor := keywords.get("demand_factor"):
        return f"Past the bound ({factor:g} × {keywords['demand']} {what}): no guarantee applies"
    if keywords["demand"] == "max":
        return "Disturbances at their upper bounds" if signed else "Demand at its bound"
    return f"The scenario's own {what} ({demand})"


def where(results: Data, demand: str) -> str:
    """Return the words after a name that say which demand is meant."""
    keywords = results["experiment"]["demands"][demand]
    return " past bound" if "demand_factor" in keywords else " at bound" * (demand == "max")


def measures_of(results: Data) -> dict[str, Measure]:
    """Early files do not name their kind of system, but only traffic has a throughput."""
    experiment = results["experiment"]
    moves = any(row["throughput"] for row in results["rows"])
    kind: Kind = "sumo" if "sumo" in experiment else "traffic" if moves else "system"
    return MEASURES[experiment.get("kind", kind)]


def delay_cell(row: Data, *, interval: bool = True) -> str:
    return estimated(row["delay"], row["delay_interval"] if interval else None)


def _change(row: Data, reference: str, *, interval: bool = True) -> str:
    found = row["versus"].get(reference)
    if found is None or row["policy"] == reference:
        return NOTHING
    change, ends = found["change"], found["interval"] if interval else None
    if change > _MOST_CHANGE:
        return estimated(change, ends, lambda part: f"{1 + part:,.0f}", "×{}")
    return estimated(change, ends, lambda part: f"{100 * part:+.1f}", "{}%")


def violations_cell(row: Data) -> str:
    return estimated(row["violations"] / row["steps"], None, share)


def _number(value: float | None, form: str) -> str:
    return NOTHING if value is None else Cell(form.format(value), value)


def _training_violations(row: Data) -> str:
    return _number(row["training_violations"], "{:,}")


def _with_ends(figures: Data | None, key: str, intervals: bool) -> str:
    if figures is None:
        return NOTHING
    ends = [figures[f"{key}_low"], figures[f"{key}_high"]]
    return estimated(figures[key], ends if intervals and None not in ends else None)


def return_cell(row: Data, *, interval: bool = True) -> str:
    return _with_ends(row, "return", interval)


def own_columns(names: Iterable[str], intervals: bool = True) -> _Columns:
    """Return the columns of a user's measures, whose headings no other column has."""

    def cell(name: str, row: Data) -> str:
        return _with_ends(row["measures"].get(name), "mean", intervals)

    return {f"Mean {name}, a step": partial(cell, name) for name in names}


def _scores(results: Data, intervals: bool = True) -> _Columns:
    """Return the columns of an experiment's reward and own measures, if it has any."""
    experiment = results["experiment"]
    scored: _Columns = {RETURN.heading: partial(return_cell, interval=intervals)}
    own = own_columns(experiment.get("measures", ()), intervals)
    return scored | own if "reward" in experiment else own


def _references(results: Data) -> list[str]:
    known = references_of(results)
    return [name for name in known if any(name in row["versus"] for row in results["rows"])]


def _column(measure: Measure, key: str, row: Data) -> str:
    return NOTHING if row.get(key) is None else estimated(row[key], None, measure.written)


def _columns(results: Data, *keys: str) -> _Columns:
    """Return the columns of those measures that this kind of system has."""
    measures = {key: own for key in keys if (own := measures_of(results).get(key))}
    return {
        own.heading + f" {own.unit}" * own.unit.startswith(_RATES): partial(_column, own, key)
        for key, own in measures.items()
    }


def _table(columns: _Columns, rows: list[Data], name: str = "") -> Table:
    return Table(list(columns), [[cell(row) for cell in columns.values()] for row in rows], name)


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
        "Worst run": lambda row: estimated(row["delay_worst"], None),
    }


def _outcomes(results: Data) -> tuple[_Columns, _Columns]:
    """Return the column of gridlocks, and those of the signal rules."""
    measures = measures_of(results)
    return {measures["gridlocked"].heading: lambda row: _out_of(row["gridlocked"], row["runs"])}, {
        measures["longest_red"].heading: lambda row: _number(row["longest_red"], "{:,.0f} s"),
        measures["signal_faults"].heading: lambda row: _number(
            None if row["exceeded"] is None else row["signal_faults"], "{:,}"
        ),
    }


def _out_of(some: int, runs: int) -> str:
    return Cell(f"{some} of {runs}", some, out_of=runs)


def _sumo_summary(results: Data, rows: list[Data], intervals: bool) -> Table:
    """It has the columns of dropped vehicles and collisions only if there were any."""
    seen = [key for key in ("dropped", "collisions") if any(row.get(key) for row in rows)]
    gridlocks, rules = _outcomes(results)
    columns = _time_loss(results, whole=False, intervals=intervals) | gridlocks
    return _table(
        _POLICY | columns | _columns(results, *seen) | rules | _scores(results, intervals), rows
    )


def _sumo_leaderboard(results: Data, rows: list[Data]) -> list[Table]:
    """Return tables of the time loss, the traffic and the signals: one would be too wide."""
    traffic, signals = _outcomes(results)
    traffic |= _columns(results, "waiting", "dropped", "teleports", "collisions")
    traffic |= _columns(results, "emergency_braking")
    signals |= _columns(results, "stage_changes", "lights_overridden", "inside", "exceeded")
    if any(row["training_cpu_seconds"] is not None for row in rows):
        signals["Training CPU"] = lambda row: _number(row["training_cpu_seconds"], "{:,.0f} s")
    parts = {"": _time_loss(results, whole=True), "traffic": traffic, "signals": signals}
    parts["own"] = _scores(results)
    return [_table(_POLICY | columns, rows, name) for name, columns in parts.items() if columns]


def street_tables(results: Data, rows: list[Data], *, whole: bool) -> Iterator[tuple[str, Table]]:
    """Yield the tables of road users, rules and detectors. A summary has no table of one class."""
    kinds = list(dict.fromkeys(kind for row in rows for kind in row.get("classes", ())))
    if len(kinds) > (not whole):
        columns = _POLICY | _columns(results, "delay_per_person")
        columns |= {kind.capitalize(): partial(_class_cell, kind) for kind in kinds}
        table = _table(columns, rows, "classes")
        yield "Each class's delay in seconds a trip, and its longest wait.", table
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
        yield _VERDICTS, Table(headings, cells, "rules")
    cells = [
        [f"{row['policy']}: {own['detector']}", own["fault"], _out_of(own["runs"], row["runs"])]
        for row in rows
        for own in row.get("failed_detectors", ())
    ]
    if cells:
        yield _FAILED, Table(["Policy and detector", "Fault", "Runs"], cells, "detectors")


def _class_cell(kind: str, row: Data) -> str:
    if not (own := row.get("classes", {}).get(kind)):
        return NOTHING
    delay, wait = own["delay"], own["longest_wait"]
    return Cell(f"{figure(delay)} ({wait:,.0f} s)", delay, longest_wait=wait)


def _published(results: Data) -> list[tuple[str, Table]]:
    figures = results["experiment"].get("sumo", {}).get("published", {})
    cells = [[name, _number(value, "{:g}")] for name, value in figures.items()]
    headings = ["Source", MEASURES["sumo"][RANKED].heading]
    return [("Published by others, and not rerun here.", Table(headings, cells, "published"))]


def _leaderboard(results: Data, rows: list[Data]) -> list[Table]:
    if "sumo" in results["experiment"]:
        return _sumo_leaderboard(results, rows)
    measures = measures_of(results)
    switching = not _of_equations(results) or any(row["switches"] for row in results["rows"])
    columns: _Columns = {
        **_POLICY,
        "Proof": lambda row: "yes" if row["guaranteed"] else "no",
        measures["delay"].heading: delay_cell,
        **{f"vs {name}": partial(_change, reference=name) for name in _references(results)},
        measures["violations"].heading: violations_cell,
        "Violations in training": _training_violations,
        **_scores(results),
        **_columns(results, "throughput", "least_robustness", "mean_robustness"),
        **_columns(results, "steps_overridden", "lights_overridden"),
        **_columns(results, *["switches"] * switching, "decision_seconds"),
        "Episodes": lambda row: Cell(
            f"{row['episodes']}" + f" × {row['training_seeds']}" * (row["training_seeds"] > 1),
            row["episodes"],
            training_seeds=row["training_seeds"],
        ),
    }
    return [_table(columns, rows)]


def legend(results: Data, tables: Iterable[tuple[str, Table]]) -> list[Measure]:
    """Return the measures that head the columns of some tables, in the columns' order."""
    headings = [heading.lower() for _, table in tables for heading in table.headings]
    experiment = results["experiment"]
    measures = [*measures_of(results).values(), *[RETURN] * ("reward" in experiment)]
    found = (one for text in headings for one in measures if one.label.lower() in text)
    return [*dict.fromkeys(found), *map(own_measure, experiment.get("measures", ()))]


def whole_legend(results: Data) -> list[Measure]:
    demands = results["experiment"]["demands"]
    return legend(results, (table for demand in demands for table in leaderboards(results, demand)))


def _named(tables: Iterable[tuple[str, Table]], *words: str) -> list[tuple[str, Table]]:
    """Put words before the names of tables."""
    return [
        (text, replace(table, name="-".join(filter(None, (*words, table.name)))))
        for text, table in tables
    ]


def leaderboards(results: Data, demand: str) -> list[tuple[str, Table]]:
    """Return every measure under one demand, in captioned tables for each set of episodes."""
    parts = [("", rows_under(results, demand))] + [
        (caption(results, [part]), part["rows"])
        for part in apart(results)
        if part["demand"] == demand
    ]
    found = []
    for text, rows in parts:
        tables = enumerate(_leaderboard(results, rows) if rows else [])
        found += _named(((text * (not k), own) for k, own in tables), "apart" * bool(text))
    return _named([*found, *street_tables(results, parts[0][1], whole=True)], "measures", demand)


def summaries(results: Data, *, intervals: bool = True) -> list[tuple[str, Table]]:
    """Return the main measures under all demands, in a captioned table for each set of episodes."""
    tables = [
        (text, replace(_summary(results, rows, intervals), name="apart" * bool(text)))
        for text, rows in comparable(results)
    ]
    first = rows_under(results, next(iter(results["experiment"]["demands"])))
    tables += [*street_tables(results, first, whole=False), *_published(results)]
    tables.append((RULE, best_table(results.get("best", ()))))
    return _named(((text, table) for text, table in tables if table.cells), "summary")


def sections(results: Data) -> dict[str, list[tuple[str, Table]]]:
    """Return every captioned table, under the title of its section."""
    return {"Summary": summaries(results)} | {
        demand_title(results, demand): leaderboards(results, demand)
        for demand in results["experiment"]["demands"]
    }


def captioned(results: Data) -> Iterator[tuple[str, Table]]:
    """Yield every table with a caption that can stand alone."""
    in_sumo = "sumo" in results["experiment"]
    measure = measures_of(results)[RANKED if in_sumo else "delay"]
    statistic = "" if in_sumo else ", as the interquartile mean over episodes and training seeds"
    for title, tables in sections(results).items():
        for text, table in tables:
            words = [f"{title}.", text]
            if measure in legend(results, [(text, table)]):
                words.append(f"{measure.heading} ({measure.unit}){statistic}.")
            if any(", low" in getattr(cell, "numbers", ()) for row in table.cells for cell in row):
                words.append("Brackets hold 95% bootstrap intervals.")
            yield " ".join(filter(None, words)), table


def _summary(results: Data, rows: list[Data], intervals: bool) -> Table:
    first, *others = results["experiment"]["demands"]
    if "sumo" in results["experiment"]:
        own = in_order(results, (row for row in rows if row["demand"] == first))
        return _sumo_summary(results, own, intervals)
    found = {(row["policy"], row["demand"]): row for row in rows}
    reference, place = _references(results)[:1], where(results, first)
    delay, violations = (measures_of(results)[key].heading for key in ("delay", "violations"))
    headings = ["Policy", delay + place, *(f"vs {name}" for name in reference), violations + place]
    for demand in others:
        headings += [what + where(results, demand) for what in (delay, violations)]
    cells, scores = [], _scores(results, intervals)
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
                else [NOTHING] * 2
            )
        cells.append([*line, _training_violations(row), *(cell(row) for cell in scores.values())])
    return Table([*headings, "Violations in training", *scores], cells)


# Released programs may import these from here.
__getattr__ = lazy_exports(
    "benchmarks.results",
    dict.fromkeys(("markdown", "markdown_text"), "markdown")
    | dict.fromkeys(("csv_text", "apart_csv_text"), "spreadsheet"),
)
