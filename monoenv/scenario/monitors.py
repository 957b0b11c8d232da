"""A scenario's two monitors: the one that envs judge by, and the one that guarantees rest on."""

from monoenv.scenario.scenario import Scenario
from monoenv.stl.formula import Formula
from monoenv.stl.normal_form import Obligation, negation_normal_form, obligations, with_past
from monoenv.stl.program import CompiledMonitor, compile_monitor
from monoenv.stl.rounding import IN_PREDICTIONS, IN_RUNS, Rounding
from monoenv.systems.base import System
from monoenv.systems.equations.formulas import renamed


def signal_names(system: System) -> tuple[str, ...]:
    """Return what a monitor reads: the state, and for equations the last state and its inputs."""
    names = system.state_names
    return (*names, *map(_earlier, names), *system.controls.names) if system.signed else names


def _earlier(name: str) -> str:
    return f"{name} before"


def monitored(system: System, normal: Formula) -> tuple[Obligation, ...]:
    """Return the obligations over `signal_names`.

    An input belongs to the state in which it was chosen, so a conjunct that names one is judged a
    step later.
    """
    duties = with_past(obligations(normal))
    if not system.signed:
        return duties
    inputs = set(system.controls.names)

    def late(duty: Obligation) -> Obligation:
        formula = renamed(duty.formula, lambda name: name if name in inputs else _earlier(name))
        return Obligation(formula, duty.start + 1, None if duty.end is None else duty.end + 1, True)

    return tuple(late(duty) if duty.formula.variables & inputs else duty for duty in duties)


def _monitor(scenario: Scenario, normal: Formula, rounding: Rounding) -> CompiledMonitor:
    system = scenario.system
    turnover = system.turnover(scenario.initial_state, scenario.demand_bound)
    return compile_monitor(monitored(system, normal), signal_names(system), rounding, turnover)


def spec_monitor(scenario: Scenario) -> CompiledMonitor:
    """Return the monitor of the formula, which forgives the rounding that a run can gather."""
    return _monitor(scenario, negation_normal_form(scenario.spec), IN_RUNS)


def requirement_monitor(scenario: Scenario) -> CompiledMonitor:
    """Return the monitor of what a certificate proves. It forgives far less."""
    return _monitor(scenario, scenario.requirement, IN_PREDICTIONS)
