"""The rows of results as CSV, at full precision."""

from benchmarks.results.comparisons import apart, ranked_rows
from benchmarks.results.results import Data, references_of, with_measures
from monoenv.files.table import csv_text as rows_as_csv

_NESTED = ("delay_interval", "versus", "classes", "verdicts", "failed_detectors")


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
    return rows_as_csv(list(map(with_measures, rows)), ("policy", "demand"))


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
