"""The API reference: a page for each public package, made from its `__all__`."""

import inspect
import json
from collections.abc import Iterator
from functools import cached_property
from importlib import import_module
from types import FunctionType, ModuleType
from typing import Any, get_args, get_type_hints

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
_METHODS = (FunctionType, classmethod, staticmethod, property, cached_property)


def _exports(package: str) -> dict[str, object]:
    module = import_module(package)
    return {name: getattr(module, name) for name in module.__all__}


def _summary(thing: object) -> str:
    return " ".join((inspect.getdoc(thing) or "").partition("\n\n")[0].split())


def _classes_in(annotation: object) -> Iterator[type]:
    if inspect.isclass(annotation) and annotation.__module__.partition(".")[0] in PACKAGES:
        yield annotation
    for argument in get_args(annotation):
        yield from _classes_in(argument)


def _result_types(owner: Any) -> Iterator[type]:
    """Yield the project's classes that a function returns, or that a result holds."""
    try:
        hints = get_type_hints(owner)
    except NameError:  # one of them is imported only for type checkers
        hints = inspect.get_annotations(owner)
    for annotation in hints.values() if inspect.isclass(owner) else [hints.get("return")]:
        yield from _classes_in(annotation)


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


def _directive(path: str, thing: object, **options: object) -> str:
    """Ask for an object. A class's plain fields get no heading, since its signature shows them."""
    if inspect.isclass(thing):
        options["members"] = [
            name
            for name, member in vars(thing).items()
            if not name.startswith("_") and isinstance(member, _METHODS)
        ] or False
    return f"::: {path}\n    options: {json.dumps(options)}"


def _page(package: str, results: list[type]) -> str:
    rows, entries = ["| Name | Summary |", "|---|---|"], []
    for name, thing in _exports(package).items():
        path = f"{package}.{name}"
        target = f"{path}.md" if isinstance(thing, ModuleType) else f"#{path}"
        summary = _summary(thing).replace("|", r"\|")
        rows.append(f"| [`{name}`]({target}) | {summary} |")
        if not isinstance(thing, ModuleType):
            entries.append(_directive(path, thing))
    if results:
        entries.append(
            "## Result types\n\nFunctions return these. There is no need to import them."
        )
    for result in results:
        path = f"{result.__module__}.{result.__name__}"
        entries.append(_directive(path, result, heading_level=3, show_root_full_path=False))
    introduction = _directive(
        package, None, members=False, show_root_heading=False, show_root_toc_entry=False
    )
    return "\n\n".join([f"# {package}", introduction, "\n".join(rows), *entries]) + "\n"


def pages() -> dict[str, str]:
    """Return each package's page, by its name."""
    shown = {thing for package in PACKAGES for thing in _exports(package).values()}
    return {package: _page(package, _results(package, shown)) for package in PACKAGES}


def overview() -> str:
    rows = [f"| [`{name}`](api/{name}.md) | {_summary(import_module(name))} |" for name in PACKAGES]
    return "\n".join(["| Package | Holds |", "|---|---|", *rows])
