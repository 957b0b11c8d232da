"""Which links a violation is about."""

import numpy as np
from numpy.typing import NDArray

from monoenv.numeric import Floats, floats
from monoenv.rendering.history import SPAN, History
from monoenv.scenario import Scenario
from monoenv.stl.formula import predicates
from monoenv.stl.normal_form import conjuncts, negation_normal_form, obligations
from monoenv.systems.traffic.network import TrafficNetwork


class Violations:
    """Finds the links in the conjuncts of a formula that fail on the newest window."""

    def __init__(self, scenario: Scenario, network: TrafficNetwork) -> None:
        self._network = network
        self._supply_ratio = floats(turn[3] for turn in network.upper_turns)
        self._max_outflow = floats(most for _, most in network.outflow_ranges)
        self._column = {name: i for i, name in enumerate(network.state_names)}
        duties = obligations(negation_normal_form(scenario.spec))
        # Π has thousands of conjuncts in a city, so it is read from arrays instead.
        region = set(conjuncts(negation_normal_form(network.region)))
        self._has_region = region <= {duty.formula for duty in duties}
        self._duties = [
            duty
            for duty in duties
            if duty.horizon <= SPAN and not (self._has_region and duty.formula in region)
        ]

    def _congested(self, state: Floats, limit: float) -> NDArray[np.bool_]:
        """Return the links that are over their capacity, or so full that they hold others up."""
        net = self._network.arrays
        room = net.capacity - state
        demand = np.minimum(state, self._max_outflow)[net.source]
        congested = room < limit
        congested[net.target[self._supply_ratio * room[net.target] - demand < limit]] = True
        return congested

    def links(self, history: History) -> NDArray[np.bool_]:
        now, limit = history.now, -history.now.tolerance
        failing = self._congested(now.state, limit) & self._has_region
        for duty in self._duties:
            if not duty.is_due(now.time - duty.horizon):
                continue
            window = history.window(duty.horizon + 1)
            signals = {name: window[:, self._column[name]] for name in duty.formula.variables}
            if signals and duty.formula.robustness(signals)[0] < limit:
                for atom in predicates(duty.formula):
                    if atom.terms and atom.robustness(signals).min() < limit:
                        failing[[self._column[name] for name, _ in atom.terms]] = True
        return failing
