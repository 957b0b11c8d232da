"""The fixed cycle that stands in for a policy which has failed."""

from collections.abc import Sequence

from monoenv.signals.rules import SignalRules


def _requests(rules: SignalRules) -> list[int]:
    """Return the stage to ask for at each step: all in turn, for about their own seconds.

    The longest are cut until the cycle keeps the red limit.
    """
    timing = rules.timing
    own = (sum(t for state, t in rules.program.phases if state == stage) for stage in rules.stages)
    steps = [max(round(t / rules.step), timing.min_green) for t in own]
    while rules.red_steps is not None and max(steps) > timing.min_green:
        if sum(steps) - min(steps) + len(steps) * timing.clearance <= rules.red_steps:
            break
        steps[steps.index(max(steps))] -= 1
    return [k for k, held in enumerate(steps) for _ in range(timing.clearance + held)]


class FixedCycle:
    def __init__(self, rules: Sequence[SignalRules]) -> None:
        self._cycles = list(map(_requests, rules))

    def after(self, stages: Sequence[int]) -> list[int]:
        """Return the place in each signal's cycle at which these stages are over."""
        pairs = zip(self._cycles, stages, strict=True)
        return [sum(k <= stage for k in cycle) for cycle, stage in pairs]

    def at(self, places: Sequence[int]) -> list[int]:
        return [cycle[k % len(cycle)] for cycle, k in zip(self._cycles, places, strict=True)]
