"""Find users' code by `module:name`."""

import sys
from collections.abc import Callable
from importlib import import_module, invalidate_caches
from pathlib import Path
from typing import Any

from monoenv.errors import InputError


def search_current_folder() -> None:
    """Let imports find the modules in the current folder, after the installed ones."""
    if (folder := str(Path.cwd())) not in sys.path:
        sys.path.append(folder)
    invalidate_caches()


def import_named(spec: str, what: str) -> Callable[..., Any]:
    """Find `module:name` among the installed modules, or else in the current folder."""
    module, _, name = spec.rpartition(":")
    search_current_folder()
    try:
        found = import_module(module.removesuffix(".py"))
    except Exception as error:
        cause = f"{type(error).__name__}: {error}"
        if isinstance(error, ModuleNotFoundError) and error.name == "sb3_contrib":
            cause += ". Install monoenv with its extra [contrib]"
        raise InputError(f"{what} {spec!r}: cannot import {module!r}: {cause}") from error
    named: Callable[..., Any] | None = getattr(found, name, None)
    if not callable(named):
        place = getattr(found, "__file__", None) or module
        raise InputError(f"{what} {spec!r}: {place} has no function or class {name!r}")
    return named
