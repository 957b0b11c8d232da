"""Synthesis for a system of equations: quick proofs of no, then feedback, then a cycle.

Feedback goes first because its set is the larger, so that a shield overrides less and decides in
one step. A cycle serves any number of variables that share their inputs.
"""

from collections.abc import Iterator

from monoenv.errors import InputError
from monoenv.limits import MAX_GRID_VARIABLES
from monoenv.scenario import Scenario
from synthesis.answer import Answer
from synthesis.certificate import Certificate
from synthesis.certificate.verified import verify_once
from synthesis.certificate.words import box_promise
from synthesis.clock import Clock
from synthesis.equations.cycles import find_cycle
from synthesis.equations.feedback import FeedbackSearch, Hopeless
from synthesis.equations.reachable import proof_of_no, refute_by_reach, refute_start

_NARROWER = (1 / 2, 1 / 4, 1 / 8)
_FINER = 8


def _undecided(grids: FeedbackSearch | None, cycles: bool, clock: Clock) -> Answer:
    tried = ["no cycle of boxes was found"] * cycles
    if grids and grids.applies:
        tried.append("no grid keeps the start safe")
    elif grids:
        tried.append(
            f"feedback does not apply, since more than {MAX_GRID_VARIABLES} variables, or too many "
            "options, hang together through inputs and conjuncts"
        )
    cause = "the time ran out" if clock.expired else ", and ".join(tried)
    reason = (
        f"Nothing is proved either way: {cause}. Narrower disturbances, stronger inputs, or "
        "a start further from the limits may decide it."
    )
    return Answer("undecided", reason, "cycle" if cycles else "feedback")


def synthesize_boxes(
    scenario: Scenario, method: str, periods: range | None, clock: Clock, effort: float
) -> Answer:
    if periods and method == "feedback":
        raise InputError("feedback has no cycle, so it takes no period")
    if answer := refute_start(scenario) or refute_by_reach(scenario, clock):
        return answer
    grids = None if periods or method == "cycle" else FeedbackSearch(scenario, clock)

    def attempts() -> Iterator[Certificate | Hopeless | None]:
        if grids:
            yield grids.find(effort)
        if method != "feedback":
            yield find_cycle(scenario, periods, clock, effort)
        if grids:
            yield from (grids.find(effort / 4, share) for share in _NARROWER)
            yield grids.find(effort, between=True)
            yield grids.find(_FINER * effort)

    found = next(filter(None, attempts()), None)
    if found is None:
        return _undecided(grids, method != "feedback", clock)
    if isinstance(found, Hopeless):
        names = ", ".join(scenario.system.state_names[i] for i in found.variables)
        reason = (
            f"No controller keeps the formula and the ranges for ever: a grid over {names} that "
            "holds every state from which one could does not hold the start."
        )
        return proof_of_no(reason, "feedback")
    verify_once(found)
    words = box_promise(found)
    return Answer(
        "certified", words[0].upper() + words[1:], "feedback" if found.feedback else "cycle", found
    )
