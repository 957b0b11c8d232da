"""Look for counterexamples to positivity and monotonicity by seeded sampling."""

from collections.abc import Iterator

import numpy as np

from monoenv.numeric import Floats
from monoenv.systems.affine.pieces import Pieces

SAMPLES = 20_000
_BATCH = 1_000
_SUSPECTS_PER_BATCH = 5


def suspects(system: Pieces) -> Iterator[tuple[Floats, Floats, Floats, Floats]]:
    """Yield (x, y, u, w) with x ⪯ y where, in floats, f(x) is negative or not below f(y).

    Half of the pairs lie on the two sides of a guard, close to it.
    """
    rng, top = np.random.default_rng(0), system.ceiling
    n, first_level = len(top), len(system.choices)
    lowest, highest = system.controls.lowest, system.controls.highest
    guards = np.array([(*row, h) for p in system.pieces for row, h in zip(p.H, p.h, strict=True)])
    rows = np.arange(_BATCH)

    def shares(size: int) -> Floats:
        """Uniform in [0, 1] at any scale, with weight on both ends."""
        scale = np.where(rows % 3, 1.0, 10.0 ** rng.uniform(-3, 0, _BATCH))
        return np.clip(rng.uniform(-0.1, 1.1, (_BATCH, size)), 0, 1) * scale[:, None]

    for _ in range(SAMPLES // _BATCH):
        x, u = shares(n) * top, shares(len(highest)) * highest
        u[:, :first_level] = rng.integers(
            lowest[:first_level].astype(int),
            highest[:first_level].astype(int),
            (_BATCH, first_level),
            endpoint=True,
        )
        w = shares(len(system.demands)) * top.max() * rng.choice([0, 0.01, 1], (_BATCH, 1))
        axis = rng.integers(n, size=_BATCH)
        centre = x[rows, axis]
        if len(guards):
            guard = guards[rng.integers(len(guards), size=_BATCH)]
            near = (rows % 2 == 0) & guard[:, :n].any(axis=1)
            axis[near] = np.argmax((guard[:, :n] != 0) * rng.random((_BATCH, n)), axis=1)[near]
            slack = guard[:, -1] - (guard[:, :-1] * np.hstack([x, u[:, first_level:]])).sum(axis=1)
            centre = x[rows, axis]
            centre[near] += slack[near] / guard[rows, axis][near]
        reach = top[axis] * 10.0 ** rng.uniform(-8, 0, _BATCH)
        y = x.copy()
        x[rows, axis] = np.clip(centre - reach * (rng.random(_BATCH) < 0.8), 0, top[axis])
        y[rows, axis] = np.clip(centre + reach * (rng.random(_BATCH) < 0.8), 0, top[axis])
        low, high = _uncut(system, x, u, w), _uncut(system, y, u, w)
        fault = np.clip(low, 0, top) - np.clip(high, 0, top)
        worst = (fault if system.clip_at_zero else np.maximum(fault, -low)).max(axis=1)
        for k in np.argsort(-worst)[:_SUSPECTS_PER_BATCH]:
            if worst[k] > 0:
                yield x[k], y[k], u[k], w[k]


def _uncut(system: Pieces, x: Floats, u: Floats, w: Floats) -> Floats:
    """`uncut_step` for rows of floats."""
    z = np.hstack([x, u[:, len(system.choices) :]])
    after, waiting = np.tile(system.ceiling, (len(x), 1)), np.ones(len(x), dtype=bool)
    for p, needs in zip(system.pieces, system.conditions, strict=True):
        here = waiting & (u[:, list(needs)] == list(needs.values())).all(axis=1)
        if p.h:
            here &= (z @ np.transpose(p.H) <= p.h).all(axis=1)
        after[here] = np.hstack([z, w])[here] @ np.hstack([p.A, p.B, p.E]).T + p.c
        waiting &= ~here
    return after
