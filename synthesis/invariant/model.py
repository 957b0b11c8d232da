"""A scenario as the tables that rollouts read."""

import numpy as np

from monoenv.numeric import Floats
from monoenv.scenario import Scenario
from monoenv.stl.kernels import Circuit
from monoenv.stl.normal_form import obligations
from monoenv.stl.program import CompiledMonitor
from synthesis.invariant.kernels import WorstCase

_JUST_BELOW = 1 - 1e-9


def safe_state(program: Circuit, ceiling: Floats) -> Floats:
    """Return a high state that meets every clause: of each, the predicate with the most room."""
    variables = program.clause_variable.reshape(-1, 2, 2)
    numbers = program.clause_number.reshape(-1, 2, 3)
    full = (numbers[..., 1:] * ceiling[variables]).sum(axis=2)
    shares = np.divide(numbers[..., 0], full, out=np.full(full.shape, -1.0), where=full > 0)
    chosen = variables[np.arange(len(shares)), shares.argmax(axis=1)]
    state = np.full(len(ceiling), np.inf)
    np.minimum.at(state, chosen, shares.max(axis=1)[:, None] * ceiling[chosen] * _JUST_BELOW)
    return state


def model_tables(scenario: Scenario, monitor: CompiledMonitor) -> WorstCase:
    system, program = scenario.system, monitor.program
    variables = program.clause_variable.ravel()
    reads = np.unique(np.column_stack([variables, np.arange(len(variables)) // 4]), axis=0)
    rows = np.arange(len(system.state_names) + 1)
    return WorstCase(
        dynamics=system.dynamics,
        demand=np.array(scenario.demand_bound),
        timing=system.controls.timing,
        program=program,
        settle=monitor.settle,
        horizon=max((duty.horizon for duty in obligations(scenario.requirement)), default=0),
        safe_state=safe_state(program, system.ceiling),
        clause_start=np.searchsorted(reads[:, 0], rows).astype(np.uint32),
        clause=reads[:, 1].astype(np.uint32),
    )
