"""The largest set of starts from which some controller meets the formula (X0max).

It is a lower set, so the box below any one of its points lies in it. Under red limits, only
controllers that serve every light within its limit count, whether or not anything waits at it.
Under tolerances, a start is admissible if it is so for their worst-case bound.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from monoenv.numeric import Floats, count
from monoenv.scenario import Scenario
from monoenv.scenario.catalog import ScenarioLike, load_scenario
from monoenv.scenario.scenario import Amounts, amounts
from synthesis.answer import Answer, Grounds
from synthesis.certificate import Certificate
from synthesis.milp.frames import FINEST, Frame, frames
from synthesis.milp.model import constant
from synthesis.milp.program import Status
from synthesis.sequences.bounded import bounded_question, prepared, solve_bounded
from synthesis.sequences.objectives import Goal
from synthesis.sequences.open_loop import Solver, attempt, too_large
from synthesis.sequences.question import Question, encode
from synthesis.sequences.sequences import solve_bounded_global

MAX_BOXES = 1_000
_NO_GAP = 1e-5


@dataclass(frozen=True)
class StartSet:
    """A union of boxes from the origin, each of which has its own certified controls.

    Attributes:
        certificates: One for each box. Its upper corner is the scenario's initial state.
        gap: No admissible start is further than this above a box in any variable, as the solver
            proved. It is 0 if there is no admissible start, and None if it is not known.
        rests_on: If there is no admissible start, what shows that, as in an `Answer`.
        doubt: If there is no box and that is not proved, why.
    """

    scenario: Scenario
    certificates: tuple[Certificate, ...]
    gap: float | None
    rests_on: Grounds | None = None
    doubt: str = ""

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
    question = bounded_question(world, Goal.checked(world, "start"))
    first = attempt(replace(question, goal=Goal.checked(world, "square")), effort)
    if first.refuted:
        return StartSet(world, (), 0.0, first.rests_on)
    if first.certificate is None:
        return StartSet(world, (), None, doubt=first.doubt)
    found = StartSet(world, (_widest(question, first.certificate, effort),), None)
    while True:
        gap, outlier = _furthest(question, found.corners, effort)
        found = replace(found, gap=gap)
        if outlier is None or len(found.certificates) == boxes:
            return found
        nearby = replace(world, initial_state=outlier)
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
    outlier = None
    for frame in frames(question.scenario):
        gap, found = _furthest_in(frame, question, np.asarray(corners), solver)
        if gap is not None:
            return gap, found
        outlier = found if outlier is None else outlier
    return None, outlier


def _furthest_in(
    frame: Frame, question: Question, corners: Floats, solver: Solver
) -> tuple[float | None, Floats | None]:
    encoding, unit = encode(question, frame), float(frame.units.max())
    model, shares, tops = encoding.model, frame.units / unit, frame.real_state(frame.tops)
    gap = model.variable(0, tops.max() / unit)
    for corner in corners / unit:
        sides = zip(encoding.start, shares, corner, model.one_of(len(corner)), strict=True)
        for x, share, top, taken in sides:
            model.at_most(constant(top) + gap, x * share, when=taken)
    model.maximise(gap)
    solution = solver.solve(model, frame)
    if solution.status is not Status.OPTIMAL:
        whole = solution.status is Status.INFEASIBLE and not frame.lowered.any()
        return (0.0 if whole else None), None
    distance = solution.value(gap)
    inside = np.maximum(solution.values(encoding.start) - _NO_GAP / 4, 0)
    outlier = frame.real_state(inside) if distance > _NO_GAP else None
    # A start beyond a lowered top would show as one on that top, at least this far from the boxes.
    reach = (tops - corners.max(axis=0))[np.flatnonzero(frame.lowered)].min(initial=np.inf) / unit
    known = distance < reach - _NO_GAP and not (frame.coarse and distance < FINEST)
    return (distance * unit if known else None), outlier
