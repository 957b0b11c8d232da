"""One step of a traffic network inside the congestion-free set."""

import math
from collections.abc import Sequence
from fractions import Fraction
from functools import cache
from itertools import pairwise

import numpy as np

from monoenv.numeric import Floats, exact
from monoenv.systems import TrafficNetwork
from synthesis.milp.controls import StepInputs, green_flag
from synthesis.milp.model import ONE, ZERO, Model, State, Term, constant, total

_LOOSE_RATE = 1e4
_STATED = Fraction(1)


def traffic_step(
    model: Model,
    network: TrafficNetwork,
    x: State,
    before: StepInputs | None,
    inputs: StepInputs,
    demand: Sequence[float],
    reused: bool,
    confined: bool,
) -> tuple[State, Term]:
    """Return the next state and the delay.

    Each queue is cut into what leaves and what stays. No part is subtracted from another, so the
    intervals stay tight. What can leave is cut again at each limit that a phase sets, and what lies
    past the link's first outflow leaves only if it was green `before` as well. With a tolerance on
    its limits, it is cut twice: at the least for what stays, and at the largest for what arrives.
    """
    supplies = [math.inf] * len(x)
    if not confined:  # where the state is known, so is the supply term
        for source, target, _, ratio in network.upper_turns:
            if x[target].is_constant:
                supply = float(ratio) * max(network.links[target].capacity - x[target].low, 0.0)
                supplies[source] = min(supplies[source], supply)

    @cache
    def is_open(junction: int, now: frozenset[int], earlier: frozenset[int] | None) -> Term:
        flag = green_flag(inputs.choices[junction], now)
        if earlier is None:
            return flag
        return model.both(green_flag(before.choices[junction], earlier), flag) if before else ZERO

    def release(i: int, factor: Fraction) -> tuple[Term, Term]:
        """Return what leaves a link and what stays, with its limits multiplied by `factor`."""
        largest = factor * exact(network.links[i].max_outflow)
        ready, excess = model.split(x[i], min(float(largest), supplies[i]))
        flow, held = ready, ZERO
        if i in network.signals:
            junction, greens = network.signals[i]
            most = {value: factor * limit for value, limit in network.phase_outflows[i].items()}
            first = factor * network.first_outflows.get(i, math.inf)
            cuts = sorted({0, *most.values(), first, math.inf})
            flow, rest = ZERO, ready
            for low, high in pairwise(cuts):
                part, rest = (
                    (rest, ZERO) if high >= largest else model.split(rest, float(high - low))
                )
                now = frozenset(value for value in greens if most[value] > low)
                more, lost = model.gate(
                    part, is_open(junction, now, greens if low >= first else None)
                )
                flow, held = flow + more, held + lost
                if rest.high <= 0:
                    break
        elif i in network.metered:
            rate = inputs.levels[network.metered[i] - len(inputs.choices)]
            flow, held = _meter(model, ready, rate, reused)
        return flow, excess + held

    flows, stays = [], []
    feeding = {turn[0] for turn in network.turns}
    for i in range(len(x)):
        least, most = network.outflow_factors.get(i, (_STATED, _STATED))
        if i in network.metered:  # no rate passes the stated limit
            flow, stay = release(i, _STATED)
            if least < most:
                stay += model.split(flow, float(network.outflow_ranges[i][0]))[1]
        else:
            flow, stay = release(i, least)
            if least < most and i in feeding:
                flow = release(i, most)[0]
        flows.append(flow)
        stays.append(stay)

    after = [stay + constant(w) for stay, w in zip(stays, demand, strict=True)]
    for source, target, beta, _ in network.upper_turns:
        after[target] += float(beta) * flows[source]
    ceiling = network.ceiling.tolist() if confined else [math.inf] * len(x)
    return [model.define(v, 0, top) for v, top in zip(after, ceiling, strict=True)], total(stays)


def _meter(model: Model, ready: Term, rate: Term, reused: bool) -> tuple[Term, Term]:
    """Return `min(ready, rate)`, and what that holds back."""
    flow, held = model.variable(0, ready.high), model.variable(0, ready.high)
    model.equal(flow + held, ready)
    binding = model.binary() if reused else ONE
    if model.proving and not reused and rate.high > _LOOSE_RATE:
        rate.expression.setub(min(rate.high, ready.high))
    if reused:
        model.at_most(flow, rate)
        model.at_most(held, 0, when=1 - binding)
    model.equal(rate, flow, when=binding)
    return flow, held


def open_idle_meters(network: TrafficNetwork, states: Floats, controls: Floats) -> Floats:
    """Open each meter fully where it holds nothing back, so that rounding cannot make it."""
    opened = controls.copy()
    for link, meter in network.metered.items():
        most = network.links[link].max_outflow
        opened[controls[:, meter] >= np.minimum(states[:, link], most) - 1e-7, meter] = most
    return opened
