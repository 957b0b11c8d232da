"""Synthesis for any scenario: the start and flow balance, then search, then MILP."""

from dataclasses import replace
from typing import TYPE_CHECKING, cast

from monoenv.errors import InputError, unknown
from monoenv.limits import MAX_PERIOD
from monoenv.numeric import amount, count
from monoenv.scenario import Scenario
from monoenv.scenario.catalog import ScenarioLike, load_scenario
from monoenv.systems.equations.system import not_for_equations
from synthesis.answer import Answer
from synthesis.attribution import attributed, by_search
from synthesis.balance import flow_balance
from synthesis.clock import Clock
from synthesis.search.cycles import OBJECTIVES, search, searchable
from synthesis.start import refute_start
from synthesis.witness import qualified

if TYPE_CHECKING:
    from synthesis.sequences.objectives import Objective

_OF_EQUATIONS = ("feedback", "cycle")
METHODS = ("auto", "search", "milp", *_OF_EQUATIONS)
_SOLVERS = ("highs", "glpk")
_OBJECTIVES = (*OBJECTIVES, "start", "square")
_EVERY_PERIOD = range(1, MAX_PERIOD + 1)
_USUAL_MAX_PERIOD = 120
_MILP_SECONDS = 60.0


def only_for_equations(method: str) -> InputError:
    return InputError(f'the method {method!r} is for a system with type = "equations"')


def usual_periods(scenario: Scenario) -> range:
    """The periods to try when none is asked for. Slow lights make them longer."""
    turns = (
        len(choice.options) * (choice.min_dwell + choice.clearance)
        for choice in scenario.system.controls.choices
    )
    return _EVERY_PERIOD[: max(_USUAL_MAX_PERIOD, 3 * max(turns, default=0))]


def _open_periods(scenario: Scenario) -> range:
    """The usual periods, and more if the demand is so tight that flow balance leaves few."""
    left = (period for period in _EVERY_PERIOD if not flow_balance.refute_period(scenario, period))
    return _EVERY_PERIOD[: max(len(usual_periods(scenario)), 3 * next(left, MAX_PERIOD))]


def checked_periods(period: int | None, max_period: int | None) -> range | None:
    """The periods that the arguments ask for, or None if they leave it open."""
    most = MAX_PERIOD if max_period is None else count(max_period, "max_period", 1, MAX_PERIOD)
    if period is not None:
        return range(count(period, "the period", 1, most), period + 1)
    return None if max_period is None else range(1, most + 1)


def synthesize(
    scenario: ScenarioLike,
    *,
    period: int | None = None,
    method: str = "auto",
    solver: str = "highs",
    time_limit: float | None = None,
    objective: str = "feasibility",
    max_period: int | None = None,
    effort: float = 1.0,
) -> Answer:
    """Find controls that meet a scenario's formula under any demand up to its bound.

    The search counts its effort in arithmetic and not in seconds, so unless a time limit stops
    it, its answer does not depend on the machine's load.

    Args:
        scenario: A scenario, its name or its file.
        period: The length of the cycle. By default short ones are tried first.
        method: "search" uses no solver, "milp" no search, and "auto" both. A check of the
            initial state, and flow balance, always go first. Equations need no solver, and
            "auto" tries "feedback" and then a "cycle".
        solver: "highs" or "glpk".
        time_limit: Seconds in all. By default the search spends its fixed effort, and the MILP
            then has 60 seconds.
        objective: "feasibility"; "delay" or "robustness", under the demand bound; or, with a
            MILP, "start" or "square", for the largest initial state.
        max_period: The longest cycle to try.
        effort: A multiple of the search's usual work.

    Returns:
        Yes with a verified certificate, no with a proof, or undecided.

    Raises:
        InputError: For a wrong argument, or a formula that no certificate can prove.

    >>> synthesize("traffic").certificate
    <Certificate for 'traffic': prefix 0, period 2>
    """
    for what, value, known in (
        ("method", method, METHODS),
        ("solver", solver, _SOLVERS),
        ("objective", objective, _OBJECTIVES),
    ):
        if value not in known:
            raise unknown(what, value, known)
    asked = checked_periods(period, max_period)
    clock, effort = Clock.checked(time_limit), amount(effort, "the effort", positive=True)
    scenario = load_scenario(scenario)
    if scenario.system.signed:
        from synthesis.equations.auto import synthesize_boxes

        if method == "milp" or objective != "feasibility":
            what = "the method 'milp'" if method == "milp" else f"the objective {objective!r}"
            raise not_for_equations(what)
        return synthesize_boxes(scenario, method, asked, clock, effort)
    if method in _OF_EQUATIONS:
        raise only_for_equations(method)
    goal = next((name for name in OBJECTIVES if name == objective and searchable(scenario)), None)
    _ = scenario.requirement, scenario.system.monotonicity  # bad input is neither yes nor no
    if scenario.once and asked:
        raise InputError("a formula that is due once has no cycle, so it takes no period")
    if method == "search" and goal is None:
        raise InputError(
            "the search takes bounded-global formulas, and the objectives "
            f"{', '.join(OBJECTIVES)}: use the method 'auto' or 'milp'"
        )

    if answer := refute_start(scenario):
        return answer
    if answer := flow_balance.refute_demand(scenario):
        return attributed(qualified(answer, scenario), scenario, by_search(clock))
    periods = asked or _open_periods(scenario)
    if answer := flow_balance.refute_periods(scenario, periods):
        answer = attributed(
            qualified(answer, scenario, periods), scenario, by_search(clock, periods)
        )
    if answer is None and goal and method != "milp":
        answer = search(scenario, periods, clock, goal, effort)
        if answer.certificate or method == "search" or clock.expired:
            return answer
        answer = None
    if answer is None:
        from synthesis.by_milp import solve

        clock = Clock(_MILP_SECONDS) if time_limit is None else clock
        answer = solve(
            scenario, periods, asked is not None, solver, cast("Objective", objective), clock
        )
    if answer.status == "infeasible" and not (asked or answer.all_periods or scenario.once):
        # The question was about every period.
        return replace(answer, status="undecided", rests_on=None, only_for_bound=False)
    return answer
