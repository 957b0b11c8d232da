"""Robust MPC beside the paper's plain encoding of the same problem, rebuilt at each step."""

import math
import time
from collections.abc import Iterator
from functools import cache
from typing import Any

import numpy as np

from benchmarks.dev.speed.figure import Figure, duration
from benchmarks.paper.printed import table3_certificate
from monoenv.errors import SolverError
from monoenv.numeric import Floats
from monoenv.stl import formula as f
from monoenv.stl.normal_form import obligations
from monoenv.systems import TrafficNetwork
from synthesis.certificate import Certificate
from synthesis.milp.model import Model
from synthesis.milp.program import Effort, compile_model
from synthesis.milp.solvers import solve_program
from synthesis.mpc import RobustMPC

_HORIZON, _WEIGHT, _DISCOUNT = 3, 1000.0, 0.5
_STEPS = 10


class _Plain:
    """A binary for each minimum and each predicate, and big-Ms from the capacities alone."""

    def __init__(self, network: TrafficNetwork) -> None:
        self.network, self.model = network, Model()
        self.require = self.model.pyomo.rows.add

    def real(self, high: float) -> Any:
        return self.model.variable(0, high).expression

    def flag(self) -> Any:
        return self.model.binary().expression

    def least(self, a: Any, b: Any, big: float) -> Any:
        low, second = self.real(big), self.flag()
        for side, slack in ((a, second), (b, 1 - second)):
            self.require(low <= side)
            self.require(low >= side - big * slack)
        return low

    def step(self, x: list[Any], demand: Floats) -> tuple[list[Any], Any]:
        """Return the next state and the delay. A junction has two phases, and no other rule."""
        network, flows = self.network, []
        lights = [self.flag() for _ in network.junctions]
        for i, link in enumerate(network.links):
            flow = self.least(x[i], link.max_outflow, link.capacity)
            if i in network.signals:
                junction, greens = network.signals[i]
                green = lights[junction] if 1 in greens else 1 - lights[junction]
                ready, flow = flow, self.real(link.max_outflow)
                self.require(flow <= ready)
                self.require(flow <= link.max_outflow * green)
                self.require(flow >= ready - link.max_outflow * (1 - green))
            elif i in network.metered:
                flow = self.least(flow, self.real(link.max_outflow), link.max_outflow)
            flows.append(flow)
        sums = [queue - out + w for queue, out, w in zip(x, flows, demand.tolist(), strict=True)]
        for source, target, beta, _ in network.turns:
            sums[target] += float(beta) * flows[source]
        after = [self.real(link.capacity) for link in network.links]
        for named, value in zip(after, sums, strict=True):
            self.require(named == value)
        return after, sum(x) - sum(flows)


def plain_cost(certificate: Certificate, history: Floats) -> float:
    """Return the least cost of a plan after `history`, which holds the last h + 1 states."""
    scenario, network = certificate.scenario, certificate.scenario.system
    assert isinstance(network, TrafficNetwork)
    plain, now, cost = _Plain(network), len(history) - 1, 0.0
    signal: list[list[Any]] = history.tolist()
    for k in range(_HORIZON):
        after, delay = plain.step(signal[-1], scenario.demand_bound)
        signal.append(after)
        cost += _DISCOUNT**k * delay

    boxes, first = [plain.flag() for _ in certificate.cycle], len(certificate.prefix)
    plain.require(sum(boxes) == 1)
    corner, *future = (
        [
            sum(box * float(top) for box, top in zip(boxes, tops, strict=True))
            for tops in certificate.bounds[
                [certificate.position(first + phase + k) for phase in range(len(boxes))]
            ].T
        ]
        for k in range(len(history))
    )
    for x, top in zip(signal[-1], corner, strict=True):
        plain.require(x <= top)
    signal += future

    column = {name: i for i, name in enumerate(network.state_names)}
    rho = plain.real(most := float(network.ceiling.max()))

    @cache
    def holds(node: f.Formula, t: int, scored: bool) -> Any:
        if isinstance(node, f.Predicate):
            flag = plain.flag()
            big = most + sum(float(a) * network.ceiling[column[name]] for name, a in node.terms)
            side = sum(float(a) * signal[t][column[name]] for name, a in node.terms)
            plain.require(side + int(scored) * rho <= float(node.bound) + float(big) * (1 - flag))
            return flag
        times = range(t, t + 1)
        if isinstance(node, f.Always | f.Eventually):
            times = range(t + node.start, t + (node.end or 0) + 1)
        parts = [holds(child, s, scored) for child in node.children for s in times]
        flag = plain.real(1)
        for bound in parts if isinstance(node, f.And | f.Always) else [sum(parts)]:
            plain.require(flag <= bound)
        return flag

    for duty in obligations(scenario.requirement):
        for k in range(1 - duty.horizon, _HORIZON + 1):
            plain.require(holds(duty.formula, now + k, k + duty.horizon <= _HORIZON) == 1)
    plain.model.pyomo.objective.set_value(cost - _WEIGHT * rho)
    program = compile_model(plain.model)
    if (solution := solve_program(program, "highs", Effort(gap=1e-6)).x) is None:
        raise SolverError("the plain encoding found no plan")
    return float(program.cost @ solution + program.offset)


def mpc() -> Iterator[Figure]:
    """Time both on the states of one closed loop under uniform demand, with HiGHS."""
    certificate, rng = table3_certificate(), np.random.default_rng(0)
    scenario = certificate.scenario
    controller = RobustMPC(certificate, _HORIZON, robustness_weight=_WEIGHT, discount=_DISCOUNT)
    controller.control(scenario.initial_state)  # loads the kernels
    controller.reset()
    history, seconds = np.zeros((4, len(scenario.initial_state))), []
    for _ in range(_STEPS):
        start = time.process_time()
        control = controller.control(history[-1])
        middle = time.process_time()
        plain_cost(certificate, history)
        seconds.append((middle - start, time.process_time() - middle))
        demand = scenario.demand_bound * rng.random(len(scenario.demand_bound))
        state = scenario.system.simulate(history[-1], control, demand)[0][-1]
        history = np.vstack([history[1:], state])
    ours, plain = (math.fsum(times) / _STEPS for times in zip(*seconds, strict=True))
    baseline = f"plain encoding, rebuilt: {duration(plain)}"
    yield Figure("MPC step, H = 3, traffic", plain / ours, "×", "≥", 5, duration(ours), baseline)
