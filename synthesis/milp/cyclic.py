"""Cycles of one period, by MILP.

The cycle starts from a free state that a lap must not raise, so T states stand for the whole
endless run. Every certificate of that period holds such a cycle, whatever its prefix. So if the
cycle alone is infeasible, that is a proof; if only the way into it is, nothing is proved.
"""

import math
import time
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Literal, get_args

import numpy as np

from monoenv.errors import CertificateError, InputError, unknown
from monoenv.limits import MAX_PERIOD
from monoenv.numeric import amount, count
from monoenv.scenario import Scenario
from monoenv.stl.normal_form import obligations
from monoenv.stl.program import compile_monitor
from monoenv.systems import TrafficNetwork
from synthesis.answer import Answer
from synthesis.bounds import certify
from synthesis.certificate import Certificate
from synthesis.checker import verify
from synthesis.flow_balance import least_greens
from synthesis.milp.controls import Inputs, encode_controls
from synthesis.milp.dynamics import encode_below, encode_run
from synthesis.milp.model import Model, State, constant, constants, total
from synthesis.milp.program import Solution, Status
from synthesis.milp.proposals import proposals
from synthesis.milp.solvers import check_solver, solve
from synthesis.milp.stl import Signal
from synthesis.milp.traffic import green_flag

Objective = Literal["feasibility", "delay", "robustness", "start"]

_METHOD = "milp"
_ROOM = 1e-5  # what a second attempt leaves to spare, if rounding has spoilt the first
_LONGEST_PREFIX = 32  # past the formula's last deadline
_LARGEST_MODEL = 500_000  # variables times steps


@dataclass(frozen=True)
class _Lasso:
    model: Model
    inputs: list[Inputs]
    states: list[State]  # before each control
    prefix: int


def _encode(
    scenario: Scenario, period: int, prefix: int | None, objective: Objective, room: float = 0.0
) -> _Lasso:
    """Encode `prefix` steps and then the cycle, or with None the cycle that any prefix ends in."""
    system, model, lead = scenario.system, Model(), prefix or 0
    inputs = encode_controls(
        model, system.controls, lead + period, loop=lead, anchored=prefix is not None
    )
    start = constants(scenario.initial_state)
    if lead and objective == "start":
        start = model.variables(scenario.initial_state, system.ceiling)
    head = encode_run(model, scenario, start, inputs[:lead], reused=False, margin=room)
    floor = (0.0 if prefix is None else x.low for x in head.states[-1])
    entry = model.variables(floor, system.ceiling)
    lap = encode_run(model, scenario, entry, inputs[lead:], reused=False, margin=room)
    encode_below(model, lap.states[-1], entry)
    if lead:
        encode_below(model, head.states[-1], entry)
    if isinstance(system, TrafficNetwork):
        for link, needed in least_greens(scenario, period).items():
            junction, greens = system.signals[link]
            taken = total(green_flag(step.choices[junction], greens) for step in inputs[lead:])
            model.at_most(constant(needed), taken)

    states = head.states[:-1] + lap.states[:-1]
    signal = Signal(model, system.state_names, states, loop=lead)
    if prefix is None:
        lasting = (duty for duty in obligations(scenario.requirement) if duty.end is None)
        duties = [(duty.formula, t) for duty in lasting for t in range(period)]
    else:
        duties = signal.duties(scenario.requirement)
    if objective == "robustness":
        model.maximise(signal.robustness(duties, room))
    else:
        signal.require(duties, room)
    if objective == "delay":
        model.minimise(total(lap.delays) * (1 / period))
    elif objective == "start":
        model.maximise(total(states[0]))
    return _Lasso(model, inputs, states, lead)


def _certified(
    scenario: Scenario, lasso: _Lasso, solution: Solution, objective: Objective
) -> Certificate | None:
    starts = [scenario]
    if objective == "start":
        largest = solution.values(lasso.states[0])
        near = (np.floor(largest * (1 - cut) * 1e9 + 1e-3) / 1e9 for cut in (0.0, 1e-8, 1e-6))
        lowest = scenario.initial_state
        starts = [replace(scenario, initial_state=np.maximum(x, lowest)) for x in near]
    for started in starts:
        for controls in proposals(scenario.system, solution, lasso.inputs, lasso.states):
            try:
                found = certify(started, controls[: lasso.prefix], controls[lasso.prefix :])
            except CertificateError:
                continue
            if started is not scenario:
                verify(found := replace(found, scenario=scenario))
            return found
    return None


def _value(certificate: Certificate, objective: Objective) -> float | None:
    """Measure the objective on the certificate itself, and not on the solver's word."""
    scenario, prefix = certificate.scenario, len(certificate.prefix)
    system = scenario.system
    if objective == "delay":
        lap = system.simulate(certificate.bounds[prefix], certificate.cycle, scenario.demand_bound)
        return float(lap[1].mean())
    if objective == "robustness":
        duties = obligations(scenario.requirement)
        monitor = compile_monitor(duties, system.state_names)
        steps = prefix + certificate.period + monitor.settle + max(d.horizon for d in duties)
        states = certificate.bounds[[certificate.position(k) for k in range(steps)]]
        return float(monitor.run(states, 0, monitor.blank.copy()).min())
    return float(certificate.bounds[0].sum()) if objective == "start" else None


def _prefixes(scenario: Scenario) -> Iterator[int]:
    deadline = max(max(duty.start, 0) + duty.horizon for duty in obligations(scenario.requirement))
    yield from (0, 1, 2, 3, 4)
    length = 4
    while length < deadline + _LONGEST_PREFIX:
        yield (length := length + length // 2)


def solve_period(
    scenario: Scenario,
    period: int,
    *,
    solver: str = "highs",
    time_limit: float | None = None,
    objective: Objective | None = "feasibility",
) -> Answer:
    """Find a certificate whose cycle has `period` steps, or prove that there is none.

    A prefix is added only if the initial state, or a part of the formula, needs one.

    Args:
        objective: The least mean "delay" of a step of the cycle, the largest "robustness", or the
            "start" of largest sum, which is then the certificate's first bound.

    Raises:
        SolverError: If the solver fails.

    >>> from monoenv import load_scenario
    >>> [solve_period(load_scenario("switched"), period).status for period in (1, 2)]
    ['infeasible', 'certified']
    """
    period, goal = count(period, "the period", 1, MAX_PERIOD), objective or "feasibility"
    check_solver(solver)
    if goal not in get_args(Objective):
        raise unknown("objective", goal, get_args(Objective))
    if scenario.once:
        raise InputError(f"{scenario.name!r} has a formula that is due once, so it needs no cycle")
    limited = time_limit not in (None, math.inf)
    deadline = time.monotonic() + (amount(time_limit, "the time limit") if limited else math.inf)
    _ = scenario.system.monotonicity, obligations(scenario.requirement)  # bad input is not a "no"
    size = len(scenario.system.state_names)

    def attempt(prefix: int | None, goal: Objective, room: float = 0.0) -> tuple[_Lasso, Solution]:
        lasso = _encode(scenario, period, prefix, goal, room)
        return lasso, solve(lasso.model, solver, deadline - time.monotonic())

    def undecided(cause: str) -> Answer:
        return Answer("undecided", f"Period {period} is undecided: {cause}.", _METHOD)

    tried, spoilt = 0, False
    for prefix in _prefixes(scenario):
        if size * (prefix + period) > _LARGEST_MODEL:
            return undecided(f"{prefix + period} steps of {size:,} variables are too many for MILP")
        lasso, solution = attempt(prefix, goal)
        for room in (0.0, _ROOM) if solution.found else ():
            if room:
                lasso, solution = attempt(prefix, goal, room)
            if solution.found and (found := _certified(scenario, lasso, solution, goal)):
                reason = _success(found, goal, solver, solution.status)
                return Answer("certified", reason, _METHOD, found, objective=_value(found, goal))
            spoilt = True
        if not prefix and not spoilt and solution.status is Status.INFEASIBLE:
            if not _starts_anywhere(scenario):
                solution = attempt(None, "feasibility")[1]
            if solution.status is Status.INFEASIBLE:
                reason = (
                    f"No cycle of period {period} works, after any prefix: {solver} proved its "
                    "MILP infeasible. This says nothing about longer periods."
                )
                return Answer("infeasible", reason, _METHOD)
        if solution.status is Status.UNDECIDED:
            return undecided(f"{solver} reached the time limit with no cycle that passes the check")
        if spoilt and _starts_anywhere(scenario):
            break
        tried = prefix
    if spoilt:
        return undecided(f"{solver} found a cycle within its tolerances, but it fails the checker")
    return undecided(f"a cycle exists, but no prefix was found that leads to it in {tried} steps")


def _starts_anywhere(scenario: Scenario) -> bool:
    """Whether every cycle that works after a prefix also works with none."""
    return (
        not scenario.initial_state.any()
        and not len(scenario.system.controls.timing)
        and all(duty.end is None for duty in obligations(scenario.requirement))
    )


def _success(found: Certificate, objective: Objective, solver: str, status: Status) -> str:
    lead = f" after a prefix of {len(found.prefix)}" if len(found.prefix) else ""
    sentence = f"A cycle of period {found.period}{lead} was found by {solver}, and checked exactly"
    if objective != "feasibility" and status is not Status.OPTIMAL:
        sentence += f"; the time limit came before its {objective} was proved the best"
    return sentence + "."
