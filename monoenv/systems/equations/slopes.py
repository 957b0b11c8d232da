"""Prove that slopes keep their sign over a box, and say whether that makes a system monotone."""

from typing import Literal

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from monoenv.jit import packed
from monoenv.numeric import Floats
from monoenv.systems.equations import tape as t
from monoenv.systems.equations.bound_kernels import bound_gains

Monotonicity = Literal["proved", "mixed", "unproved"]

_BOXES_EACH, _BOXES_IN_ALL = 500, 10_000
_LINEAR = 1e-9  # a slope that varies by less, as a share, gains nothing from a narrower slot


class Slopes:
    """The signs of the slopes of each variable's equation, for all slots from `low` to `high`.

    Attributes:
        sign: For each operation of the tape: 1 or -1 for a LOAD whose slope has that sign, or 0.
    """

    def __init__(self, tape: t.Tape, low: Floats, high: Floats) -> None:
        self._tape, self._box = tape, t.box_for(tape)._replace(low=low.copy(), high=high.copy())
        self._gains, self._left = np.zeros((len(tape.code), 2)), _BOXES_IN_ALL
        self._packed = packed(tape), packed(self._box)
        bound_gains(*self._packed, 0, tape.variables, self._gains)
        self._owner = np.repeat(np.arange(len(tape.result)), np.diff(tape.first))
        loads = (tape.code[:, 0] == t.LOAD) & (self._owner < tape.variables)
        least, most = self._gains.T.copy()
        self.sign = (loads * np.where(least >= 0, 1, np.where(most <= 0, -1, 0))).astype(np.int8)
        self._states = loads & (tape.code[:, 1] < tape.variables) & ((least != 0) | (most != 0))
        known: dict[bytes, NDArray[np.int8]] = {}
        for k in np.unique(self._owner[self._states & (self.sign == 0)]).tolist():
            rows = tape.rows(k)
            code, places = tape.code[rows].copy(), np.flatnonzero(loads[rows]) + rows.start
            slots, code[loads[rows], 1] = tape.code[places, 1], 0
            ends, doubted = np.array([low[slots], high[slots]]), self.sign[places] == 0
            doubted &= self._states[places]
            key = b"".join(a.tobytes() for a in (code, tape.number[rows], ends, doubted))
            if key not in known:
                curved = ~(most[places] - least[places] <= _LINEAR * abs(most[places]))
                curved |= doubted | np.isinf(most[places])
                known[key] = self._by_halving(k, slots[curved], ends[:, curved], places[doubted])
            self.sign[places[doubted]] = known[key]

    def _by_halving(
        self, k: int, slots: NDArray[np.uint32], whole: Floats, places: NDArray[np.intp]
    ) -> NDArray[np.int8]:
        """Split the box until each piece shows the same signs."""
        rises, falls = np.ones((2, len(places)), np.bool_)
        pending, widths = [whole], np.maximum(whole[1] - whole[0], 1e-300)
        for _ in range(min(_BOXES_EACH, self._left)):
            if not pending or not (rises | falls).any():
                break
            self._left -= 1
            self._box.low[slots], self._box.high[slots] = ends = pending.pop(0)
            bound_gains(*self._packed, k, k + 1, self._gains)
            least, most = self._gains[places].T
            if ((rises | falls) & (least < 0) & (most > 0)).any():
                s, halves = ((ends[1] - ends[0]) / widths).argmax(), [ends.copy(), ends.copy()]
                halves[0][1, s] = halves[1][0, s] = ends[:, s].mean()
                pending += halves
            else:
                rises &= least >= 0
                falls &= most <= 0
        self._box.low[slots], self._box.high[slots] = whole
        return (np.where(rises, 1, -1 * falls) * (not pending)).astype(np.int8)

    def monotonicity(self) -> tuple[Monotonicity, tuple[int, ...]]:
        """Return what is proved, and the variables whose order must be reversed for it."""
        signs, n = self.sign[self._states], self._tape.variables
        if not signs.all():
            return "unproved", ()
        # Node i + n is variable i reversed. An order fits unless it ties some i to i + n.
        targets = self._owner[self._states]
        sources = self._tape.code[self._states, 1] + n * (signs < 0)
        pairs = np.append(targets, targets + n), np.append(sources, (sources + n) % (2 * n))
        graph = coo_array((np.ones(len(pairs[0])), pairs), shape=(2 * n, 2 * n))
        label = connected_components(graph, directed=False)[1]
        if (label[:n] == label[n:]).any():
            return "mixed", ()
        return "proved", tuple(np.flatnonzero(label[:n] > label[n:]).tolist())
