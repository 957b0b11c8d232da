"""What follows from finding no sequence up to a length: any controller that exists is fragile.

Cut the windows that meet φ_g into cubes of side ε. A run that keeps the formula although each
step adds ε more to every variable must, after as many steps as there are cubes, come back to a
cube that it has been in. Without the extra ε, the controls between those two visits close a loop.
"""

import math

import numpy as np
from numpy.typing import NDArray

from monoenv.errors import InputError
from monoenv.limits import MAX_HORIZON
from monoenv.numeric import Floats, count
from monoenv.scenario import Scenario
from monoenv.scenario.catalog import ScenarioLike, load_scenario
from monoenv.stl.formula import And, Formula
from monoenv.stl.normal_form import conjuncts
from synthesis.sequences.rewrite import rewrite_safety

_PRECISION = 1e-10
_FINEST = 1e-24
_BATCH = 256


def fragility_bound(scenario: ScenarioLike, max_length: int) -> float:
    """Return the bound ε that holds if `solve_bounded_global` has refuted all T ≤ `max_length`.

    No controller, feedback included, then keeps the formula and stays within the state's bounds
    on a system whose every step ends more than ε higher in each variable. The cubes are counted,
    so the set may have any shape. It is infinite if `max_length` is too short to show anything.
    Under red limits it covers the controllers that serve every light within its limit. Under
    tolerances, the step is that of their worst-case bound.

    >>> round(fragility_bound("switched", 144), 6)
    0.25
    """
    world, length = load_scenario(scenario), count(max_length, "max_length", 1, MAX_HORIZON)
    if world.once:
        raise InputError("a formula that is due once is decided exactly, so it has no fragility")
    space = world.system.controls
    timed = (choice for choice in space.choices if choice.timed)
    # The two visits must also agree on how long each light has been as it is.
    timers = math.prod(len(c.options) * c.min_dwell + c.clearance for c in timed)
    timers *= math.prod(light.max_red + 1 for light in space.strictest_lights)
    length -= bool(space.costly)  # step 0 follows no phase, so no later visit may agree with it
    if timers > length:
        return math.inf
    cases = rewrite_safety(world.requirement)
    return max(_least_side(world, case.lasting, length // timers) for case in cases)


def _least_side(scenario: Scenario, lasting: Formula, cubes: int) -> float:
    """Return the least side for which so many cubes cover the windows that meet `lasting`."""
    steps = int(lasting.horizon) + 1
    window = And(tuple(p.always(0, steps - 1 - int(p.horizon)) for p in conjuncts(lasting)))
    tops = np.tile(scenario.system.ceiling, steps)

    def inside(points: Floats) -> NDArray[np.bool_]:
        points = points * (1 - _PRECISION)  # so that rounding leaves out no cube, in any unit
        states = points.reshape(-1, len(scenario.system.state_names))
        margins = window.robustness(dict(zip(scenario.system.state_names, states.T, strict=True)))
        return (margins[::steps] >= 0) & (points <= tops).all(axis=1)

    def covered(side: float) -> bool:
        """The windows are a lower set, so a cube meets them if its lowest corner does."""
        corners = [(np.zeros(len(tops)), 0)]
        for corner, first_axis in corners:  # raising the axes in order reaches each corner once
            for begin in range(first_axis, len(tops), _BATCH):
                axes = np.arange(begin, min(begin + _BATCH, len(tops)))
                raised = np.tile(corner, (len(axes), 1))
                raised[np.arange(len(axes)), axes] += 1
                corners += [(raised[k], axes[k]) for k in np.flatnonzero(inside(raised * side))]
                if len(corners) > cubes:
                    return False
        return True

    low, high = 0.0, 2 * float(tops.max())
    while high - low > _PRECISION * high and high > _FINEST:
        middle = (low + high) / 2
        low, high = (low, middle) if covered(middle) else (middle, high)
    return high
