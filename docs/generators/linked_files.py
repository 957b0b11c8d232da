"""Pages for the files outside docs/ that the manual links to, so that the site stands alone."""

import posixpath
import re
from pathlib import Path

_LINK = re.compile(r"(?<=\]\()\.\./[^)#\s]+")


def _listing(root: Path, name: str) -> str:
    path = root / name
    blocks = [f"---\nsearch:\n  exclude: true\n---\n# {name}"]
    for file in sorted(path.iterdir()) if path.is_dir() else [path]:
        if file.is_file():
            heading = f"## {file.name}\n\n" if path.is_dir() else ""
            text = file.read_text(encoding="utf-8")
            blocks.append(f"{heading}`````{file.suffix[1:]}\n{text.rstrip()}\n`````")
    return "\n\n".join(blocks) + "\n"


def relink(root: Path, page: str, markdown: str) -> tuple[str, dict[str, str]]:
    """Return a page with such links redirected, and the listings that they now lead to.

    A link to a missing file is left as it is, for MkDocs to report.
    """
    folder, listings = posixpath.dirname(page), {}

    def redirect(link: re.Match[str]) -> str:
        name = posixpath.normpath(posixpath.join("docs", folder, link[0]))
        if name.startswith(("docs/", "../")) or not (root / name).exists():
            return link[0]
        listings[f"files/{name}.md"] = _listing(root, name)
        return posixpath.relpath(f"files/{name}.md", folder or ".")

    return _LINK.sub(redirect, markdown), listings
