"""How far below 0 a margin may be, and still be a margin of 0 that floats have rounded.

It depends on the size of the numbers in the predicate, so that a formula means the same in any
unit, and a predicate about large numbers hides nothing in one about small numbers.
"""

from dataclasses import dataclass

import numpy as np

from monoenv.numeric import TOLERANCE, Floats

_SMALL = 1e-2


@dataclass(frozen=True)
class Rounding:
    """What is forgiven.

    Attributes:
        absolute: For numbers of everyday size. Below 0.01 it shrinks with them.
        relative: As a share of the predicate's size, where that is more.
        drift: The share that each step of a run adds.
    """

    absolute: float = 0.0
    relative: float = 0.0
    drift: float = 0.0

    def allowances(self, sizes: Floats) -> tuple[float, Floats]:
        """Return what every predicate is forgiven, and a table of what each is.

        A row holds the allowance at step 0 and its rise with each step. One more row holds the
        largest of both.
        """
        everyday = self.absolute * np.minimum(sizes / _SMALL, 1.0)
        tolerance = float(everyday[sizes > 0].min(initial=self.absolute))
        table = np.column_stack([np.maximum(everyday, self.relative * sizes), self.drift * sizes])
        return tolerance, np.vstack([table, table.max(axis=0, initial=0.0)])


NONE = Rounding()
IN_RUNS = Rounding(TOLERANCE, 2.0**-42, 2.0**-49)
IN_PREDICTIONS = Rounding(1e-12, 2.0**-46)
