"""The red limits of a network, as tables for a certificate's controls."""

import numpy as np

from monoenv.numeric import Floats, ints
from monoenv.systems.controls import CLEAR, ControlSpace
from synthesis.invariant.red_kernels import Lights


def light_tables(space: ControlSpace, controls: Floats, prefix: int) -> Lights | None:
    """Return the tables for verified controls, or None if no light has a clock."""
    lights = [light for light in space.lights if light.link is not None]
    if not lights:
        return None
    timer = {c: k for k, c in enumerate(space.timing[:, 0].tolist())}
    values = range(CLEAR, max(len(choice.options) for choice in space.choices))
    green = np.array([[value in light.greens for value in values] for light in lights])
    choice, limit = ints(light.choice for light in lights), ints(k.max_red for k in lights)
    served = green[np.arange(len(lights)), controls[:, choice].astype(np.int64) - CLEAR]
    waits, wait = np.zeros(served.shape, np.int64), np.zeros(len(lights), np.int64)
    for start in (prefix, 0):  # after one lap, the wait at the cycle's start is right
        for position in reversed(range(start, len(controls))):
            waits[position] = wait = np.where(served[position], 0, wait + 1)
    return Lights(
        choice, ints(timer.get(c, -1) for c in choice.tolist()), limit, green, limit - waits
    )
