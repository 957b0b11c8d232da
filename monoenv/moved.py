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
    "agents.calibration": "agents.evaluation.calibration",
    "agents.controllers": "agents.policies.controllers",
    "agents.distribution": "agents.training.distribution",
    "agents.evaluation": "agents.evaluation.runner",
    "agents.factories": "agents.policies.factories",
    "agents.models": "agents.policies.models",
    "agents.policies": "agents.policies.lookup",
    "agents.policy": "agents.policies.policy",
    "agents.rollout": "agents.evaluation.rollout",
    "agents.runs": "agents.runs.folder",
    "agents.settings": "agents.runs.settings",
    "agents.shield": "agents.shield.wrappers",
    "agents.shield.red_keeper": "monoenv.signals.red_limit",
    "agents.shield_guard": "agents.shield.guard",
    "agents.shield_kernels": "agents.shield.kernels",
    "agents.sumo_evaluation": "agents.evaluation.sumo",
    "agents.tally": "agents.training.tally",
    "agents.training": "agents.training.training",
    "agents.training.algorithms": "agents.runs.algorithms",
    "agents.training.city_file": "agents.runs.setup",
    "agents.training.repeatable": "agents.runs.repeatable",
    "agents.training.run_claim": "agents.runs.claim",
    "agents.training.runs": "agents.runs.folder",
    "agents.training.settings": "agents.runs.settings",
    "agents.vec_env": "agents.training.vec_env",
    "benchmarks.cities": "benchmarks.dev.cities",
    "benchmarks.commands.cities": "benchmarks.dev.cities",
    "benchmarks.commands.plans": "benchmarks.dev.plans",
    "benchmarks.commands.soak": "benchmarks.dev.soak.command",
    "benchmarks.commands.speed": "benchmarks.dev.speed.command",
    "benchmarks.experiment": "benchmarks.experiment.experiment",
    "benchmarks.jobs": "benchmarks.experiment.jobs",
    "benchmarks.plan": "benchmarks.experiment.plan",
    "benchmarks.plans": "benchmarks.dev.plans",
    "benchmarks.pools": "benchmarks.experiment.pools",
    "benchmarks.portable": "benchmarks.experiment.portable",
    "benchmarks.proofs": "benchmarks.experiment.proofs",
    "benchmarks.quick": "benchmarks.experiment.quick",
    "benchmarks.report.parts": "monoenv.pages.parts",
    "benchmarks.results": "benchmarks.results.results",
    "benchmarks.results.statistics": "agents.evaluation.statistics",
    "benchmarks.soak.hostile": "benchmarks.dev.soak.hostile",
    "benchmarks.soak.networks": "benchmarks.dev.soak.networks",
    "benchmarks.soak.run": "benchmarks.dev.soak.run",
    "benchmarks.speed.cities": "benchmarks.dev.speed.cities",
    "benchmarks.speed.deciding": "benchmarks.dev.speed.deciding",
    "benchmarks.speed.figure": "benchmarks.dev.speed.figure",
    "benchmarks.speed.learning": "benchmarks.dev.speed.learning",
    "benchmarks.speed.live": "benchmarks.dev.speed.live",
    "benchmarks.speed.monitoring": "benchmarks.dev.speed.monitoring",
    "benchmarks.speed.mpc": "benchmarks.dev.speed.mpc",
    "benchmarks.speed.overload": "benchmarks.dev.speed.overload",
    "benchmarks.speed.processes": "benchmarks.dev.speed.processes",
    "benchmarks.speed.scaling": "benchmarks.dev.speed.scaling",
    "benchmarks.speed.steady_pressure": "benchmarks.dev.speed.steady_pressure",
    "benchmarks.speed.stepping": "benchmarks.dev.speed.stepping",
    "benchmarks.statistics": "agents.evaluation.statistics",
    "benchmarks.store": "benchmarks.experiment.store",
    "benchmarks.tables": "benchmarks.results.tables",
    "benchmarks.worker": "benchmarks.experiment.worker",
    "monoenv.builder": "monoenv.scenario.builder",
    "monoenv.catalog": "monoenv.scenario.catalog",
    "monoenv.city.city": "monoenv.scenario.streets",
    "monoenv.city.routing": "monoenv.sumo.demand.routing",
    "monoenv.demand": "monoenv.scenario.demand",
    "monoenv.files.scenario_file": "monoenv.scenario.file",
    "monoenv.files.schema": "monoenv.scenario.schema",
    "monoenv.grid": "monoenv.scenario.grid",
    "monoenv.importers.city": "monoenv.scenario.streets",
    "monoenv.importers.routing": "monoenv.sumo.demand.routing",
    "monoenv.importers.sumo_departures": "monoenv.sumo.demand.departures",
    "monoenv.importers.sumo_net": "monoenv.sumo.files.net",
    "monoenv.importers.sumo_routes": "monoenv.sumo.demand.routes",
    "monoenv.importers.sumo_signals": "monoenv.sumo.files.programs",
    "monoenv.importers.timing": "monoenv.signals.timing",
    "monoenv.live.arguments": "monoenv.sumo.files.arguments",
    "monoenv.live.city": "monoenv.envs.sumo.city",
    "monoenv.live.detectors": "monoenv.importers.detectors",
    "monoenv.live.env": "monoenv.envs.sumo.env",
    "monoenv.live.episode": "monoenv.envs.sumo.episode",
    "monoenv.live.excess": "monoenv.envs.sumo.excess",
    "monoenv.live.kernels": "monoenv.envs.sumo.kernels",
    "monoenv.live.lights": "monoenv.signals.lights",
    "monoenv.live.losses": "monoenv.envs.sumo.losses",
    "monoenv.live.session": "monoenv.sumo.run.session",
    "monoenv.live.simulator": "monoenv.envs.sumo.simulator",
    "monoenv.live.vehicles": "monoenv.sumo.run.vehicles",
    "monoenv.rendering.blame": "monoenv.rendering.violations",
    "monoenv.scenario": "monoenv.scenario.scenario",
    "monoenv.sumo.actuated": "monoenv.sumo.files.actuated",
    "monoenv.sumo.audit": "monoenv.signals.audit",
    "monoenv.sumo.changes": "monoenv.signals.changes",
    "monoenv.sumo.config": "monoenv.sumo.files.config",
    "monoenv.sumo.demand": "monoenv.sumo.demand.trips",
    "monoenv.sumo.departures": "monoenv.sumo.demand.departures",
    "monoenv.sumo.inputs": "monoenv.sumo.files.inputs",
    "monoenv.sumo.nema": "monoenv.sumo.files.nema",
    "monoenv.sumo.net": "monoenv.sumo.files.net",
    "monoenv.sumo.origin": "monoenv.sumo.files.origin",
    "monoenv.sumo.process": "monoenv.sumo.run.process",
    "monoenv.sumo.produced": "monoenv.sumo.demand.produced",
    "monoenv.sumo.programs": "monoenv.sumo.files.plans",
    "monoenv.sumo.record": "monoenv.sumo.files.record",
    "monoenv.sumo.retiming": "monoenv.signals.retiming",
    "monoenv.sumo.routes": "monoenv.sumo.demand.routes",
    "monoenv.sumo.schedule": "monoenv.sumo.files.schedule",
    "monoenv.sumo.signals": "monoenv.sumo.files.programs",
    "monoenv.sumo.staging": "monoenv.sumo.files.copies",
    "monoenv.sumo.understood": "monoenv.sumo.demand.plain",
    "monoenv.sumo.vehicle_types": "monoenv.sumo.demand.vehicle_types",
    "monoenv.sumo.version": "monoenv.sumo.run.process",
    "monoenv.systems.mld": "monoenv.systems.affine.mld",
    "monoenv.systems.monotonicity": "monoenv.systems.affine.monotonicity",
    "monoenv.systems.pieces": "monoenv.systems.affine.pieces",
    "monoenv.systems.piecewise": "monoenv.systems.affine.piecewise",
    "monoenv.systems.polyhedra": "monoenv.systems.affine.polyhedra",
    "monoenv.systems.roads": "monoenv.systems.traffic.roads",
    "monoenv.systems.sampling": "monoenv.systems.affine.sampling",
    "monoenv.systems.switched": "monoenv.systems.affine.switched",
    "monoenv.systems.tolerance": "monoenv.systems.traffic.tolerance",
    "monoenv.systems.traffic": "monoenv.systems.traffic.network",
    "synthesis.blame": "synthesis.attribution",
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
    "synthesis.milp.proposals": "synthesis.sequences.proposals",
    "synthesis.mpc.reds": "synthesis.red_limits",
    "synthesis.objectives": "synthesis.sequences.objectives",
    "synthesis.open_loop": "synthesis.sequences.open_loop",
    "synthesis.question": "synthesis.sequences.question",
    "synthesis.rewrite": "synthesis.sequences.rewrite",
    "synthesis.search.clock": "synthesis.clock",
    "synthesis.sequences": "synthesis.sequences.sequences",
    "synthesis.start_set": "synthesis.sequences.start_set",
    "synthesis.sumo.origin": "monoenv.sumo.files.origin",
}
_EMPTIED = "benchmarks.soak", "benchmarks.speed", "monoenv.city", "monoenv.live"
"""Folders all of whose modules have moved."""


class _OldPaths(MetaPathFinder, Loader):
    """Imports an old path as the very module that is now at the new one."""

    def find_spec(self, name: str, path: Any, target: Any = None) -> ModuleSpec | None:
        if name in MOVED or name in _EMPTIED:
            return ModuleSpec(name, self, is_package=name in _EMPTIED)
        return None

    def exec_module(self, module: ModuleType) -> None:
        if (name := module.__name__) in _EMPTIED:
            vars(module)["__getattr__"] = old_names(name)
        else:
            sys.modules[name] = import_module(MOVED[name])


def old_names(package: str) -> Callable[[str], Any]:
    """Return a package's `__getattr__`, which finds what has moved.

    That is a module that was in the package or, if the package was once a module, all it held.
    """

    def load(name: str) -> Any:
        if (path := f"{package}.{name}") in MOVED or path in _EMPTIED:
            return import_module(path)
        if package in MOVED and name.isidentifier() and name[:2] != "__" and not find_spec(path):
            module = import_module(MOVED[package])
            if hasattr(module, name):
                return getattr(module, name)
        raise AttributeError(f"module {package!r} has no attribute {name!r}")

    return load


sys.meta_path.append(_OldPaths())  # last, so that a folder keeps the name that it took
