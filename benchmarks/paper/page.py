"""The report of `monoenv paper`."""

from collections.abc import Sequence
from html import escape

from benchmarks.paper.findings import Section
from monoenv.pages.parts import document, image_html, table_html

_TITLE = "The paper, recomputed"
_SOURCE = (
    "S. Sadraddini and C. Belta, Formal Synthesis of Control Strategies for Positive Monotone "
    "Systems, arXiv:1702.08501. The model is that of its text. Every sequence shown here has "
    "passed the exact checker."
)


def tally(sections: Sequence[Section]) -> str:
    verdicts = [finding.agrees for section in sections for finding in section.findings]
    return (
        f"{verdicts.count(True)} results agree with the paper, and {verdicts.count(False)} differ."
    )


def page(sections: Sequence[Section]) -> str:
    parts = [f'<h1>{_TITLE}</h1><p>{_SOURCE}</p><p class="note">{tally(sections)}</p>']
    for section in sections:
        parts += [f"<h2>{escape(section.title)}</h2>", table_html(section.table, "words")]
        for caption, picture in section.figures.items():
            parts += [f"<h3>{escape(caption)}</h3>", image_html(caption, picture)]
    return document(_TITLE, parts)
