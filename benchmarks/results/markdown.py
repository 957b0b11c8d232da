"""Tables, and whole results, as Markdown."""

import re
from collections.abc import Iterable

from agents.evaluation.measures import Measure
from benchmarks.results.results import Data
from benchmarks.results.tables import sections, whole_legend
from monoenv.pages.parts import Table


def _escaped(text: str) -> str:
    return re.sub(r"([\\`*_|<>\[\]&~$])", r"\\\1", text)


def markdown(table: Table) -> str:
    def line(cells: list[str], texts: int) -> str:
        return f"| {' | '.join([*map(_escaped, cells[:texts]), *cells[texts:]])} |\n"

    rule = "|---" * table.keys + "|--:" * (len(table.headings) - table.keys) + "|\n"
    body = "".join(line(cells, table.keys) for cells in table.cells)
    return line(table.headings, len(table.headings)) + rule + body


def markdown_page(
    notes: Iterable[str], parts: dict[str, list[tuple[str, Table]]], measures: Iterable[Measure]
) -> str:
    blocks = [f"{_escaped(note)}\n" for note in notes]
    for title, tables in parts.items():
        blocks.append(f"## {title}\n")
        for text, table in tables:
            blocks += [f"{_escaped(text)}\n"] * bool(text) + [markdown(table)]
    meanings = "".join(f"- {_escaped(measure.sentence)}\n" for measure in measures)
    return "\n".join(blocks + ["## Measures\n", meanings] * bool(meanings))


def markdown_text(results: Data) -> str:
    return markdown_page(results["notes"], sections(results), whole_legend(results))
