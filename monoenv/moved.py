"""The paths that modules had in earlier releases. Programs and pickles may still use them."""

import sys
from collections.abc import Callable
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from importlib.util import find_spec
from types import ModuleType
from typing import Any

MOVED = {
    "agents.controllers": "agents.policies.controllers",
    "agents.distribution": "agents.training.distribution",
    "agents.factories": "agents.policies.factories",
    "agents.models": "agents.policies.models",
    "agents.policies": "agents.policies.lookup",
    "agents.policy": "agents.policies.policy",
    "agents.runs": "agents.training.runs",
    "agents.settings": "agents.training.settings",
    "agents.shield": "agents.shield.wrappers",
    "agents.shield_guard": "agents.shield.guard",
    "agents.shield_kernels": "agents.shield.kernels",
    "agents.tally": "agents.training.tally",
    "agents.training": "agents.training.training",
    "agents.vec_env": "agents.training.vec_env",
    "benchmarks.experiment": "benchmarks.experiment.experiment",
    "benchmarks.jobs": "benchmarks.experiment.jobs",
    "benchmarks.plan": "benchmarks.experiment.plan",
    "benchmarks.pools": "benchmarks.experiment.pools",
    "benchmarks.portable": "benchmarks.experiment.portable",
    "benchmarks.proofs": "benchmarks.experiment.proofs",
    "benchmarks.quick": "benchmarks.experiment.quick",
    "benchmarks.results": "benchmarks.results.results",
    "benchmarks.statistics": "benchmarks.results.statistics",
    "benchmarks.store": "benchmarks.experiment.store",
    "benchmarks.tables": "benchmarks.results.tables",
    "benchmarks.worker": "benchmarks.experiment.worker",
    "monoenv.builder": "monoenv.scenario.builder",
    "monoenv.catalog": "monoenv.scenario.catalog",
    "monoenv.demand": "monoenv.scenario.demand",
    "monoenv.files.scenario_file": "monoenv.scenario.file",
    "monoenv.files.schema": "monoenv.scenario.schema",
    "monoenv.grid": "monoenv.scenario.grid",
    "monoenv.importers.city": "monoenv.city.city",
    "monoenv.importers.routing": "monoenv.city.routing",
    "monoenv.importers.sumo_departures": "monoenv.sumo.departures",
    "monoenv.importers.sumo_net": "monoenv.sumo.net",
    "monoenv.importers.sumo_routes": "monoenv.sumo.routes",
    "monoenv.importers.sumo_signals": "monoenv.sumo.signals",
    "monoenv.importers.timing": "monoenv.signals.timing",
    "monoenv.live.lights": "monoenv.signals.lights",
    "monoenv.sumo.audit": "monoenv.signals.audit",
    "monoenv.sumo.changes": "monoenv.signals.changes",
    "monoenv.sumo.retiming": "monoenv.signals.retiming",
    "monoenv.scenario": "monoenv.scenario.scenario",
    "synthesis.bounded": "synthesis.sequences.bounded",
    "synthesis.bounds": "synthesis.certificate.bounds",
    "synthesis.caps": "synthesis.milp.caps",
    "synthesis.certificate": "synthesis.certificate.certificate",
    "synthesis.checker": "synthesis.certificate.checker",
    "synthesis.flow_balance": "synthesis.balance.flow_balance",
    "synthesis.fragility": "synthesis.sequences.fragility",
    "synthesis.green_time": "synthesis.balance.green_time",
    "synthesis.mean_flows": "synthesis.balance.mean_flows",
    "synthesis.milp.cyclic": "synthesis.sequences.cyclic",
    "synthesis.objectives": "synthesis.sequences.objectives",
    "synthesis.open_loop": "synthesis.sequences.open_loop",
    "synthesis.question": "synthesis.sequences.question",
    "synthesis.rewrite": "synthesis.sequences.rewrite",
    "synthesis.sequences": "synthesis.sequences.sequences",
    "synthesis.start_set": "synthesis.sequences.start_set",
    "synthesis.sumo.origin": "monoenv.sumo.origin",
    "synthesis.sumo.simulation": "monoenv.sumo.simulation",
}


class _OldPaths(MetaPathFinder, Loader):
    """Imports an old path as the very module that is now at the new one."""

    def find_spec(self, name: str, path: Any, target: Any = None) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in MOVED else None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = import_module(MOVED[module.__name__])


def old_names(package: str) -> Callable[[str], Any]:
    """Return a package's `__getattr__`, which finds what has moved.

    That is a module that was in the package or, if the package was once a module, all it held.
    """

    def load(name: str) -> Any:
        if (path := f"{package}.{name}") in MOVED:
            return import_module(path)
        if package in MOVED and name.isidentifier() and name[:2] != "__" and not find_spec(path):
            module = import_module(MOVED[package])
            if hasattr(module, name):
                return getattr(module, name)
        raise AttributeError(f"module {package!r} has no attribute {name!r}")

    return load


sys.meta_path.append(_OldPaths())  # last, so that a folder keeps the name that it took
