"""The API reference: a page for each public package, made from its `__all__`."""

import inspect
import re
import sys
from collections.abc import Iterator
from importlib import import_module
from types import ModuleType

PACKAGES = (
    "monoenv",
    "monoenv.stl",
    "monoenv.systems",
    "monoenv.importers",
    "synthesis",
    "synthesis.sumo",
    "agents",
    "benchmarks",
)


def _exports(package: str) -> dict[str, object]:
    module = import_module(package)
    return {name: getattr(module, name) for name in module.__all__}


def _summary(thing: object) -> str:
    return " ".join((inspect.getdoc(thing) or "").partition("\n\n")[0].split())


def _result_types(owner: object) -> Iterator[type]:
    """Yield the project's classes that a function returns, or that a result holds."""
    annotations = dict(getattr(owner, "__annotations__", {}))
    written = annotations.values() if inspect.isclass(owner) else [annotations.get("return")]
    scope = vars(sys.modules[owner.__module__])
    for word in re.findall(r"\w+", str(list(written))):
        found = scope.get(word)
        if inspect.isclass(found) and found.__module__.partition(".")[0] in PACKAGES:
            yield found


def _results(package: str, shown: set[object]) -> list[type]:
    """Return the classes that users meet only as results, unless they are already `shown`."""
    pending: list[object] = [v for v in _exports(package).values() if inspect.isfunction(v)]
    found = []
    for owner in pending:
        for result in _result_types(owner):
            if result not in shown and not result.__name__.startswith("_"):
                shown.add(result)
                found.append(result)
                pending.append(result)
    return found


def _page(package: str, results: list[type]) -> str:
    exports = _exports(package)
    lines = [
        f"# {package}",
        f"::: {package}\n    options: {{members: false, show_root_heading: false}}",
    ]
    rows = ["| Name | Summary |", "|---|---|"]
    for name, thing in exports.items():
        path = f"{package}.{name}"
        target = f"{path}.md" if isinstance(thing, ModuleType) else f"#{path}"
        summary = _summary(thing).replace("|", r"\|")
        rows.append(f"| [`{name}`]({target}) | {summary} |")
    lines.append("\n".join(rows))
    lines += [f"::: {package}.{k}" for k, v in exports.items() if not isinstance(v, ModuleType)]
    if results:
        lines += [
            "## Results",
            "The functions above return these. There is no need to import them.",
        ]
    options = "{heading_level: 3, show_root_full_path: false, merge_init_into_class: false}"
    lines += [f"::: {r.__module__}.{r.__name__}\n    options: {options}" for r in results]
    return "\n\n".join(lines) + "\n"


def pages() -> dict[str, str]:
    """Return each package's page, by its name."""
    shown = {thing for package in PACKAGES for thing in _exports(package).values()}
    return {package: _page(package, _results(package, shown)) for package in PACKAGES}


def overview() -> str:
    rows = [f"| [`{name}`](api/{name}.md) | {_summary(import_module(name))} |" for name in PACKAGES]
    return "\n".join(["| Package | Holds |", "|---|---|", *rows])
