"""The last stage of `synthesize`: hand a scenario to the MILP that suits its formula."""

from monoenv.scenario import Scenario
from monoenv.stl.formula import And
from monoenv.stl.normal_form import obligations
from synthesis.answer import Answer
from synthesis.bounded import solve_bounded
from synthesis.flow_balance import refute_period
from synthesis.milp import cyclic
from synthesis.objectives import Objective
from synthesis.search.clock import Clock
from synthesis.search.cycles import searchable
from synthesis.search.runs import is_global
from synthesis.sequences import solve_bounded_global

METHOD = "milp"

_MOMENT = 0.05  # seconds; no solver is started with less


def _fails_within(scenario: Scenario, steps: int, solver: str, seconds: float) -> Answer | None:
    """Return the proof that no controller keeps G ψ for even `steps` steps, if there is one."""
    body = And(tuple(duty.formula for duty in obligations(scenario.requirement)))
    opening = scenario.with_spec(body.always(0, steps), once=True)
    if solve_bounded(opening, solver=solver, time_limit=seconds).status != "infeasible":
        return None
    reason = (
        f"No controller, of any period, works: {solver} proved that under the demand bound every "
        f"run breaks the formula by step {int(opening.spec.horizon)}."
    )
    return Answer("infeasible", reason, METHOD, all_periods=True)


def _each_period(
    scenario: Scenario, periods: range, solver: str, objective: cyclic.Objective, clock: Clock
) -> Answer:
    """Solve for the periods in order. One that is hard takes at most half of the time left."""
    undecided: list[int] = []
    left_open = (period for period in periods if not refute_period(scenario, period))
    for tried, period in enumerate(left_open, 1):
        if clock.left < _MOMENT:
            undecided.append(period)
            break
        seconds = clock.left / (1 if period == periods[-1] else 2)
        answer = cyclic.solve_period(
            scenario, period, solver=solver, time_limit=seconds, objective=objective
        )
        if answer.certificate:
            return answer
        if len(periods) == 1:
            open_yet = answer.status == "undecided" and clock.left >= _MOMENT
            return (open_yet and _fails_within(scenario, period, solver, clock.left)) or answer
        if answer.status == "undecided":
            undecided.append(period)
        if tried.bit_count() == 1 and (
            proof := _fails_within(scenario, 4 * tried, solver, clock.left / 8)
        ):
            return proof
    if not undecided:
        reason = (
            f"No cycle of a period from {periods[0]} to {periods[-1]} works, after any prefix: "
            f"flow balance or {solver} refutes each. This says nothing about longer periods."
        )
        return Answer("infeasible", reason, METHOD)
    cause = "within the time limit" if clock.left < _MOMENT else f"by {solver}"
    shorter = " Every shorter period is refuted." * (undecided[0] > periods[0])
    reason = f"No cycle was found, and period {undecided[0]} was not decided {cause}.{shorter}"
    return Answer("undecided", reason, METHOD)


def solve(
    scenario: Scenario, periods: range, asked: bool, solver: str, objective: Objective, clock: Clock
) -> Answer:
    """Answer for one of `periods`, which the user either `asked` for or left to us."""
    if scenario.once:
        return solve_bounded(scenario, objective=objective, solver=solver, time_limit=clock.left)
    plain = searchable(scenario) and is_global(obligations(scenario.requirement))
    if plain and objective != "square":
        return _each_period(scenario, periods, solver, objective, clock)
    return solve_bounded_global(
        scenario,
        period=periods[0] if len(periods) == 1 else None,
        max_length=periods[-1] if asked and len(periods) > 1 else None,
        objective=objective,
        solver=solver,
        time_limit=clock.left,
    )
