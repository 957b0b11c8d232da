"""A scenario as the arrays from which the shared network's features are made."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from agents.districts import Districts, traffic_network
from agents.shared import feature_kernels as kernels
from agents.shared.feature_kernels import NEIGHBOURS, TINY, Features, Gates, Roads
from agents.shared.sight import LINKS, Sight
from monoenv.envs.env import Observation
from monoenv.errors import InputError
from monoenv.jit import packed
from monoenv.numeric import Floats, Ints, floats, indices
from monoenv.scenario import Scenario
from monoenv.scenario.monitors import spec_monitor
from monoenv.systems import Junction, TrafficNetwork
from monoenv.systems.controls import CLEAR

_TRICKLE = 1e-3  # of a link's outflow: its least mean flow, which keeps every ratio finite
_HOPS = 200
_METER_RULES = (1.0, 0.0, 0.0, 0.0, 0.0)


def _roads(network: TrafficNetwork, bound: Floats, districts: Districts) -> Roads:
    net, n = network.arrays, len(network.links)
    flow = np.zeros(n)
    for _ in range(_HOPS):
        arriving = np.bincount(net.target, net.turn_ratio * flow[net.source], n)
        flow = np.minimum(bound + arriving, net.max_outflow)
    flowing = floats(districts.gate < 0)
    for i, (_, greens) in network.signals.items():
        flowing[i] = CLEAR in greens
    first = net.max_outflow.copy()
    first[list(network.first_outflows)] = floats(network.first_outflows.values())
    stopped = np.bincount(net.source, net.turn_ratio * (1 - flowing[net.target]), n)
    return Roads(
        *(net.max_outflow, first, net.capacity, np.maximum(flow, _TRICKLE * net.max_outflow)),
        *(flowing, stopped.astype(np.float64), districts.owner),
        *(net.source, net.target, net.turn_ratio),
    )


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


def _rules(light: Junction) -> tuple[float, ...]:
    clearance, limit = light.clearance / (1 + light.clearance), light.max_red or np.inf
    return 0.0, light.lost_time, clearance, 1 - 1 / light.min_green, 2 / limit


def _places(scenario: Scenario, first: Ints) -> tuple[Ints, Ints, Ints]:
    """Return where an observation shows each option, each input's timer and each link's clock."""
    controls = scenario.system.controls
    held, dwell = np.zeros(first[-1], np.int64), np.zeros(len(controls), np.int64)
    red, lit = np.zeros(len(scenario.initial_state), np.int64), controls.red_limits[:, 0]
    at = -len(lit) - (spec_monitor(scenario).deadline > 0)
    red[lit] = at + np.arange(len(lit))
    for c in controls.timing[::-1, 0]:
        dwell[c] = at - 1
        at -= first[c + 1] - first[c] + 1
        held[first[c] : first[c + 1]] = np.arange(at, dwell[c])
    return held, dwell, red


class Layout(Sight):
    """Its items are the links that an input gates.

    Attributes:
        near: (input, link): how much of a link's delay counts as the input's own.
    """

    def __init__(self, scenario: Scenario) -> None:
        network = traffic_network(scenario, "the shared network")
        districts, controls = Districts(network), network.controls
        self.districts = districts
        self.roads = _roads(network, scenario.demand_bound, districts)
        members, flow = districts.members, self.roads.mean_flow
        self.near = sparse.csr_array(members + NEIGHBOURS * (districts.neighbours @ members))
        first, gate = np.append(0, controls.sizes.cumsum()), districts.gate
        gated = np.argsort(gate, kind="stable")[(gate < 0).sum() :]
        place = {link: g for g, link in enumerate(gated.tolist())}
        services = ((o, place[link], share) for o, link, share in _services(network, first))
        super().__init__(LINKS, controls.sizes, gate[gated], services)
        held_at, dwell_at, red_at = _places(scenario, first)
        rules = [*map(_rules, network.junctions), *[_METER_RULES] * len(network.meters)]
        self.gates = Gates(
            first_option=self.pools.first_option,
            first_gated=self.pools.first_item,
            gated=indices(gated),
            first_service=self.pools.first_service,
            served=self.pools.served,
            share=self.pools.share,
            rules=np.array(rules),
            gated_flow=floats(np.bincount(self.gate, flow[gated], len(controls))) + TINY,
            near_flow=self.near @ flow + TINY,
            neighbours=np.column_stack(districts.neighbours.nonzero()).astype(np.uint32),
            held_at=held_at,
            dwell_at=dwell_at,
            red_at=red_at[gated],
        )
        self._columns = len(flow) - min(dwell_at.min(), held_at.min(), red_at.min())
        self._work = np.zeros((len(flow), kernels.SCRATCH_COLUMNS)), np.zeros((first[-1], 3))
        self._packed = packed(self.roads), packed(self.gates)

    def features(self, observations: Observation, states: Floats) -> Features:
        """Describe a batch of episodes, in arrays that the next call writes over."""
        seen = np.require(observations, np.float32, ("C", "W"))
        x, n = np.require(states, np.float64, ("C", "W")), len(self.roads.capacity)
        if seen.ndim != 2 or x.shape != (len(seen), n) or seen.shape[1] < self._columns:
            raise InputError(
                f"expected a row for each episode, of {n} links in the states and at least "
                f"{self._columns} entries in the observations, not {x.shape} and {seen.shape}"
            )
        out = self._room_for(len(x))
        kernels.describe(*self._packed, seen, x, self.packed_features, *self._work)
        return out
