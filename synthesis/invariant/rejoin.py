"""How a junction whose timer is out of step gets back onto a certificate's controls."""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from monoenv.numeric import Floats, Ints
from monoenv.systems import System, TrafficNetwork
from monoenv.systems.controls import CLEAR, Choice

_Tables = tuple[NDArray[np.int16], NDArray[np.bool_]]


@lru_cache(maxsize=256)
def _plan(
    options: int, dwell: int, clearance: int, wanted: tuple[int, ...], prefix: int
) -> _Tables:
    """For each position and timer, find the legal value that leads to the fewest deviations."""
    choice = Choice("choice", tuple(map(str, range(options))), dwell, clearance)
    values, ages = np.arange(CLEAR, options), max(dwell, clearance) + 1
    timers = [(held, age) for held in values.tolist() for age in range(ages)]
    following = np.full((len(timers), len(values)), len(timers))  # past the end: forbidden
    for slot, timer in enumerate(timers):
        for v, value in enumerate(values.tolist()):
            if (after := choice.after(timer, value)) is not None:
                following[slot, v] = (after[0] - CLEAR) * ages + after[1]

    deviations = np.zeros((len(wanted), len(timers) + 1))
    deviations[:, -1] = np.inf
    best = np.zeros((len(wanted), len(timers)), np.int16)
    while True:
        before = deviations.copy()
        for position in reversed(range(len(wanted))):
            onward = deviations[position + 1 if position + 1 < len(wanted) else prefix]
            totals = onward[following] + (values != wanted[position])
            deviations[position, :-1] = totals.min(axis=1)
            # Among equals, follow the backup now; failing that, a green is better than all-red.
            preference = 0.5 * (values == wanted[position]) + 0.25 * (values != CLEAR)
            best[position] = values[(totals - preference).argmin(axis=1)]
        if np.array_equal(before, deviations):
            return best, deviations[:, :-1] == 0


def loses_alike(system: System, c: int, before: Ints, wanted: Ints) -> NDArray[np.bool_]:
    """For each pair, mark the values after which `wanted` loses the same time as after `before`."""
    assert isinstance(system, TrafficNetwork), "only junctions lose time"
    values = range(CLEAR, len(system.controls.choices[c].options))
    lights = {greens for junction, greens in system.signals.values() if junction == c}
    green = np.array([[value in greens for greens in lights] for value in values], np.bool_)
    differs = green[None] != green[before - CLEAR, None]
    return np.asarray(~(differs & green[wanted - CLEAR, None]).any(axis=2))


def rejoin_tables(
    system: System, controls: Floats, prefix: int
) -> tuple[Ints, NDArray[np.int16], NDArray[np.bool_]]:
    """Return the `timer_start`, `rejoin` and `joined` of a `Backup`."""
    plans, costly = [], set(system.controls.costly)
    for c, dwell, clearance in system.controls.timing.tolist():
        wanted, options = controls[:, c].astype(np.int64), system.controls.choices[c].options
        best, joined = _plan(len(options), dwell, clearance, tuple(wanted.tolist()), prefix)
        if c in costly:
            ages, before = max(dwell, clearance) + 1, np.concatenate([[CLEAR], wanted[:-1]])
            before[prefix] = wanted[-1]
            joined = joined & loses_alike(system, c, before, wanted).repeat(ages, axis=1)
        plans.append((best, joined))
    nothing = np.zeros((len(controls), 0), np.bool_)
    return (
        np.cumsum([0, *(best.shape[1] for best, _ in plans)], dtype=np.int64),
        np.hstack([nothing, *(best for best, _ in plans)], dtype=np.int16),
        np.hstack([nothing, *(joined for _, joined in plans)]),
    )
