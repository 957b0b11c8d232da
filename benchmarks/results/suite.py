"""The summary of a suite: return, and violations in training and after it, on each scenario."""

from collections.abc import Iterator, Sequence

from agents.evaluation.measures import RETURN, Measure, own_measure, share, tally
from benchmarks.experiment.experiment import Experiment
from benchmarks.experiment.suite import Suite, folder_of
from benchmarks.results.cells import NOTHING, Cell, estimated, precise
from benchmarks.results.comparisons import ranked_rows
from benchmarks.results.markdown import markdown_page
from benchmarks.results.results import OF_A_SUITE, Data, with_measures
from benchmarks.results.tables import own_columns, return_cell, where
from benchmarks.results.tuning import RULE, best_table
from monoenv.files.table import csv_text
from monoenv.pages.parts import Table


def _steps(mean: float) -> str:
    return tally(round(mean) if mean >= 100 else mean)


IN_TRAINING = Measure(
    "violations in training", "steps a run", "those that broke the formula while it learned", _steps
)
AFTER_TRAINING = Measure(
    "violations after training", "of all steps", "those that broke it in the tests", share
)
FIGURES = {"return": RETURN, "run_violations": IN_TRAINING, "violating_share": AFTER_TRAINING}
"""By their keys in a row, each of which has one more for each end of its interval."""

_KEPT = (
    "guaranteed",
    *(key + end for key in FIGURES for end in ("", "_low", "_high")),
    *("violations", "steps", "training_violations", "training_steps", "training_seeds", "episodes"),
    "measures",
)
_METHOD = (
    "Return is the interquartile mean over training seeds and episodes. Violations are means: "
    "steps of a training run, and the share of the tests' steps. Brackets hold 95% bootstrap "
    "intervals."
)
_MARKS = "Return. † broke the formula in training only, and ‡ broke it after training."


def _rows(experiment: Experiment, results: Data) -> Iterator[Data]:
    """Keep the order of the file. The best point of a grid stands for its learner."""
    best = {one["policy"]: one["learner"] for one in results.get("best", ())}
    learners = (
        name
        for one in experiment.learners
        for name in map(one.name, one.tests)
        if not one.point or name in best
    )
    names = [*learners, *experiment.policies]
    found = {(row["policy"], row["demand"]): row for row in ranked_rows(results)}
    for demand in results["experiment"]["demands"]:
        head = {"scenario": experiment.name + where(results, demand), "demand": demand}
        for name in names:
            if row := found.get((name, demand)):
                yield head | {"policy": best.get(name, name)} | {k: row[k] for k in _KEPT}


def gather_suite(suite: Suite, each: Sequence[Data]) -> Data:
    """Return the content of a suite's `results.json`, from those of its experiments."""
    summary: Data = {
        "format": OF_A_SUITE,
        "suite": {
            "name": suite.name,
            "split": suite.experiments[0].split,
            "scenarios": {one.name: folder_of(one) for one in suite.experiments},
            "measures": list(dict.fromkeys(k for one in suite.experiments for k in one.measures)),
        },
        "versions": each[0]["versions"],
        **{key: [] for key in ("notes", "failures", "rows", "best")},
    }
    for one, results in zip(suite.experiments, each, strict=True):
        summary["notes"] += [f"{one.name}: {note}" for note in results["notes"]]
        summary["notes"] += [
            f"{one.name}: {name} missed episodes, so it is only in that scenario's own results."
            for name in dict.fromkeys(k for part in results["apart"] for k in part["policies"])
        ]
        summary["failures"] += [
            own | {"job": f"{one.name}: {own['job']}", "log": f"{folder_of(one)}/{own['log']}"}
            for own in results["failures"]
        ]
        summary["rows"] += _rows(one, results)
        summary["best"] += [{"scenario": one.name} | own for own in results.get("best", ())]
    return summary


def _violations(row: Data, key: str) -> str:
    if (value := row[key]) is None:
        return NOTHING
    ends = [row[f"{key}_low"], row[f"{key}_high"]]
    return estimated(value, ends if value and None not in ends else None, FIGURES[key].written)


def _marked(row: Data | None) -> str:
    if row is None:
        return NOTHING
    mark = " ‡" if row["violations"] else " †" * bool(row["training_violations"])
    return Cell(precise(row["return"]) + mark, row["return"])


def suite_tables(results: Data) -> list[tuple[str, Table]]:
    """Return the summary, its returns side by side, and under tuning the best settings."""
    rows, own = results["rows"], own_columns(results["suite"]["measures"])
    cells = [
        [row["scenario"], row["policy"], return_cell(row)]
        + [_violations(row, key) for key in list(FIGURES)[1:]]
        + [cell(row) for cell in own.values()]
        for row in rows
    ]
    headings = ["Scenario", "Policy", *(one.heading for one in FIGURES.values()), *own]
    found = {(row["scenario"], row["policy"]): row for row in rows}
    scenarios, policies = (list(dict.fromkeys(key[k] for key in found)) for k in (0, 1))
    returns = [[name, *(_marked(found.get((k, name))) for k in scenarios)] for name in policies]
    tables = [
        (_METHOD, Table(headings, cells, "summary", keys=2)),
        (_MARKS, Table(["Policy", *scenarios], returns, "returns")),
        (RULE, best_table(results["best"])),
    ]
    return [(text, table) for text, table in tables if table.cells]


def suite_legend(results: Data) -> list[Measure]:
    return [*FIGURES.values(), *map(own_measure, results["suite"]["measures"])]


def suite_markdown(results: Data) -> str:
    failed = [f"Failed: {own['job']}: {own['error']}" for own in results["failures"]]
    parts = {"Summary": suite_tables(results)}
    return markdown_page([*failed, *results["notes"]], parts, suite_legend(results))


def suite_csv(results: Data) -> str:
    return csv_text(list(map(with_measures, results["rows"])), ("scenario", "policy"))
