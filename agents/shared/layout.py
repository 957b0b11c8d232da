"""What never changes in the shared network's view of a scenario."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse

from agents.districts import Districts, traffic_network
from monoenv.numeric import Floats, Ints, floats, ints
from monoenv.scenario import Scenario
from monoenv.scenario.monitors import spec_monitor
from monoenv.systems import TrafficNetwork
from monoenv.systems.controls import CLEAR

Singles = NDArray[np.float32]

NEIGHBOURS = 0.3
"""How much of its neighbours' delay counts as a junction's own."""
_TRICKLE = 1e-3  # of a link's outflow: its least flow, which keeps every ratio finite
_HOPS = 200


def _matrix(
    values: Floats | float, rows: Ints, columns: Ints, shape: tuple[int, int]
) -> sparse.csr_array:
    entries = np.broadcast_to(values, rows.shape).astype(np.float32)
    return sparse.csr_array((entries, (rows, columns)), shape=shape)


def _column(values: ArrayLike) -> Singles:
    return np.array(values, dtype=np.float32)[:, None]


def _services(network: TrafficNetwork, first: Ints) -> Iterator[tuple[int, int, float]]:
    """Yield each option with a link that it lets flow, and the share of that link's outflow."""
    for link, (junction, _) in network.signals.items():
        for value, most in network.phase_outflows[link].items():
            if value != CLEAR and most:
                yield first[junction] + value, link, float(most) / network.links[link].max_outflow
    for link, meter in network.metered.items():
        levels = first[meter + 1] - first[meter]
        for level in range(1, levels):
            yield first[meter] + level, link, level / (levels - 1)


class Layout:
    """A network as sparse matrices over its links, its inputs and their options.

    An *input* is a junction or a meter, and its *options* are its phases or its levels. The
    options of all inputs are counted through, in the order of an action. Vectors are columns, so
    that they meet arrays with a column for each episode.
    """

    def __init__(self, scenario: Scenario) -> None:
        network = traffic_network(scenario, "the shared network")
        self.districts = Districts(network)
        controls = network.controls
        self.sizes = ints(
            [*(len(c.options) for c in controls.choices), *(v.steps for v in controls.levels)]
        )
        self.first = np.append(0, self.sizes.cumsum())
        self.input_of = np.repeat(np.arange(len(self.sizes)), self.sizes)
        self.position = np.arange(self.first[-1]) - self.first[self.input_of]
        self._take_roads(network, scenario.demand_bound)
        self._take_gates(network)
        self._take_rules(network)
        self._take_observation(network, spec_monitor(scenario).deadline > 0)

    def _take_roads(self, network: TrafficNetwork, bound: Floats) -> None:
        net, n = network.arrays, len(network.links)
        source, target = net.source.astype(np.int64), net.target.astype(np.int64)
        self.max_outflow, self.capacity = _column(net.max_outflow), _column(net.capacity)
        self.downstream = _matrix(net.turn_ratio, source, target, (n, n))
        self.upstream = _matrix(net.turn_ratio, target, source, (n, n))
        self.feeds = _matrix(1.0, source, target, (n, n))
        flow = np.zeros(n)
        for _ in range(_HOPS):
            flow = np.minimum(bound + self.upstream @ flow, net.max_outflow)
        self.mean_flow = _column(np.maximum(flow, _TRICKLE * net.max_outflow))
        districts = self.districts
        near = districts.members + NEIGHBOURS * (districts.neighbours @ districts.members)
        self.near = sparse.csr_array(near, dtype=np.float32)
        self.near_flow = np.maximum(self.near @ self.mean_flow, np.float32(1e-30))

    def _take_gates(self, network: TrafficNetwork) -> None:
        gate, n, options = self.districts.gate, len(network.links), len(self.input_of)
        (self.gated,) = np.nonzero(gate >= 0)
        self.gate = gate[self.gated]
        self.of_input = _matrix(
            1.0, self.gate, np.arange(len(self.gate)), (len(self.sizes), len(self.gate))
        )
        self.gated_flow = np.maximum(self.of_input @ self.mean_flow[self.gated], np.float32(1e-30))
        pairs = list(_services(network, self.first))
        option, link = ints(pair[0] for pair in pairs), ints(pair[1] for pair in pairs)
        share = floats(pair[2] for pair in pairs)
        self.pair_link = np.searchsorted(self.gated, link)
        self.pair_outflow = _column(share) * self.max_outflow[link]
        self.of_pair = _matrix(1.0, option, np.arange(len(pairs)), (options, len(pairs)))
        self.service = _matrix(share, option, self.pair_link, (options, len(self.gated)))
        self.serves = _matrix(1.0, option, self.pair_link, (options, len(self.gated)))
        flowing = gate < 0
        for i, (_, greens) in network.signals.items():
            flowing[i] = CLEAR in greens
        self.flowing = _column(flowing)
        stops = ~flowing[link]
        self.green_in = _matrix(1.0, link[stops], option[stops], (n, options))
        self.first_outflow = self.max_outflow.copy()
        self.first_outflow[list(network.first_outflows), 0] = floats(
            network.first_outflows.values()
        )

    def _take_rules(self, network: TrafficNetwork) -> None:
        rules = [
            (
                0,
                j.lost_time,
                j.clearance / (1 + j.clearance),
                1 - 1 / j.min_green,
                2 / (j.max_red or np.inf),
            )
            for j in network.junctions
        ]
        self.rules = np.array([*rules, *[(1, 0, 0, 0, 0)] * len(network.meters)], np.float32)
        self.timed = network.controls.timing[:, 0]
        gate = self.districts.gate
        unknown = (self.flowing[:, 0] == 0) & ~np.isin(gate, self.timed)
        self.passing = self.flowing + _column(
            np.where(gate < len(network.junctions), 0.5, 1) * unknown
        )

    def _take_observation(self, network: TrafficNetwork, deadline: bool) -> None:
        """Find the timers and red clocks, from the end: formulas keep memories of any size."""
        limits = network.controls.red_limits
        self.red_links = np.searchsorted(self.gated, limits[:, 0])
        self.red_columns = np.arange(-len(limits), 0) - deadline
        widths = self.sizes[self.timed] + 1
        self.dwell_columns = widths.cumsum() - 1 - widths.sum() - len(limits) - deadline
        (self.timed_options,) = np.nonzero(np.isin(self.input_of, self.timed))
        starts = np.repeat(self.dwell_columns - (widths - 1), widths - 1)
        self.held_columns = starts + self.position[self.timed_options]
