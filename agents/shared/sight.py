"""The two things that the shared network can see: the model's links, and a street's lanes."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from agents.shared import feature_kernels, lane_kernels
from agents.shared.feature_kernels import Features
from agents.shared.score_kernels import Pools
from monoenv.jit import packed
from monoenv.numeric import Ints, indices


class Widths(NamedTuple):
    """How many features describe an item, an option and an input."""

    items: int
    options: int
    inputs: int


LINKS = Widths(
    feature_kernels.LINK_FEATURES, feature_kernels.OPTION_FEATURES, feature_kernels.INPUT_FEATURES
)
LANES = Widths(
    lane_kernels.ITEM_FEATURES, lane_kernels.OPTION_FEATURES, lane_kernels.INPUT_FEATURES
)


class Sight:
    """The options of all inputs are counted through, in the order of an action.

    Args:
        sizes: How many options each input has.
        gate: The input of each item, in rising order.
        services: Each option with an item that it serves, and the share of that item.

    Attributes:
        packed_features: The latest features, as a kernel takes them.
    """

    def __init__(
        self, widths: Widths, sizes: Ints, gate: Ints, services: Iterable[tuple[int, int, float]]
    ) -> None:
        self.widths, self.sizes, self.gate = widths, sizes, gate
        first, own = np.append(0, sizes.cumsum()), sorted(services)
        self.pools = Pools(
            first_option=indices(first),
            first_item=indices(np.searchsorted(gate, range(len(first)))),
            first_service=indices(np.searchsorted([s[0] for s in own], range(first[-1] + 1))),
            served=indices(item for _, item, _ in own),
            share=np.array([share for _, _, share in own], np.float32),
            items=indices(range(len(gate))),
            ones=np.ones(len(gate), np.float32),
            owner=indices(np.arange(len(sizes)).repeat(sizes)),
        )
        self._out: Features | None = None

    def _room_for(self, episodes: int) -> Features:
        if self._out is None or len(self._out.late) != episodes:
            self._out = Features(
                np.zeros((episodes, len(self.gate), self.widths.items), np.float32),
                np.zeros((episodes, self.sizes.sum(), self.widths.options), np.float32),
                np.zeros((episodes, len(self.sizes), self.widths.inputs), np.float32),
                *np.zeros((2, episodes, len(self.sizes)), np.bool_),
            )
            self.packed_features = packed(self._out)
        return self._out
