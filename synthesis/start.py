"""The no that needs no control: the initial state already breaks the formula."""

from fractions import Fraction

from monoenv.numeric import exact
from monoenv.scenario import Scenario
from monoenv.stl import formula as f
from monoenv.stl.normal_form import lower_set_form
from synthesis.answer import Answer
from synthesis.attribution import attributed, requirement_words
from synthesis.witness import qualified

METHOD = "start"


def refute_start(scenario: Scenario) -> Answer | None:
    """Return a proof if the formula fails at step 0, whatever the later states are."""
    start = dict(zip(scenario.system.state_names, map(exact, scenario.initial_state), strict=True))

    def value(atom: f.Predicate) -> Fraction | int:
        return sum(a * start[name] for name, a in atom.terms)

    def broken(node: f.Formula) -> f.Formula | None:
        """Return the part that fails now, if that alone decides the node."""
        match node:
            case f.Predicate():
                return node if value(node) > node.bound else None
            case f.And():
                return next((part for part in map(broken, node.operands) if part is not None), None)
            case f.Or():
                return None if any(broken(part) is None for part in node.operands) else node
            case f.Always(start=0) | f.Eventually(end=0):
                return broken(node.operand)
            case f.Until():
                return broken(f.And((node.hold, node.goal)) if node.end == 0 else node.hold)
        return None

    if (part := broken(scenario.requirement)) is None:
        return None
    own = broken(lower_set_form(scenario.spec)) is not None
    total = f", as its sum is {float(value(part))!r}" if isinstance(part, f.Predicate) else ""
    reason = (
        f"The initial state already breaks {'the formula' if own else requirement_words(scenario)}"
        f", before any controller acts: '{part!s:.300}' fails at step 0{total}."
    )
    answer = Answer("infeasible", reason, METHOD, all_periods=True, rests_on="arithmetic")
    if set(f.predicates(part)) <= set(f.predicates(scenario.system.region)):
        answer = qualified(answer, scenario)  # tolerances narrow the region
    return answer if own else attributed(answer, scenario, None)
