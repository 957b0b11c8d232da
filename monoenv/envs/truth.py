"""Draw the true turn ratios and flow limits of episodes, within a network's tolerances."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from monoenv.numeric import Floats, floats
from monoenv.systems.kernels import Spread
from monoenv.systems.traffic.network import TrafficNetwork

DRAWS = ("episode", "step", "corners", "stated")


class Truth:
    """The true values of a batch, each episode from its own generator.

    Attributes:
        block: (episodes, steps, values), in the order of a `Spread`. Its rows are used in turn.
    """

    def __init__(self, network: TrafficNetwork, spread: Spread, draw: str, size: int) -> None:
        from scipy import sparse  # slow to load, and no other env needs it

        net, n = network.arrays, len(network.links)
        self._draw, self._low, self._high, self._source = draw, spread.low, spread.high, net.source
        turns = np.arange(len(net.source))
        shape = n, len(turns)
        self._sums: Any = sparse.csr_array((np.ones(len(turns)), (net.source, turns)), shape)
        self._least_sum = floats(not share for share in network.exit_ratios)
        self._steady = draw in ("episode", "stated")
        steps = 1 if self._steady else max(1, min(200, 8192 // len(spread.low)))
        self.block = np.tile(np.append(np.ones(n), net.turn_ratio), (size, steps, 1))

    def refresh(self, time: int, rngs: Sequence[np.random.Generator]) -> None:
        """Draw what the step at `time` needs, unless the block holds it."""
        if self._draw == "stated" or (time if self._steady else time % self.block.shape[1]):
            return
        for rows, rng in zip(self.block, rngs, strict=True):
            rng.random(out=rows)
        shares = self.block.reshape(-1, len(self._low))
        values = self._low + (self._high - self._low) * (
            shares.round() if self._draw == "corners" else shares
        )
        self._conserve(values[:, len(self._least_sum) :])
        np.clip(values, self._low, self._high, out=shares)

    def _conserve(self, ratios: Floats) -> None:
        """Move each link's ratios toward an end of their ranges, until they make no vehicles.

        A link from which nothing exits loses none either.
        """
        n, total = len(self._least_sum), (self._sums @ ratios.T).T
        excess = total - np.clip(total, self._least_sum, 1.0)
        room = ratios - np.where(excess[:, self._source] > 0, self._low[n:], self._high[n:])
        rooms = (self._sums @ room.T).T
        share = np.divide(excess, rooms, out=np.zeros_like(excess), where=rooms != 0)
        ratios -= share[:, self._source] * room
