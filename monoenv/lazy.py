"""Exports that import their module on first use."""

from collections.abc import Callable, Mapping
from importlib import import_module
from typing import Any

from monoenv.moved import old_names


def lazy_exports(package: str, modules: Mapping[str, str]) -> Callable[[str], Any]:
    """Return a package's `__getattr__`, given the submodule that defines each name."""

    def load(name: str) -> Any:
        if name not in modules:
            return old_names(package)(name)
        return getattr(import_module(f"{package}.{modules[name]}"), name)

    return load
