"""The last stage of `synthesize`: hand a scenario to the MILP that suits its formula."""

from monoenv.scenario import Scenario
from monoenv.stl.formula import And
from monoenv.stl.normal_form import obligations
from synthesis.answer import Answer, Grounds, prover, weakest
from synthesis.attribution import attributed, by_search, controller_words, requirement_words
from synthesis.balance.flow_balance import refute_period
from synthesis.clock import Clock
from synthesis.search.cycles import searchable
from synthesis.search.runs import is_global
from synthesis.sequences import cyclic
from synthesis.sequences.bounded import bounded_question, solve_bounded
from synthesis.sequences.objectives import Goal, Objective
from synthesis.sequences.open_loop import Solver, attempt
from synthesis.sequences.sequences import solve_bounded_global
from synthesis.witness import qualified

METHOD = "milp"

_MOMENT = 0.05  # seconds; no solver is started with less


def _fails_within(scenario: Scenario, steps: int, solver: str, seconds: float) -> Answer | None:
    """Return the proof that no controller keeps G ψ for even `steps` steps, if there is one."""
    body = And(tuple(duty.formula for duty in obligations(scenario.requirement)))
    opening = scenario.with_spec(body.always(0, steps), once=True)
    question = bounded_question(opening, Goal.checked(opening))
    if not (outcome := attempt(question, Solver.started(solver, seconds))).refuted:
        return None
    reason = (
        f"No {controller_words(scenario)}, of any period, keeps {requirement_words(scenario)}: "
        f"{prover(outcome.rests_on, solver)} proved that under the demand bound every run fails "
        f"by step {int(opening.spec.horizon)}."
    )
    answer = Answer("infeasible", reason, METHOD, all_periods=True, rests_on=outcome.rests_on)
    return qualified(answer, scenario)


def _each_period(
    scenario: Scenario, periods: range, solver: str, objective: cyclic.Objective, clock: Clock
) -> Answer:
    """Solve for the periods in order. One that is hard takes at most half of the time left."""
    undecided: dict[int, str] = {}
    refuted: list[Grounds] = []
    left_open = (period for period in periods if not refute_period(scenario, period))
    for tried, period in enumerate(left_open, 1):
        if clock.left < _MOMENT:
            undecided[period] = f"Period {period} was not decided within the time limit."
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
        if answer.rests_on:
            refuted.append(answer.rests_on)
        else:
            undecided[period] = answer.reason
        if tried.bit_count() == 1 and (
            proof := _fails_within(scenario, 4 * tried, solver, clock.left / 8)
        ):
            return proof
    if not undecided:
        grounds = weakest(*refuted)
        reason = (
            f"No cycle of a period from {periods[0]} to {periods[-1]} works, after any prefix: "
            f"flow balance or {prover(grounds, solver)} refutes each. This says nothing about "
            "longer periods."
        )
        return qualified(Answer("infeasible", reason, METHOD, rests_on=grounds), scenario)
    first, last = min(undecided), max(undecided)
    reason = f"No cycle was found. {undecided[first]}"
    reason += " Every shorter period is refuted." * (first > periods[0])
    if last > first and clock.left < _MOMENT:
        reason += f" The time limit came at period {last}."
    return Answer("undecided", reason, METHOD)


def solve(
    scenario: Scenario, periods: range, asked: bool, solver: str, objective: Objective, clock: Clock
) -> Answer:
    """Answer for one of `periods`, which the user either `asked` for or left to us."""
    if scenario.once:
        return solve_bounded(scenario, objective=objective, solver=solver, time_limit=clock.left)
    plain = searchable(scenario) and is_global(obligations(scenario.requirement))
    if plain and objective != "square":
        answer = _each_period(scenario, periods, solver, objective, clock)
        return attributed(
            answer, scenario, by_search(clock, None if answer.all_periods else periods)
        )
    return solve_bounded_global(
        scenario,
        period=periods[0] if len(periods) == 1 else None,
        max_length=periods[-1] if asked and len(periods) > 1 else None,
        objective=objective,
        solver=solver,
        time_limit=clock.left,
    )
