"""What each of a scenario's tolerances costs in capacity."""

from dataclasses import dataclass, replace
from fractions import Fraction
from operator import ge

from monoenv.scenario import Scenario
from monoenv.scenario.coverage import Span, scaled_tolerances, tolerance_spans
from synthesis.capacity import Capacity, Progress, find_capacity
from synthesis.clock import Clock


@dataclass(frozen=True)
class Case:
    """The capacity under some tolerances.

    Attributes:
        cost: The share of the capacity with no tolerance that is lost, if that is known.
    """

    spans: dict[str, Span]
    capacity: Capacity
    cost: float | None = None


def tolerance_costs(
    scenario: Scenario,
    points: int,
    max_period: int | None,
    time_limit: float | None,
    progress: Progress,
) -> list[Case]:
    """Return the case of no tolerance, each kind alone in `points` steps, and last the scenario.

    Each search has an even share of the time that is left. A certificate that covers more counts
    for less too, so that no tolerance seems to add capacity by the search's luck.
    """
    kinds = list(tolerance_spans(scenario))
    steps = [Fraction(k, points) for k in range(points + 1)]
    alone = [tuple(step * (kind == own) for kind in kinds) for own in kinds for step in steps]
    order = list(dict.fromkeys([*alone, (steps[-1],) * len(kinds)]))[::-1]
    clock = Clock.checked(time_limit)
    found: dict[tuple[Fraction, ...], Case] = {}
    for factors in order:
        scaled = dict(zip(kinds, factors, strict=True))
        world = scaled_tolerances(scenario, scaled) if found else scenario
        seconds = None if time_limit is None else clock.left / (len(order) - len(found))
        own = find_capacity(world, max_period=max_period, time_limit=seconds, progress=progress)
        harder = (case.capacity for more, case in found.items() if all(map(ge, more, factors)))
        best = max([own, *harder], key=lambda capacity: capacity.certified)
        own = replace(own, certified=best.certified, certificate=best.certificate)
        found[factors] = Case(tolerance_spans(world), own)
    plain, *others = reversed(found.values())
    if whole := plain.capacity.certified:
        others = [replace(case, cost=1 - case.capacity.certified / whole) for case in others]
    return [plain, *others]
