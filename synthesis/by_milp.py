"""The last stage of `synthesize`: hand a scenario to the MILP that suits its formula."""

from typing import cast

from monoenv.scenario import Scenario
from monoenv.stl.normal_form import obligations
from synthesis.answer import Answer
from synthesis.bounded import solve_bounded
from synthesis.flow_balance import refute_period
from synthesis.milp.cyclic import Objective, solve_period
from synthesis.search.clock import Clock
from synthesis.search.cycles import searchable
from synthesis.search.runs import is_global
from synthesis.sequences import solve_bounded_global

METHOD = "milp"


def _each_period(
    scenario: Scenario, periods: range, solver: str, objective: Objective, clock: Clock
) -> Answer:
    """Solve for the periods in order. One that is hard takes at most half of the time left."""
    undecided: list[int] = []
    for period in periods:
        if refute_period(scenario, period):
            continue
        if clock.left < 0.01:
            undecided.append(period)
            break
        seconds = clock.left / (1 if period == periods[-1] else 2)
        answer = solve_period(
            scenario, period, solver=solver, time_limit=seconds, objective=objective
        )
        if answer.certificate or len(periods) == 1:
            return answer
        if answer.status == "undecided":
            undecided.append(period)
    if not undecided:
        reason = (
            f"No cycle of a period from {periods[0]} to {periods[-1]} works, after any prefix: "
            f"flow balance or {solver} refutes each. This says nothing about longer periods."
        )
        return Answer("infeasible", reason, METHOD)
    first = undecided[0]
    shorter = " Every shorter period is refuted." if first > periods[0] else ""
    cause = "within the time limit" if clock.left < 1 else f"by {solver}"
    reason = f"No cycle was found, and period {first} was not decided {cause}.{shorter}"
    return Answer("undecided", reason, METHOD)


def solve(
    scenario: Scenario, periods: range, asked: bool, solver: str, objective: str, clock: Clock
) -> Answer:
    """Answer for one of `periods`, which the user either `asked` for or left to us."""
    if scenario.once:
        return solve_bounded(scenario, objective=objective, solver=solver, time_limit=clock.left)
    plain = searchable(scenario) and is_global(obligations(scenario.requirement))
    if plain and objective != "square":
        return _each_period(scenario, periods, solver, cast(Objective, objective), clock)
    lengths = {"period" if len(periods) == 1 else "max_length": periods[-1]} if asked else {}
    return solve_bounded_global(
        scenario, objective=objective, solver=solver, time_limit=clock.left, **lengths
    )
