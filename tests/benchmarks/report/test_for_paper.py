"""Tables as CSV and LaTeX, and figures as PDF."""

import csv
import re
import shutil
import subprocess
from pathlib import Path

import pytest
import quick_bench

from benchmarks import Experiment, run_experiment
from benchmarks.report.charts import pdfs
from benchmarks.report.for_paper import write_for_paper
from benchmarks.report.plots import charts
from benchmarks.results.markdown import markdown_text
from benchmarks.results.results import read_results
from benchmarks.results.tables import captioned
from monoenv import InputError

SAMPLES = Path(__file__).parents[2] / "samples"
AWKWARD = [r"\input{x}", "[a]%#&$", "*a--b<c>|", "µ−×≤λ", '^~_"Łódź 東', "=1+1", "long " * 30]


def sample(version):
    return read_results(SAMPLES / f"results-v{version}.json")


def read_csv(path):
    with path.open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


def with_names(results, names):
    rows = [results["rows"][0] | {"policy": name} for name in names]
    return results | {"rows": results["rows"] + rows}


@pytest.mark.parametrize("version", [1, 2, 3, 4])
def test_every_table_of_the_markdown_is_written(version, tmp_path):
    write_for_paper(tmp_path, "x", captioned(results := sample(version)))
    tables = re.findall(r"(?:^\|.*\n)+", markdown_text(results), re.M)
    files = list(tmp_path.glob("for-paper/*.csv"))
    assert sorted(len(read_csv(file)) for file in files) == sorted(
        t.count("\n") - 2 for t in tables
    )
    assert all("\\toprule" in file.with_suffix(".tex").read_text("ascii") for file in files)


def test_a_csv_holds_the_numbers_in_full_and_no_formula(tmp_path):
    write_for_paper(tmp_path, "x", captioned(results := with_names(sample(1), ["=1+1"])))
    found = {row["Policy"]: row for row in read_csv(tmp_path / "for-paper" / "summary.csv")}
    assert "'=1+1" in found
    row = next(k for k in results["rows"] if (k["policy"], k["demand"]) == ("random", "uniform"))
    keys = "Delay", "Delay, low", "Delay, high", "vs max-pressure", "Violating steps"
    assert [float(found["random"][key]) for key in keys] == [
        row["delay"],
        *row["delay_interval"],
        row["versus"]["max-pressure"]["change"],
        row["violations"] / row["steps"],
    ]
    assert found["random"]["Violations in training"] == ""


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_the_latex_compiles_fits_two_columns_and_keeps_users_text(tmp_path, with_pdfs):
    many = with_names(sample(4), AWKWARD + [f"policy{k}" for k in range(70)])
    tables = [*captioned(many), *captioned(sample(3))]
    write_for_paper(tmp_path, "50% of $x_1$", tables, pdfs(charts(sample(3), [])))
    words = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "all.tex"]
    done = subprocess.run(words, cwd=tmp_path / "for-paper", capture_output=True, text=True)
    assert done.returncode == 0, done.stdout[-2000:]
    assert not re.findall("Overfull.*|Float too large.*", done.stdout)
    if shutil.which("pdftotext"):
        words = ["pdftotext", tmp_path / "for-paper" / "all.pdf", "-"]
        text = subprocess.check_output(words, encoding="utf-8")
        assert all(name in text for name in [*AWKWARD[:4], "[U+6771]", "policy69"])


def test_a_figure_has_a_columns_width_and_an_embedded_font(with_pdfs):
    ((name, _, picture),) = pdfs(charts(with_names(sample(3), AWKWARD), []))
    assert name == "time-loss-sumo"
    assert float(re.search(rb"/MediaBox \[ 0 0 (\S+)", picture)[1]) == pytest.approx(3.3 * 72)
    assert b"/FontFile2" in picture
    assert b"/Type3" not in picture


def test_a_run_removes_its_own_stale_files_and_no_others(tmp_path, monkeypatch):
    quick_bench.shorten(monkeypatch)

    def run(*demands):
        experiment = Experiment("x", "switched", {"r": "random"}, episodes=1, demands=demands)
        run_experiment(experiment, tmp_path, report=False)

    (folder := tmp_path / "for-paper").mkdir()
    (folder / "summary.tex").write_text("mine")
    with pytest.raises(InputError, match="overwritten"):
        run("own")
    (folder / "summary.tex").unlink()
    run("own", "bound")
    assert (folder / "measures-max.tex").exists()
    (folder / "mine.tex").write_text("mine")
    run("own")
    names = {path.stem for path in folder.glob("*.tex")}
    assert names == {"all", "mine", "summary", "measures-uniform"}
