"""Bounded STL control: the paper's Problem 1.

Some controller meets a bounded formula under every demand exactly when one open-loop sequence
meets it under the largest. So one MILP gives a yes or a no that covers feedback too. Under red
limits it covers the controllers that serve every light in time, whether or not anything waits.
"""

import math
from dataclasses import replace

from monoenv.errors import InputError
from monoenv.scenario import Scenario
from monoenv.scenario.catalog import ScenarioLike, load_scenario
from monoenv.scenario.scenario import Amounts
from monoenv.stl.formula import TRUE
from monoenv.stl.normal_form import lower_set_form, obligations
from synthesis.answer import Answer, prover
from synthesis.attribution import Finder, attributed, controller_words, requirement_words
from synthesis.sequences.objectives import Goal, Objective
from synthesis.sequences.open_loop import Attempt, Solver, attempt
from synthesis.sequences.question import Question
from synthesis.start import refute_start
from synthesis.witness import qualified

METHOD = "milp"


def prepared(scenario: ScenarioLike, free_start: bool) -> Scenario:
    """Load a scenario, and refuse one about which nothing can be certified."""
    world = load_scenario(scenario)
    _ = world.requirement, world.system.monotonicity
    # Whatever works from some start works from the empty one, and no worse.
    return replace(world, initial_state=None) if free_start else world  # type: ignore[arg-type]


def bounded_question(scenario: Scenario, goal: Goal) -> Question:
    if not scenario.once:
        raise InputError(
            f"the formula of {scenario.name!r} must hold for ever. For one that is due once, set "
            "once = true in the file, or use with_spec(formula, once=True) or --once"
        )
    duties = obligations(lower_set_form(scenario.spec))
    return Question(scenario, duties, int(scenario.spec.horizon), 0, goal)


def certified(outcome: Attempt, goal: Goal, finding: str) -> Answer:
    """Return the yes of an outcome that has a certificate."""
    reason = f"{finding}, and it was checked exactly"
    if outcome.value is not None and not outcome.doubt:
        reason += f"; {goal} is {outcome.value:.6g}"
    elif outcome.value is not None:
        reason += f"; {outcome.value:.6g} is not proved to be {goal}, as {outcome.doubt}"
    return Answer("certified", f"{reason}.", METHOD, outcome.certificate, objective=outcome.value)


def no_controller(scenario: Scenario, free_start: bool) -> str:
    """Return the opening of a no that covers feedback too."""
    start = "any start" if free_start or not scenario.initial_state.any() else "this start"
    who, what = controller_words(scenario), requirement_words(scenario)
    return f"No {who}, feedback included, meets {what} from {start}"


def solve_bounded(
    scenario: ScenarioLike,
    *,
    objective: Objective | None = "feasibility",
    weights: Amounts | None = None,
    free_start: bool = False,
    solver: str = "highs",
    time_limit: float | None = None,
) -> Answer:
    """Find controls that meet a formula that is due once, or prove that no controller does.

    The certificate holds for every start below `certificate.scenario.initial_state`.

    Args:
        objective: "start" for the start of largest (weighted) sum; "square" for the largest s with
            the start s · weights; "robustness", which a no reports too; or "delay", in all.
        weights: Of the variables of the start; all 1 by default.
        free_start: Whether to ignore the scenario's initial state. Otherwise a start that is
            maximised lies above it.

    Raises:
        SolverError: If the solver fails.

    >>> visit = load_scenario("switched").with_spec("F[0,4] p1", once=True)
    >>> answer = solve_bounded(visit, objective="square")
    >>> answer.status, round(answer.objective, 3)
    ('certified', 2.938)
    """
    world = prepared(scenario, free_start)
    goal, effort = Goal.checked(world, objective, weights), Solver.started(solver, time_limit)
    question = bounded_question(world, goal)
    if answer := refute_start(world):
        return _with_best(answer, question, effort)
    outcome = attempt(question, effort)
    if outcome.certificate:
        finding = f"{outcome.finder(solver)} found a sequence of {question.prefix} controls"
        return certified(outcome, goal, finding)
    if outcome.doubt:
        return Answer("undecided", f"It is undecided: {outcome.doubt}.", METHOD)
    grounds = outcome.rests_on
    proof = "proved the MILP infeasible" if grounds == "solver" else "proved that"
    reason = f"{no_controller(world, free_start)}: {prover(grounds, solver)} {proof}."
    answer = Answer("infeasible", reason, METHOD, all_periods=True, rests_on=grounds)
    answer = qualified(_with_best(answer, question, effort), world)
    return attributed(answer, world, bounded_finder(effort))


def bounded_finder(solver: Solver) -> Finder:
    """Return a short attempt at any formula that is due once."""
    brief = solver.briefly()
    return lambda world: attempt(bounded_question(world, Goal.checked(world)), brief).certificate


def _with_best(no: Answer, question: Question, solver: Solver) -> Answer:
    """Add the largest robustness over the runs inside the region, if that is the objective."""
    if question.goal.name != "robustness":
        return no
    anything = question.scenario.with_spec(TRUE.always(0, question.prefix), once=True)
    outcome = attempt(replace(question, scenario=anything, least=-math.inf), solver)
    if outcome.doubt or outcome.value is None:
        return no
    reason = f"{no.reason.removesuffix('.')}; the largest robustness is {outcome.value:.6g}."
    return replace(no, reason=reason, objective=outcome.value)
