"""The largest set of starts from which some controller meets the formula (X0max).

It is a lower set, so the box below any one of its points lies in it.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from monoenv.catalog import ScenarioLike, load_scenario
from monoenv.numeric import Floats, count
from monoenv.scenario import Amounts, Scenario, amounts
from synthesis.answer import Answer
from synthesis.bounded import bounded_question, prepared, solve_bounded
from synthesis.certificate import Certificate
from synthesis.milp.model import constant
from synthesis.milp.program import Status
from synthesis.objectives import Goal
from synthesis.open_loop import Solver, attempt, too_large
from synthesis.question import Question, encode
from synthesis.sequences import solve_bounded_global

MAX_BOXES = 1_000
_NO_GAP = 1e-5


@dataclass(frozen=True)
class StartSet:
    """A union of boxes from the origin, each of which has its own certified controls.

    Attributes:
        certificates: One for each box. Its upper corner is the scenario's initial state.
        gap: No admissible start is further than this above a box in any variable, as the solver
            proved. It is 0 if there is no admissible start, and None if it is not known.
    """

    scenario: Scenario
    certificates: tuple[Certificate, ...]
    gap: float | None

    @property
    def corners(self) -> Floats:
        """The upper corner of a box in each row."""
        rows = [certificate.scenario.initial_state for certificate in self.certificates]
        return np.array(rows).reshape(-1, len(self.scenario.system.state_names))

    def certificate_for(self, state: Amounts) -> Certificate | None:
        """Return the certificate of a box that holds a start, if one does."""
        x = amounts(state, self.scenario.system.state_names, "the start")
        return next((c for c in self.certificates if (x <= c.scenario.initial_state).all()), None)

    def contains(self, state: Amounts) -> bool:
        return self.certificate_for(state) is not None


def admissible(
    scenario: ScenarioLike,
    state: Amounts,
    *,
    solver: str = "highs",
    time_limit: float | None = None,
) -> Answer:
    """Decide whether some controller meets the formula from `state`, under every demand.

    For an endless formula the answer may be "undecided" even with no time limit.
    """
    world = load_scenario(scenario)
    world = replace(world, initial_state=amounts(state, world.system.state_names, "the start"))
    solve = solve_bounded if world.once else solve_bounded_global
    return solve(world, solver=solver, time_limit=time_limit)


def inner_start_set(
    scenario: ScenarioLike,
    boxes: int = 8,
    *,
    solver: str = "highs",
    time_limit: float | None = None,
) -> StartSet:
    """Approximate the admissible starts of a formula that is due once, from inside.

    The first box holds the largest square. Each later one holds the admissible start that is
    furthest from the boxes so far. Only starts within the system's bounds are considered.

    >>> starts = inner_start_set(load_scenario("switched").with_spec("p1 or p2", once=True))
    >>> sorted(starts.corners.tolist()), starts.gap
    ([[1.0, 5.0], [5.0, 1.0]], 0.0)
    """
    world, effort = prepared(scenario, free_start=True), Solver.started(solver, time_limit)
    count(boxes, "the number of boxes", 1, MAX_BOXES)
    question = bounded_question(world, Goal.checked(world, "start", None))
    first = attempt(replace(question, goal=Goal.checked(world, "square", None)), effort)
    if first.certificate is None:
        return StartSet(world, (), None if first.doubt else 0.0)
    found = StartSet(world, (_widest(question, first.certificate, effort),), None)
    while True:
        gap, outlier = _furthest(question, found.corners, effort)
        found = replace(found, gap=gap)
        if outlier is None or len(found.certificates) == boxes:
            return found
        nearby = replace(world, initial_state=np.maximum(outlier - _NO_GAP / 4, 0))
        box = attempt(replace(question, scenario=nearby), effort).certificate
        if box is None:
            return found
        corner = box.scenario.initial_state
        kept = (c for c in found.certificates if (c.scenario.initial_state > corner).any())
        found = replace(found, certificates=(*kept, box))


def _widest(question: Question, certificate: Certificate, solver: Solver) -> Certificate:
    """Grow a box until no side can grow alone."""
    grown = attempt(replace(question, scenario=certificate.scenario), solver)
    return grown.certificate or certificate


def _furthest(
    question: Question, corners: Sequence[Floats] | Floats, solver: Solver
) -> tuple[float | None, Floats | None]:
    """Return how far an admissible start can be above every box, and such a start if it is."""
    if too_large(question):
        return None, None
    encoding = encode(question)
    model = encoding.model
    gap = model.variable(0, question.scenario.system.ceiling.max())
    for corner in corners:
        sides = zip(encoding.start, corner.tolist(), model.one_of(len(corner)), strict=True)
        for x, top, taken in sides:
            model.at_most(constant(top) + gap, x, when=taken)
    model.maximise(gap)
    solution = solver.solve(model)
    if solution.status is not Status.OPTIMAL:
        return (0.0 if solution.status is Status.INFEASIBLE else None), None
    distance = solution.value(gap)
    return distance, solution.values(encoding.start) if distance > _NO_GAP else None
