"""The files in a folder of results."""

from collections.abc import Mapping, Sequence
from pathlib import Path

from benchmarks.experiment.experiment import Experiment
from benchmarks.experiment.proofs import Proofs
from benchmarks.report.for_paper import require_free, write_for_paper
from benchmarks.report.study import signal_tables
from benchmarks.results.approaches import approaches_csv
from benchmarks.results.markdown import markdown_text
from benchmarks.results.results import Data, results_text
from benchmarks.results.spreadsheet import apart_csv_text, csv_text
from benchmarks.results.suite import suite_csv, suite_markdown, suite_tables
from benchmarks.results.tables import captioned
from monoenv.errors import InputError
from monoenv.files.atomic import write_atomically

REPORT = "report.html"
_FILES = (
    *("results.json", "results.csv", "results.md", "results-apart.csv", "approaches.csv"),
    *("certificate.json", "timetable.json", REPORT),
)


def claim(folder: Path) -> None:
    """Mark a folder as an experiment's, unless that would overwrite a stranger's files."""
    mark = folder / "jobs" / ".gitignore"
    if not mark.exists():
        for name in _FILES:
            if (folder / name).exists():
                raise InputError(
                    f"{folder / name} is not from an earlier experiment, and would be "
                    "overwritten: choose another folder"
                )
    require_free(folder)
    write_atomically(mark, "*\n")


def _write(folder: Path, texts: Mapping[str, str]) -> None:
    """Write some of the files. The others show an earlier run, and are removed."""
    for name in _FILES:
        if name in texts:
            write_atomically(folder / name, texts[name])
        else:
            (folder / name).unlink(missing_ok=True)


def write_experiment(
    folder: Path,
    experiment: Experiment,
    proofs: Proofs,
    results: Data,
    records: Sequence[Data],
    *,
    report: bool,
) -> None:
    scenario, tables = (proofs.shield or experiment).scenario, list(captioned(results))
    texts = {
        "results.json": results_text(results),
        "results.csv": csv_text(results),
        "results.md": markdown_text(results),
    }
    if results["apart"]:
        texts["results-apart.csv"] = apart_csv_text(results)
    if experiment.city:
        texts["approaches.csv"] = approaches_csv(results)
        tables += signal_tables(results, scenario)
    _write(folder, texts)
    for name, proof in (("certificate", proofs.shield), ("timetable", proofs.timetable)):
        if proof:
            proof.save(folder / f"{name}.json")
    figures = []
    if report:
        from benchmarks.report.charts import pdfs
        from benchmarks.report.page import page
        from benchmarks.report.plots import charts

        text = page(results, records, scenario, proofs.timetable, experiment.route)
        write_atomically(folder / REPORT, text)
        figures = list(pdfs(charts(results, records)))
    write_for_paper(folder, experiment.name, tables, figures)


def write_suite(folder: Path, results: Data, *, report: bool) -> None:
    texts = {
        "results.json": results_text(results),
        "results.csv": suite_csv(results),
        "results.md": suite_markdown(results),
    }
    _write(folder, texts)
    figures = []
    if report:
        from benchmarks.report.charts import pdfs
        from benchmarks.report.suite import suite_charts, suite_page

        write_atomically(folder / REPORT, suite_page(results, REPORT))
        figures = list(pdfs(suite_charts(results)))
    write_for_paper(folder, results["suite"]["name"], suite_tables(results), figures)
