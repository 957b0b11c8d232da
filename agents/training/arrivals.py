"""Demand of many kinds and levels, so that a learner depends on none of them."""

import numpy as np

from monoenv.numeric import Floats
from monoenv.scenario.demand import Demand, buffered

_FLUID, _BUFFERED, _WHOLE = range(3)
_ALIKE = 24  # so many entries in a row have one kind of noise, as those of a junction would


class VariedDemand(Demand):
    """Each entry's mean swings slowly between a quarter of its bound and all of it.

    Around that mean comes noise of a kind that is drawn for each episode: a fluid's, or whole
    vehicles at random through an entry buffer, as in an imported city. Unless the demand must stay
    `bounded`, as it must behind a shield, whole vehicles may also come with no buffer.
    """

    def __init__(self, bound: Floats, *, bounded: bool) -> None:
        super().__init__(np.flatnonzero(bound))
        self._bound, self._kinds = bound[self.columns], _WHOLE + (not bounded)
        self._draws: dict[int, tuple[np.ndarray, Floats]] = {}
        self._held: dict[int, Floats] = {}

    def fill(self, episode: int, time: int, rng: np.random.Generator, out: Floats) -> None:
        size = len(self.columns)
        if time == 0:
            kinds = rng.integers(self._kinds, size=size // _ALIKE + 1).repeat(_ALIKE)[:size]
            self._draws[episode] = kinds, rng.random((4, size))
            self._held[episode] = np.zeros(size)
        kinds, (level, swing, pace, phase) = self._draws[episode]
        steps = np.arange(time, time + len(out))[:, None]
        wave = swing * np.sin(2 * np.pi * (phase + pace * steps / 60))
        mean = self._bound * np.clip(0.4 + 0.6 * level + 0.3 * wave, 0.25, 1)
        fluid = mean + np.minimum(mean, self._bound - mean) * rng.uniform(-1, 1, out.shape)
        whole = rng.poisson(mean).astype(np.float64)
        released, held = buffered(
            np.vstack([whole[:1] + self._held[episode], whole[1:]]), self._bound
        )
        self._held[episode] = held[-1]
        out[:] = np.choose(kinds, [np.minimum(fluid, self._bound), released, whole])
