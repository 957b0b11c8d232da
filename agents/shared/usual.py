"""A baseline for rewards in a city, whose demand takes the same course in every episode."""

import numpy as np

from monoenv.numeric import Floats

_EPISODES, _STEPS = 20, 100  # over which its means fade


class UsualCosts:
    """Each junction's mean cost at each step of earlier episodes.

    No action of this episode moves it, so taking it off ranks policies as before, and leaves out
    the peaks that a critic with no clock cannot foresee. A step that no episode has reached has
    the mean of the steps before it.

    Attributes:
        means: (step, junction), and a last row for the steps just taken.
        counts: Of each row, the costs that went into it.
    """

    def __init__(self, steps: int, junctions: int) -> None:
        self.means, self.counts = np.zeros((steps + 1, junctions)), np.zeros(steps + 1)

    def excess(self, step: int, costs: Floats) -> Floats:
        """Return costs of (episode, junction) less the usual ones, which then take them in."""
        found: Floats = costs - self.means[step if self.counts[step] else -1]
        for row, span in ((step, _EPISODES), (-1, _STEPS)):
            self.counts[row] = min(self.counts[row] + 1, span)
            self.means[row] += (costs.mean(axis=0) - self.means[row]) / self.counts[row]
        return found
