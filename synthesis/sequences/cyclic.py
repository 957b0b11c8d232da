"""Cycles of one period, by MILP.

The cycle starts from a free state that a lap must not raise, so T states stand for the whole
endless run. Every certificate of that period holds such a cycle, whatever its prefix. So if the
cycle alone is infeasible, that is a proof; if only the way into it is, nothing is proved.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Literal, get_args

import numpy as np

from monoenv.errors import InputError, unknown
from monoenv.limits import MAX_PERIOD
from monoenv.numeric import count
from monoenv.scenario import Scenario
from monoenv.stl.normal_form import lower_set_form, obligations
from monoenv.stl.program import compile_monitor
from monoenv.systems import TrafficNetwork
from synthesis.answer import Answer, Grounds, prover
from synthesis.balance.flow_balance import least_greens
from synthesis.certificate import Certificate
from synthesis.certificate.bounds import try_certify
from synthesis.certificate.checker import verify
from synthesis.milp.controls import StepInputs, green_flag
from synthesis.milp.dynamics import encode_below, encode_run
from synthesis.milp.frames import Frame, frames
from synthesis.milp.model import Model, State, constant, constants, total
from synthesis.milp.program import Solution, Status
from synthesis.milp.stl import Trace
from synthesis.milp.trust import TIME_LIMIT
from synthesis.sequences.objectives import Goal
from synthesis.sequences.open_loop import Attempt, Solver, attempt, grounds_of, too_large
from synthesis.sequences.proposals import proposals, starts
from synthesis.sequences.question import Question
from synthesis.witness import qualified

Objective = Literal["feasibility", "delay", "robustness", "start"]

_METHOD = "milp"
_ROOM = 1e-5  # what a second attempt leaves to spare, if rounding has spoilt the first
_LONGEST_PREFIX = 32  # past the formula's last deadline


@dataclass(frozen=True)
class _Lasso:
    frame: Frame
    model: Model
    inputs: list[StepInputs]
    states: list[State]  # before each control
    prefix: int


def _encode(question: Question, frame: Frame, objective: Objective, room: float = 0.0) -> _Lasso:
    """Encode the prefix and then the cycle, or if unanchored the cycle that any prefix ends in."""
    scenario, lead, period = question.scenario, question.lead, question.period
    system, model = frame.scenario.system, Model(proving=True)
    inputs = question.inputs(model, frame)
    start = constants(frame.scenario.initial_state)
    if lead and objective == "start":
        start = model.variables(frame.scenario.initial_state, frame.tops)
    head = encode_run(model, frame.scenario, start, inputs[:lead], reused=False, margin=room)
    last = head.states[-1] if question.anchored else constants(0 * frame.tops)
    tops = frame.tops if objective == "start" and not lead else frame.entry_tops(last, period)
    entry = model.variables((x.low for x in last), tops)
    cycle, before = inputs[lead:], question.before(inputs, lead)
    lap = encode_run(model, frame.scenario, entry, cycle, before=before, reused=False, margin=room)
    encode_below(model, lap.states[-1], entry)
    if lead:
        encode_below(model, head.states[-1], entry)
    if isinstance(system, TrafficNetwork):
        for link, needed in least_greens(scenario, period).items():
            junction, greens = system.signals[link]
            taken = total(green_flag(step.choices[junction], greens) for step in cycle)
            model.at_most(constant(needed), taken)

    states = head.states[:-1] + lap.states[:-1]
    trace = Trace(model, system.state_names, states, loop=lead)
    if not question.anchored:
        lasting = (duty for duty in obligations(scenario.requirement) if duty.end is None)
        duties = [(duty.formula, t) for duty in lasting for t in range(period)]
    else:
        duties = trace.duties(scenario.requirement)
    if objective == "robustness":
        model.maximise(trace.robustness(frame.dues(duties, frame.margin_unit(duties)), room))
    else:
        trace.require(frame.dues(duties), room)
    if objective == "delay":
        model.minimise(frame.delay(lap)[0] * (1 / period))
    elif objective == "start":
        model.maximise(frame.weighted(states[0], np.ones(len(frame.units)))[0])
    return _Lasso(frame, model, inputs, states, lead)


def _certified(
    scenario: Scenario, lasso: _Lasso, solution: Solution, objective: Objective
) -> Certificate | None:
    scenarios = [scenario]
    if objective == "start":
        near = starts(lasso.frame, solution.values(lasso.states[0]), scenario.initial_state)
        scenarios = [replace(scenario, initial_state=x) for x in near]
    for started in scenarios:
        for controls in proposals(lasso.frame, solution, lasso.inputs, lasso.states):
            if found := try_certify(started, controls, lasso.prefix):
                if started is not scenario:
                    verify(found := replace(found, scenario=scenario))
                return found
    return None


def _value(certificate: Certificate, objective: Objective) -> float | None:
    """Measure the objective on the certificate itself, and not on the solver's word."""
    scenario, prefix = certificate.scenario, len(certificate.prefix)
    system = scenario.system
    if objective == "delay":
        entry, cycle = certificate.bounds[prefix], certificate.cycle
        lap = system.worst_run(entry, cycle, scenario.demand_bound, cycle[-1])
        return float(lap[1].mean())
    if objective == "robustness":
        duties = obligations(scenario.requirement)
        monitor = compile_monitor(duties, system.state_names)
        steps = prefix + certificate.period + monitor.settle + max(d.horizon for d in duties)
        states = certificate.bounds[[certificate.position(k) for k in range(steps)]]
        return float(monitor.run(states, 0, monitor.blank.copy()).min())
    return float(certificate.bounds[0].sum()) if objective == "start" else None


def _prefixes(scenario: Scenario) -> Iterator[int]:
    deadline = max(duty.start + duty.horizon for duty in obligations(scenario.requirement))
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

    A prefix is added only if the initial state, a part of the formula or lost time needs one.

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
    effort = Solver.started(solver, time_limit)
    if goal not in get_args(Objective):
        raise unknown("objective", goal, get_args(Objective))
    if scenario.once:
        raise InputError(f"{scenario.name!r} has a formula that is due once, so it needs no cycle")
    _ = scenario.system.monotonicity, obligations(scenario.requirement)  # bad input is not a "no"
    frame, aim = next(frames(scenario)), Goal.checked(scenario, goal)
    duties = obligations(lower_set_form(scenario.spec))

    def undecided(cause: str) -> Answer:
        return Answer("undecided", f"Period {period} is undecided: {cause}.", _METHOD)

    tried, doubt = 0, ""
    for prefix in _prefixes(scenario):
        question = Question(scenario, duties, prefix, period, aim)
        if cause := too_large(question):
            return undecided(doubt or cause)
        outcome = _attempt(question, frame, goal, effort, settle=not doubt)
        if found := outcome.certificate:
            reason = _success(found, goal, solver, outcome)
            return Answer("certified", reason, _METHOD, found, objective=_value(found, goal))
        if not prefix and (grounds := _no_cycle(question, frame, outcome, effort)):
            reason = no_cycle(period, grounds, solver)
            return qualified(Answer("infeasible", reason, _METHOD, rests_on=grounds), scenario)
        if outcome.doubt == TIME_LIMIT or effort.clock.expired:
            return undecided(f"{solver} reached the time limit with no cycle that passes the check")
        doubt = doubt or outcome.doubt
        if doubt and _starts_anywhere(scenario):
            break
        tried = prefix
    return undecided(
        doubt or f"a cycle may exist, but no prefix of up to {tried} steps leads to it"
    )


def no_cycle(period: int, grounds: Grounds, solver: str) -> str:
    """Return the reason of a no that covers one period."""
    proof = "proved its MILP infeasible" if grounds == "solver" else "proved that"
    return (
        f"No cycle of period {period} works, after any prefix: {prover(grounds, solver)} {proof}. "
        "This says nothing about other periods."
    )


def _attempt(
    question: Question, frame: Frame, goal: Objective, solver: Solver, *, settle: bool
) -> Attempt:
    """Solve for one prefix. With `settle`, what stays open goes to the slower `attempt`."""
    scenario, best = question.scenario, Attempt()
    # Only `attempt` knows whether a frame's optimum is the scenario's.
    for room in (0.0, _ROOM) if frame.plain or goal == "feasibility" else ():
        lasso = _encode(question, frame, goal, room)
        solution = solver.solve(lasso.model, frame)
        if solution.found and (found := _certified(scenario, lasso, solution, goal)):
            return Attempt(found, doubt=solution.doubt, rests_on="solver")
        refused = not room and solution.status is Status.INFEASIBLE
        if refused and (grounds := grounds_of(solution, question, solver)):
            return Attempt(rests_on=grounds)
        spoilt = f"{solver.name} found a cycle within its tolerances, but it fails the checker"
        best = Attempt(doubt=best.doubt or solution.doubt or spoilt)
        if not solution.found:
            break
    if best.doubt == TIME_LIMIT or (best.doubt and not settle):
        return best
    best = attempt(question, solver)
    if best.certificate and goal == "start":
        verify(found := replace(best.certificate, scenario=scenario))
        return replace(best, certificate=found)
    return best


def _no_cycle(question: Question, frame: Frame, first: Attempt, solver: Solver) -> Grounds | None:
    """Return what shows that no prefix helps, given the outcome with none."""
    scenario = question.scenario
    if _starts_anywhere(scenario):
        return first.rests_on if first.refuted else None
    if first.doubt == TIME_LIMIT:
        return None
    lasting = tuple(replace(duty, start=0) for duty in question.duties if duty.end is None)
    empty = replace(scenario, initial_state=0 * scenario.initial_state)
    alone = replace(question, scenario=empty, duties=lasting, anchored=False)
    lasso = _encode(alone, frame, "feasibility")
    return grounds_of(solver.solve(lasso.model, frame), alone, solver)


def _starts_anywhere(scenario: Scenario) -> bool:
    """Whether every cycle that works after a prefix also works with none.

    A choice that loses time is a timed one. Red clocks are never lower than at step 0.
    """
    return (
        not scenario.initial_state.any()
        and not len(scenario.system.controls.timing)
        and all(duty.end is None for duty in obligations(scenario.requirement))
    )


def _success(found: Certificate, objective: Objective, solver: str, outcome: Attempt) -> str:
    lead = f" after a prefix of {len(found.prefix)}" if len(found.prefix) else ""
    finder = outcome.finder(solver)
    sentence = f"A cycle of period {found.period}{lead} was found by {finder}, and checked exactly"
    if objective != "feasibility" and outcome.doubt:
        sentence += f"; its {objective} is not proved to be the best, as {outcome.doubt}"
    return sentence + "."
