"""Run the code in the README and the docs.

`python` blocks run, and so do the monoenv commands of `sh` blocks, which end in `# exits N` unless
they succeed. A block whose first line is `# NAME` is written to that file.
`console` blocks are slow or need other people's data, so only their flags are checked. There is
a small `city.sumocfg`, and a crossroads `cross.net.xml`. A `csv` block is written to `counts.csv`.
"""

import os
import re
import shlex
import shutil
import sys
from pathlib import Path

import pytest
from doc_blocks import blocks, commands
from small_city import small_city

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


@pytest.mark.slow
@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page)], ids=lambda page: page.name
)
def test_the_code_runs(page, cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)  # for `sumo`
    if any(kind == "python" and "city.sumocfg" in text for kind, text in blocks(page)):
        small_city(tmp_path).rename("city.sumocfg")
    if any("cross.net.xml" in text for _, text in blocks(page)):
        shutil.copy(ROOT / "tests" / "samples" / "live" / "cross.net.xml", tmp_path)
    names = {"__name__": "__docs__"}
    for language, text in blocks(page):
        if file := re.match(r"# (\w[\w-]*\.\w+)\n", text):
            Path(file[1]).write_text(text, encoding="utf-8")
        elif language == "csv":
            Path("counts.csv").write_text(text, encoding="utf-8")
        elif language == "python":
            exec(compile(text, str(page), "exec"), names)
        for line in commands(text):
            words = shlex.split(line, comments=True)[1:]
            if language == "sh":
                code, _, errors = cli(*words)
                assert code == int(line.partition("# exits ")[2][:1] or 0), (line, errors)
            else:
                assert cli(*words, "--help")[0] == 0, line


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    text = re.sub(r"```.*?```|`[^`]*`", "", page.read_text(encoding="utf-8"), flags=re.S)
    targets = re.findall(r"\]\((?!https:)([^)#]+)", text)
    assert [target for target in targets if not (page.parent / target).exists()] == []
