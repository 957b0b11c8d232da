"""Policies packed to run in another process, which may see none of our files."""

import inspect
import pickle
import sys
import sysconfig
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from types import ModuleType
from typing import Any

import cloudpickle

from agents.policies.lookup import PolicyLike, built_in, locate
from agents.policies.policy import Policy
from agents.runs.folder import saved_files
from monoenv.errors import InputError

_OURS = ("monoenv", "synthesis", "agents", "benchmarks")


@dataclass(frozen=True)
class Portable:
    """A built-in name, the files of a saved model, or a pickled factory."""

    name: str | None = None
    files: dict[str, bytes] = field(default_factory=dict)
    pickled: bytes = b""

    def unpack(self, folder: Path) -> Any:
        """Return what `make_policy` takes, after writing any files into `folder`."""
        for name, content in self.files.items():
            (folder / name).write_bytes(content)
        if self.files:
            return folder / next(iter(self.files))
        return self.name or pickle.loads(self.pickled)


def _is_users(module: ModuleType | None) -> bool:
    """Whether a module is a source file that is neither installed nor ours."""
    file = getattr(module, "__file__", None)
    if module is None or not file or module.__name__.partition(".")[0] in _OURS:
        return False
    path = Path(file)
    installed = path.is_relative_to(sysconfig.get_path("stdlib")) or bool(
        {"site-packages", "dist-packages"} & set(path.parts)
    )
    return path.suffix == ".py" and path.is_file() and not installed


def _users_modules(thing: object) -> list[ModuleType]:
    """Return the user's module that defines something, and those of theirs that it imports."""
    found: dict[str, ModuleType] = {}
    pending = [inspect.getmodule(thing)]
    while pending:
        module = pending.pop()
        if module is not None and module.__name__ not in found and _is_users(module):
            found[module.__name__] = module
            for value in list(vars(module).values()):
                owner = value if inspect.ismodule(value) else None
                pending.append(owner or sys.modules.get(str(getattr(value, "__module__", ""))))
    return [found[name] for name in sorted(found)]


def _pack_code(code: object, spec: str | None) -> Portable:
    modules = _users_modules(code)
    try:
        for module in modules:
            cloudpickle.register_pickle_by_value(module)
        pickled = cloudpickle.dumps(code)
    except Exception as error:
        raise InputError(
            f"the policy {spec or code!r} cannot be sent to a worker: {error}"
        ) from None
    finally:
        for module in modules:
            with suppress(ValueError):
                cloudpickle.unregister_pickle_by_value(module)
    return Portable(pickled=pickled)


def pack(policy: PolicyLike, *, in_sumo: bool = False) -> Portable:
    if built_in(policy, in_sumo=in_sumo):
        return Portable(name=str(policy))
    found = policy if isinstance(policy, Policy) else locate(policy)
    if not isinstance(found, Path):
        return _pack_code(found, policy if isinstance(policy, str) else None)
    try:
        files = {path.name: path.read_bytes() for path in saved_files(found)}
    except OSError as error:
        raise InputError(f"cannot read {error.filename}: {error.strerror}") from None
    return Portable(files=files)
