"""A traffic network divided among its junctions and meters, for agents that act locally."""

from collections import deque
from collections.abc import Iterable
from functools import cached_property

import numpy as np
from scipy import sparse

from monoenv.errors import InputError
from monoenv.numeric import Floats, Ints, ints
from monoenv.scenario import Scenario
from monoenv.systems import TrafficNetwork


def traffic_network(scenario: Scenario, needed_by: str) -> TrafficNetwork:
    if not isinstance(scenario.system, TrafficNetwork):
        raise InputError(f"{needed_by} needs a traffic network, and {scenario.name!r} is not one")
    return scenario.system


def _spread(owner: Ints, steps: Iterable[tuple[int, int]]) -> None:
    """Give each link with no owner that of the owned link from which the fewest steps reach it."""
    onward: list[list[int]] = [[] for _ in owner]
    for start, end in steps:
        onward[start].append(end)
    pending = deque(np.flatnonzero(owner >= 0).tolist())
    while pending:
        link = pending.popleft()
        for other in onward[link]:
            if owner[other] < 0:
                owner[other] = owner[link]
                pending.append(other)


class Districts:
    """The district of an input is the links that it gates, and the nearest of those with no gate.

    Inputs are counted as in an action: the junctions, and then the meters.

    Attributes:
        gate: For each link, the input that lets it flow, or -1.
        owner: For each link, its gate, or else the nearest gate downstream, or else that of the
            nearest district that it touches. It is -1 if no road leads to or from any gate.
    """

    def __init__(self, network: TrafficNetwork) -> None:
        self._inputs = len(network.controls)
        self.gate = np.full(len(network.links), -1)
        for link, (junction, _) in network.signals.items():
            self.gate[link] = junction
        for link, meter in network.metered.items():
            self.gate[link] = meter
        self.owner = self.gate.copy()
        self._turns = [(source, target) for source, target, _, _ in network.turns]
        backward = [(target, source) for source, target in self._turns]
        _spread(self.owner, backward)
        _spread(self.owner, self._turns + backward)

    @cached_property
    def members(self) -> sparse.csr_array:
        """(input, link): 1 where the link is in the input's district."""
        (owned,) = np.nonzero(self.owner >= 0)
        entries = np.ones(len(owned)), (self.owner[owned], owned)
        return sparse.csr_array(entries, shape=(self._inputs, len(self.owner)))

    @cached_property
    def neighbours(self) -> sparse.csr_array:
        """(input, input): 1 where a movement leads from either district into the other."""
        ends = {(self.owner[source], self.owner[target]) for source, target in self._turns}
        pairs = sorted({pair for a, b in ends if a != b for pair in ((a, b), (b, a))})
        entries = np.ones(len(pairs)), (ints(a for a, _ in pairs), ints(b for _, b in pairs))
        return sparse.csr_array(entries, shape=(self._inputs, self._inputs))

    def delays(self, states: Floats, flows: Floats) -> Floats:
        """Return the vehicles that waited in each district, with a row for each episode.

        Args:
            states: Before a step.
            flows: What left each link in that step, as in the simulator's `world.flow`.
        """
        return np.asarray(self.members @ (states - flows).T).T
