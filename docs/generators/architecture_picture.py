"""Draw the tables of architecture.md. Run this file to write the picture anew.

The picture is kept in docs/, so that a git host shows it too.
"""

import re
from html import escape
from pathlib import Path
from typing import NamedTuple

PAGE = Path(__file__).parents[1] / "architecture.md"
PICTURE = PAGE.parent / "images" / "architecture.svg"

# From the top: each package's colour, and what it gives to the one above.
_LAYERS = {
    "benchmarks": ("#8e5bd0", ""),
    "agents": ("#d9771c", "policies"),
    "synthesis": ("#2f7fd6", "a certificate"),
    "monoenv": ("#12968a", "a scenario and its envs"),
}
_COLUMNS, _COLUMN, _ROW, _HEADING, _GAP, _MARGIN = 4, 196, 58, 44, 36, 12
_WIDTH = _COLUMNS * _COLUMN + 4 * _MARGIN - 8
_LONGEST_NOTE = 26
_STYLE = """\
svg { --paper: #fff; --ink: #1c2026; --faint: #4d5560; }
@media (prefers-color-scheme: dark) { svg { --paper: #1e2129; --ink: #eef0f3; --faint: #b9c0ca; } }
text { font: 13px system-ui, sans-serif; fill: var(--faint); stroke: none; }
.paper { fill: var(--paper); }
.name { font: bold 19px ui-monospace, monospace; fill: var(--ink); }
.path { font: bold 14px ui-monospace, monospace; fill: var(--ink); }
.question { font-size: 16px; text-anchor: end; fill: var(--ink); }
.arrow { fill: none; stroke: var(--faint); stroke-width: 1.5; }"""


class Package(NamedTuple):
    question: str
    jobs: dict[str, str]  # by folder


def packages() -> dict[str, Package]:
    parts = re.split(r"^## `(\w+)`: (.+)$", PAGE.read_text(encoding="utf-8"), flags=re.M)
    return {
        name: Package(question, dict(re.findall(r"^\| `(\S+)/` \| (.+) \|$", table, re.M)))
        for name, question, table in zip(parts[1::3], parts[2::3], parts[3::3], strict=True)
    }


def _text(x: int, y: int, words: str, kind: str = "note") -> str:
    return f'<text class="{kind}" x="{x}" y="{y}">{escape(words, quote=False)}</text>'


def _folder(x: int, y: int, folder: str, job: str) -> str:
    note = job.partition(":")[0]
    if len(note) > _LONGEST_NOTE:
        raise ValueError(f"{folder}/: start its job with at most {_LONGEST_NOTE} letters and a ':'")
    box = f'<rect class="paper" x="{x}" y="{y}" width="{_COLUMN - 8}" height="{_ROW - 8}" rx="5"/>'
    return box + _text(x + 8, y + 21, f"{folder}/", "path") + _text(x + 8, y + 39, note)


def picture() -> str:
    found, y, lines = packages(), _MARGIN, []
    for name, (colour, gives) in _LAYERS.items():
        if gives:
            down, up = f"M180 {y + 4}v27m-6 -8l6 8l6 -8", f"M510 {y + 32}v-27m-6 8l6 -8l6 8"
            lines.append(f'<path class="arrow" d="{down}{up}"/>')
            lines.append(_text(194, y + 23, "imports") + _text(524, y + 23, f"gives {gives}"))
            y += _GAP
        question, jobs = found[name]
        height = _HEADING + _ROW * -(-len(jobs) // _COLUMNS) + 4
        lines += [
            f'<g stroke="{colour}">',
            f'<rect x="{_MARGIN}" y="{y}" width="{_WIDTH - 2 * _MARGIN}" height="{height}" rx="8" '
            f'fill="{colour}" fill-opacity="0.14"/>',
            _text(26, y + 28, name, "name") + _text(_WIDTH - 26, y + 28, question, "question"),
        ]
        for k, (folder, job) in enumerate(jobs.items()):
            row, column = divmod(k, _COLUMNS)
            left, top = 2 * _MARGIN + column * _COLUMN, y + _HEADING + row * _ROW
            lines.append(_folder(left, top, folder, job))
        lines.append("</g>")
        y += height
    size = f'width="{_WIDTH}" height="{y + _MARGIN}"'
    opening = [
        f'<svg xmlns="http://www.w3.org/2000/svg" {size} viewBox="0 0 {_WIDTH} {y + _MARGIN}">',
        "<title>The four packages of monoenv and their folders</title>",
        f"<style>\n{_STYLE}\n</style>",
        f'<rect class="paper" {size} rx="10"/>',
    ]
    return "\n".join([*opening, *lines, "</svg>\n"])


if __name__ == "__main__":
    PICTURE.write_text(picture(), encoding="utf-8", newline="\n")
