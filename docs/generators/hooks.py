"""MkDocs hooks that add the generated pages. Nothing is written into docs/."""

import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import api_pages
import card_pages
import command_pages
import linked_files
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.exceptions import PluginError
from mkdocs.structure.files import File, Files, InclusionLevel

_MARK = "<!-- generated -->"
# The page that holds the mark, and what replaces it.
_INSERTS: dict[str, Callable[[], str]] = {
    "cards.md": card_pages.overview,
    "api.md": api_pages.overview,
    "commands.md": command_pages.reference,
}
# The page that a family follows in the navigation, its folder, and its pages by name.
_FAMILIES: dict[str, tuple[str, Callable[[], dict[str, str]]]] = {
    "cards.md": ("cards", card_pages.pages),
    "api.md": ("api", api_pages.pages),
}


def _list_after(nav: list[Any], page: str, entries: list[dict[str, str]]) -> None:
    for i, item in enumerate(nav):
        target = next(iter(item.values())) if isinstance(item, dict) else item
        if target == page:
            nav[i + 1 : i + 1] = entries
        elif isinstance(target, list):
            _list_after(target, page, entries)


def on_files(files: Files, config: MkDocsConfig) -> Files:
    listings: dict[str, str] = {}
    for file in files.documentation_pages():
        text, found = linked_files.relink(
            Path(config.docs_dir).parent, file.src_uri, file.content_string
        )
        if file.src_uri in _INSERTS:
            if _MARK not in text:
                raise PluginError(f"{file.src_uri} has lost its line {_MARK}")
            text = text.replace(_MARK, _INSERTS[file.src_uri]())
        file.content_string = text
        listings |= found
    for uri, text in listings.items():
        files.append(File.generated(config, uri, content=text, inclusion=InclusionLevel.NOT_IN_NAV))
    for page, (folder, generate) in _FAMILIES.items():
        made = generate()
        for name, text in made.items():
            files.append(File.generated(config, f"{folder}/{name}.md", content=text))
        _list_after(config.nav or [], page, [{name: f"{folder}/{name}.md"} for name in made])
    return files


def on_page_content(html: str, **_: Any) -> str:
    r"""Read `\|` in a table's code as a git host does: as a bar."""
    return re.sub(r"<td\b.*?</td>", lambda cell: cell[0].replace(r"\|", "|"), html)
