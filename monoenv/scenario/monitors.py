"""A scenario's two monitors: the one that envs judge by, and the one that guarantees rest on."""

from monoenv.scenario.scenario import Scenario
from monoenv.stl.formula import Formula
from monoenv.stl.normal_form import negation_normal_form, obligations, with_past
from monoenv.stl.program import CompiledMonitor, compile_monitor
from monoenv.stl.rounding import IN_PREDICTIONS, IN_RUNS, Rounding


def _monitor(scenario: Scenario, normal: Formula, rounding: Rounding) -> CompiledMonitor:
    system, duties = scenario.system, with_past(obligations(normal))
    turnover = system.turnover(scenario.initial_state, scenario.demand_bound)
    return compile_monitor(duties, system.state_names, rounding, turnover)


def spec_monitor(scenario: Scenario) -> CompiledMonitor:
    """Return the monitor of the formula, which forgives the rounding that a run can gather."""
    return _monitor(scenario, negation_normal_form(scenario.spec), IN_RUNS)


def requirement_monitor(scenario: Scenario) -> CompiledMonitor:
    """Return the monitor of what a certificate proves. It forgives far less."""
    return _monitor(scenario, scenario.requirement, IN_PREDICTIONS)
