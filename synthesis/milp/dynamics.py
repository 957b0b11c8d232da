"""The worst-case run of any system, x⁺ = f(x, u, w*), as constraints."""

from collections.abc import Sequence
from dataclasses import dataclass

from monoenv.errors import InputError
from monoenv.scenario import Scenario
from monoenv.systems import PiecewiseAffineSystem, SwitchedSystem, TrafficNetwork
from synthesis.milp.controls import StepInputs
from synthesis.milp.model import Model, State, Term, total
from synthesis.milp.piecewise import piecewise_step
from synthesis.milp.traffic import traffic_step


@dataclass(frozen=True)
class Trajectory:
    """The states of a run, its start included, and the delay of each step."""

    states: list[State]
    delays: list[Term]


def encode_run(
    model: Model,
    scenario: Scenario,
    start: State,
    inputs: Sequence[StepInputs],
    *,
    before: StepInputs | None = None,
    reused: bool = True,
    confined: bool = True,
    margin: float = 0.0,
) -> Trajectory:
    """Apply `inputs` from `start` under the demand bound.

    The run is exact while it stays in the system's monotone region, which `scenario.requirement`
    demands. One case is left open: exactly on the guard of a piece, a later piece may be taken.

    Args:
        start: Constants, or `model.variables(low, high)` for a free start.
        before: The control of the step before; None at step 0. Only its costly choices are read.
        reused: False promises that each `StepInputs` acts on one state only. A meter's rate is then
            its link's outflow, which saves a binary.
        confined: Whether states must stay below `system.ceiling`, which tightens every bound.
        margin: By how much a guard must hold or fail. Above 0, that closes the open case but
            loses the runs that come nearer, so "infeasible" is then no proof.
    """
    system, demand = scenario.system, scenario.demand_bound.tolist()
    if isinstance(system, SwitchedSystem):
        system = system.piecewise
    run = Trajectory([start], [])
    for step in inputs:
        x = run.states[-1]
        if isinstance(system, TrafficNetwork):
            after, delay = traffic_step(model, system, x, before, step, demand, reused, confined)
        elif isinstance(system, PiecewiseAffineSystem):
            after, delay = piecewise_step(model, system, x, step, demand, margin), total(x)
        else:
            raise InputError(f"there is no MILP encoding of a {type(system).__name__}")
        run.states.append(after)
        run.delays.append(delay)
        before = step
    return run


def encode_below(model: Model, lower: State, upper: State) -> None:
    """Require `lower ⪯ upper`, which closes a loop."""
    for x, bound in zip(lower, upper, strict=True):
        model.at_most(x, bound)
