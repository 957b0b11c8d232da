"""Answer a `Question`: a solver proposes controls, and the exact checker decides.

A solver works to a tolerance, and exactly on a guard it may take either piece. So a proposal can
fail the check, or be worth less than promised. It is then cut off, and the solver is asked again.
"""

import math
import time
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from monoenv.errors import CertificateError
from monoenv.numeric import TOLERANCE, Floats, amount, exact, floats
from synthesis.bounds import certify
from synthesis.certificate import Certificate
from synthesis.milp.controls import exclude, read_controls
from synthesis.milp.model import Model, constants
from synthesis.milp.program import Solution, Status
from synthesis.milp.proposals import proposals
from synthesis.milp.solvers import check_solver, solve
from synthesis.question import Encoding, Question, encode

_LARGEST_MODEL = 500_000  # variables times steps
_MAX_CUTS = 64
_ROOM = 1e-6
_NEAR = 1e-4  # how far a checked value may fall short of the solver's optimum, relatively

TIME_LIMIT = "the time limit was reached"
_SPOILT = "the solver's proposal holds only within its tolerances, and fails the exact check"


@dataclass(frozen=True)
class Solver:
    """A solver, and the time at which all its work must end."""

    name: str
    deadline: float

    @classmethod
    def started(cls, name: str, time_limit: float | None) -> "Solver":
        check_solver(name)
        if time_limit is None or time_limit == math.inf:
            return cls(name, math.inf)
        return cls(name, time.monotonic() + amount(time_limit, "the time limit"))

    @property
    def left(self) -> float:
        return max(self.deadline - time.monotonic(), 0.0)

    def solve(self, model: Model) -> Solution:
        return solve(model, self.name, self.left)


@dataclass(frozen=True)
class Outcome:
    """The best certificate found, if any, and its objective, measured on its own bounds.

    Attributes:
        doubt: Why a better certificate, or any, may still exist. It is empty if none does.
    """

    certificate: Certificate | None = None
    value: float | None = None
    doubt: str = ""

    def or_better(self, other: "Outcome", sign: int) -> "Outcome":
        """Return the better of two outcomes, with the doubt of either."""
        gain = sign * ((other.value or 0) - (self.value or 0))
        best = other if not self.certificate or (other.certificate and gain > 1e-7) else self
        return replace(best, doubt=self.doubt or other.doubt)


def too_large(question: Question) -> str:
    """Return why no model should be built for a question, or nothing."""
    steps, size = question.prefix + question.period, len(question.scenario.system.state_names)
    if steps * size > _LARGEST_MODEL:
        return f"{steps:,} steps of {size:,} variables are too many for a MILP"
    return ""


def refuted(question: Question, solver: Solver) -> bool:
    """Whether the solver proves the question's model infeasible."""
    if too_large(question) or not solver.left:
        return False
    return solver.solve(encode(question).model).status is Status.INFEASIBLE


def attempt(question: Question, solver: Solver) -> Outcome:
    """Return the best certificate of a question's shape."""
    if cause := too_large(question):
        return Outcome(doubt=cause)
    sign, encoding, best = question.goal.sign, encode(question), Outcome()
    # A cut removes one sequence of choices, which is the whole proposal only if nothing else moves.
    cuttable = not (question.scenario.system.controls.levels or question.goal.moves_start)
    for _ in range(_MAX_CUTS):
        solution = solver.solve(encoding.model)
        if solution.status is Status.INFEASIBLE:
            return best
        if not solution.found:
            return replace(best, doubt=TIME_LIMIT)
        found, promised = _checked(question, encoding, solution), solution.value(encoding.objective)
        best = best.or_better(found, sign)
        if best.certificate and question.goal.name == "feasibility":
            return replace(best, doubt="")
        if solution.status is not Status.OPTIMAL:
            return replace(best, doubt=TIME_LIMIT)
        if _attains(best, promised, sign, 1e-7 if cuttable else _NEAR):
            return best
        if not cuttable:
            break
        controls = read_controls(solution, question.scenario.system.controls, encoding.inputs)
        if not found.certificate and not _surely_fails(question, controls):
            best = replace(best, doubt=_SPOILT)
        exclude(encoding.model, encoding.inputs, controls)

    for formula_room in (0.0, _ROOM):
        roomy = encode(question, _ROOM, formula_room)
        if (solution := solver.solve(roomy.model)).found:
            best = best.or_better(_checked(question, roomy, solution), sign)
        if _attains(best, promised, sign, _NEAR):
            return replace(best, doubt="")
    return replace(best, doubt=_SPOILT if solver.left else TIME_LIMIT)


def _attains(outcome: Outcome, promised: float, sign: int, tolerance: float) -> bool:
    if outcome.value is None:
        return outcome.certificate is not None
    return sign * (promised - outcome.value) <= tolerance * (1 + abs(promised))


def _checked(question: Question, encoding: Encoding, solution: Solution) -> Outcome:
    """Certify a solution, in the first of its roundings that the checker accepts."""
    prefix, longer = question.prefix, Outcome()
    for start in _starts(question, encoding, solution):
        scenario = question.scenario
        if question.goal.moves_start:
            scenario = replace(scenario, initial_state=start)
        for controls in proposals(scenario.system, solution, encoding.inputs, encoding.states):
            try:
                certificate = certify(scenario, controls[:prefix], controls[prefix:])
            except CertificateError:
                continue
            outcome = Outcome(certificate, _value(question, certificate))
            if len(certificate.prefix) == prefix:
                return outcome
            longer = longer if longer.certificate else outcome  # laps were moved into the prefix
    return longer


def _starts(question: Question, encoding: Encoding, solution: Solution) -> Iterator[Floats]:
    """Yield the solver's start, and then ever lower ones: an optimum sits on a boundary."""
    lowest, goal = question.scenario.initial_state, question.goal
    if not goal.moves_start:
        yield lowest
        return
    start = solution.values(encoding.start)
    if goal.name == "square":
        start = solution.value(encoding.objective) * goal.weights
    for cut in (0.0, 1e-8, 1e-6):
        yield np.maximum(np.floor(start * (1 - cut) * 1e9 + 1e-3) / 1e9, lowest)


def _value(question: Question, certificate: Certificate) -> float | None:
    scenario, goal, bounds = certificate.scenario, question.goal, certificate.bounds
    if goal.moves_start:
        return goal.size(scenario.initial_state)
    if goal.name == "delay":
        first = len(certificate.prefix) if certificate.period else 0
        delays = (  # each from its own bound, as a run in floats may slip across a guard
            scenario.system.simulate(bounds[k], certificate.control(k), scenario.demand_bound)[1]
            for k in range(first, len(bounds) - 1)
        )
        return math.fsum(delay.item() for delay in delays) / (certificate.period or 1)
    if goal.name == "robustness":
        shaped = replace(question, prefix=len(certificate.prefix))
        signal = shaped.signal(Model(), [constants(x) for x in bounds], shaped.prefix)
        value = signal.span(shaped.dues)[0]
        return value if math.isfinite(value) else None
    return None


def _surely_fails(question: Question, controls: Floats) -> bool:
    """Whether the exact run of a sequence that ends breaks the duties or leaves the region."""
    if question.period:
        return False
    scenario, system = question.scenario, question.scenario.system
    states = [[exact(x) for x in scenario.initial_state]]
    demand = [exact(w) for w in scenario.demand_bound]
    for u in controls:
        states.append(system.exact_step(states[-1], [exact(v) for v in u], demand))
    signal = question.signal(Model(), [constants(floats(x)) for x in states], question.prefix)
    kept = signal.span((system.region, t) for t in range(len(states)))[0]
    return min(kept, signal.span(question.dues)[0] - question.least) < -TOLERANCE
