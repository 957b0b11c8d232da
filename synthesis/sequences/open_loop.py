"""Answer a `Question`: a solver proposes controls, and the exact checker decides.

A solver works to a tolerance, and exactly on a guard it may take either piece. So a proposal can
fail the check, or be worth less than promised. It is then cut off, and the solver is asked again.
What the solver leaves open is settled by exact enumeration, if the question is small. So is a no
that costs next to nothing to confirm.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

from monoenv.numeric import Floats
from monoenv.scenario import Scenario
from monoenv.systems.affine.polyhedra import OutOfBudgetError
from synthesis.answer import Grounds, weakest
from synthesis.certificate import Certificate
from synthesis.certificate.bounds import try_certify
from synthesis.clock import Clock
from synthesis.milp.controls import exclude, read_controls
from synthesis.milp.frames import Frame, frames
from synthesis.milp.model import Model, constants
from synthesis.milp.program import Solution, Status
from synthesis.milp.solvers import check_solver
from synthesis.milp.trust import TIME_LIMIT, solve_with_care
from synthesis.sequences.enumeration import Enumeration, sequence_count
from synthesis.sequences.objectives import Goal
from synthesis.sequences.proposals import proposals, starts
from synthesis.sequences.question import Encoding, Question, encode

_LARGEST_MODEL = 500_000  # variables times steps
_MAX_CUTS = 64
_MAX_UNSETTLED = 4  # sequences that can be neither certified nor ruled out
_MAX_COMPARED = 256
_ROOM = 1e-6
_BRIEF = 5.0  # seconds
_NEAR = 1e-4  # how far a checked value may fall short of the solver's optimum, relatively
_TINY = 256, 5_000  # sequences, and work: hundredths of a second
_SMALL = 2**20, 1_000_000  # some seconds

_SPOILT = "the solver's proposal holds only within its tolerances, and fails the exact check"
_OUT_OF_RANGE = "the optimum lies outside the range of numbers that the MILP resolves"


@dataclass(frozen=True)
class Solver:
    """A solver, and the time that is left for all its work."""

    name: str
    clock: Clock

    @classmethod
    def started(cls, name: str, time_limit: float | None) -> "Solver":
        check_solver(name)
        return cls(name, Clock.checked(None if time_limit == math.inf else time_limit))

    def briefly(self) -> "Solver":
        """Return this solver with a few seconds at most, for a question on the side."""
        return replace(self, clock=Clock(min(self.clock.left, _BRIEF)))

    def solve(self, model: Model, frame: Frame) -> Solution:
        return solve_with_care(model, frame, self.name, self.clock)


@dataclass(frozen=True)
class Attempt:
    """The best certificate found, if any, and its objective, measured on its own bounds.

    Attributes:
        doubt: Why a better certificate, or any, may still exist. It is empty if none does.
        rests_on: What shows that, if there is no doubt.
    """

    certificate: Certificate | None = None
    value: float | None = None
    doubt: str = ""
    rests_on: Grounds = "flow balance"

    def finder(self, solver: str) -> str:
        return "enumeration" if self.rests_on == "enumeration" else solver

    @property
    def refuted(self) -> bool:
        return not (self.certificate or self.doubt)

    def or_better(self, other: "Attempt", sign: int) -> "Attempt":
        """Return the better of two outcomes, with the doubt of either."""
        ours, theirs = self.value or 0, other.value or 0
        better = sign * (theirs - ours) > 1e-7 * min(max(abs(ours), abs(theirs)), 1)
        best = other if not self.certificate or (other.certificate and better) else self
        grounds = weakest(self.rests_on, other.rests_on)
        return replace(best, doubt=self.doubt or other.doubt, rests_on=grounds)


def too_large(question: Question) -> str:
    """Return why no model should be built for a question, or nothing."""
    steps, size = question.prefix + question.period, len(question.scenario.system.state_names)
    if steps * size > _LARGEST_MODEL:
        return f"{steps:,} steps of {size:,} variables are too many for a MILP"
    return ""


def refutation(question: Question, solver: Solver) -> Grounds | None:
    """Return what proves that a question has no certificate, if anything does. None is sought."""
    if too_large(question) or solver.clock.expired:
        return None
    frame = next(frames(question.scenario))
    return grounds_of(solver.solve(encode(question, frame).model, frame), question, solver)


def grounds_of(solution: Solution, question: Question, solver: Solver) -> Grounds | None:
    """Like `refutation`, given the solution of a model that holds every such certificate."""
    if solution.status is Status.OPTIMAL:
        return None
    trusted = solution.status is Status.INFEASIBLE
    try:
        survivor = next(_survivors(question, solver, _TINY if trusted else _SMALL), None)
    except OutOfBudgetError:
        return "solver" if trusted else None
    if survivor is None:
        return "enumeration"
    stands = trusted and not try_certify(question.scenario, survivor, question.lead)
    return "solver" if stands else None


def attempt(question: Question, solver: Solver) -> Attempt:
    """Return the best certificate of a question's shape."""
    if cause := too_large(question):
        return Attempt(doubt=cause)
    sign, best = question.goal.sign, Attempt()
    for frame in frames(question.scenario):
        found = _by_solver(question, frame, solver)
        best = best.or_better(found, sign)
        if not found.doubt and bool(found.certificate) == bool(best.certificate):
            best = replace(best, doubt="")
            break
    if best.refuted or (best.doubt and solver.clock.left):
        listed = _by_enumeration(question, solver, _TINY if best.refuted else _SMALL)
        if not listed.doubt and (listed.certificate or not best.certificate):
            return replace(listed.or_better(best, sign), doubt="", rests_on="enumeration")
        if listed.certificate:
            return best.or_better(listed, sign)
    if best.certificate or best.refuted or question.goal.name == "feasibility":
        return best
    # An objective can bring large numbers into a model that has none without it.
    found = attempt(replace(question, goal=Goal.checked(question.scenario)), solver)
    if found.certificate:
        return Attempt(found.certificate, _value(question, found.certificate), best.doubt)
    return found


def _by_solver(question: Question, frame: Frame, solver: Solver) -> Attempt:
    sign, encoding = question.goal.sign, encode(question, frame)
    space, best, unsettled = frame.scenario.system.controls, Attempt(rests_on="solver"), 0
    # A cut removes one sequence of choices, which is the whole proposal only if nothing else moves.
    cuttable = not (space.levels or question.goal.moves_start)
    for _ in range(_MAX_CUTS):
        solution = solver.solve(encoding.model, frame)
        if solution.status is Status.INFEASIBLE:
            return best
        if not solution.found:
            return replace(best, doubt=solution.doubt)
        found, promised = _checked(question, encoding, solution), solution.value(encoding.objective)
        best = best.or_better(found, sign)
        if question.goal.name == "feasibility":
            if best.certificate:
                return replace(best, doubt="")
        elif promised >= encoding.reach * (1 - _NEAR) or abs(promised) < encoding.finest:
            return replace(best, doubt=_OUT_OF_RANGE)
        if solution.doubt:
            return replace(best, doubt=solution.doubt)
        if _attains(best, promised, encoding.unit, sign, 1e-7 if cuttable else _NEAR):
            return best
        if not cuttable:
            break
        controls = read_controls(solution, space, encoding.inputs)
        exactly = Enumeration(question, _SMALL[1], solver.clock)
        if not found.certificate and not exactly.rules_out(controls):
            best, unsettled = replace(best, doubt=_SPOILT), unsettled + 1
            if unsettled == _MAX_UNSETTLED:
                break
        exclude(encoding.model, encoding.inputs, controls)

    for formula_room in (0.0, _ROOM):
        roomy = encode(question, frame, _ROOM, formula_room)
        if (solution := solver.solve(roomy.model, frame)).found:
            best = best.or_better(_checked(question, roomy, solution), sign)
        if _attains(best, promised, encoding.unit, sign, _NEAR):
            return replace(best, doubt="")
    return replace(best, doubt=_SPOILT if solver.clock.left else TIME_LIMIT)


def _survivors(question: Question, solver: Solver, limits: tuple[int, int]) -> Iterator[Floats]:
    most, work = limits
    if sequence_count(question) > most or solver.clock.expired:
        raise OutOfBudgetError
    return Enumeration(question, work, solver.clock).survivors()


def _by_enumeration(question: Question, solver: Solver, limits: tuple[int, int]) -> Attempt:
    goal, best, unsettled = question.goal, Attempt(rests_on="enumeration"), 0
    try:
        for tried, controls in enumerate(_survivors(question, solver, limits)):
            if tried == _MAX_COMPARED or unsettled == _MAX_UNSETTLED:
                raise OutOfBudgetError
            if (certificate := try_certify(question.scenario, controls, question.lead)) is None:
                best, unsettled = replace(best, doubt=_SPOILT), unsettled + 1
                continue
            best = best.or_better(Attempt(certificate, _value(question, certificate)), goal.sign)
            if goal.moves_start or goal.name == "feasibility":
                return replace(best, doubt="only the given start was tried" * goal.moves_start)
    except OutOfBudgetError:
        return replace(best, doubt="there are too many sequences to try them all")
    return best


def _attains(outcome: Attempt, promised: float, unit: float, sign: int, tolerance: float) -> bool:
    if outcome.value is None:
        return outcome.certificate is not None
    return sign * (promised - outcome.value / unit) <= tolerance * (1 + abs(promised))


def _checked(question: Question, encoding: Encoding, solution: Solution) -> Attempt:
    """Certify a solution, in the first of its roundings that the checker accepts."""
    longer = Attempt()
    for started in _started(question, encoding, solution):
        for controls in proposals(encoding.frame, solution, encoding.inputs, encoding.states):
            if (certificate := try_certify(started, controls, question.lead)) is None:
                continue
            outcome = Attempt(certificate, _value(question, certificate))
            if len(certificate.prefix) == question.lead:
                return outcome
            longer = longer if longer.certificate else outcome  # laps were moved into the prefix
    return longer


def _started(question: Question, encoding: Encoding, solution: Solution) -> Iterator[Scenario]:
    """Yield the scenario with each start that is worth trying."""
    scenario, goal, frame = question.scenario, question.goal, encoding.frame
    if not goal.moves_start:
        yield scenario
        return
    start = solution.values(encoding.start)
    if goal.name == "square":
        start = solution.value(encoding.objective) * goal.weights * encoding.unit / frame.units
    for near in starts(frame, start, scenario.initial_state):
        yield replace(scenario, initial_state=near)


def _value(question: Question, certificate: Certificate) -> float | None:
    scenario, goal, bounds = certificate.scenario, question.goal, certificate.bounds
    if goal.moves_start:
        return goal.size(scenario.initial_state)
    if goal.name == "delay":
        first = len(certificate.prefix) if certificate.period else 0
        run, demand = scenario.system.worst_run, scenario.demand_bound
        delays = (  # each from its own bound, as a run in floats may slip across a guard
            run(bounds[k], certificate.control(k), demand, certificate.before(k))[1]
            for k in range(first, len(bounds) - 1)
        )
        return math.fsum(delay.item() for delay in delays) / (certificate.period or 1)
    if goal.name == "robustness":
        shaped = replace(question, prefix=len(certificate.prefix))
        trace = shaped.trace(Model(), [constants(x) for x in bounds], shaped.prefix)
        value = trace.span(shaped.dues)[0]
        return value if math.isfinite(value) else None
    return None
