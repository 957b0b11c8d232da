"""Compiled dynamics over sparse arrays.

A step has two parts. `actuate` turns a control into a drive, the form that the dynamics read, and
`advance` moves the state. Callers that repeat a control keep its drive. The timers tell `actuate`
which phases ran in the step before, so they are ticked after it.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from monoenv.jit import glue, inline, kernel
from monoenv.numeric import Floats, Indices, Ints
from monoenv.systems.piecewise_kernels import Piecewise, advance_piecewise

_ROUNDINGS = 2.0**-50  # eight of them


class Traffic(NamedTuple):
    """A network. Its drive is the most that each link may release."""

    max_outflow: Floats
    capacity: Floats
    exit_ratio: Floats
    source: Indices  # of each movement
    target: Indices
    turn_ratio: Floats
    supply_ratio: Floats  # α / β
    signal: Indices  # link, input, and its offset into `release`
    release: Floats  # for each signalled link: when clear, then in each phase
    starting: Indices  # for each link that loses time: link, timer, and its offset into `release`
    first_outflow: Floats  # of the same links
    meter: Indices  # link, input


class Spread(NamedTuple):
    """A network's tolerances. Its values are a factor on each link's limits, and then each β."""

    low: Floats
    high: Floats
    capacity_ratio: Floats  # α
    metered: NDArray[np.bool_]  # of each link
    error: Floats  # the most that rounding adds to a link's next state, as a share of it


class Dynamics(NamedTuple):
    """One of the first two is None. Numba skips the code behind a test for None on an argument."""

    traffic: Traffic | None = None
    piecewise: Piecewise | None = None
    spread: Spread | None = None


def drive_size(dynamics: Dynamics, inputs: int) -> int:
    return len(dynamics.traffic.max_outflow) if dynamics.traffic else inputs


@kernel
def _actuate(net: Traffic | None, u: Floats, timers: Ints, drive: Floats) -> None:
    if net is None:
        for i in range(len(u)):
            drive[i] = u[i]
        return
    most, signal, release, starting = net.max_outflow, net.signal, net.release, net.starting
    for i in range(len(drive)):
        drive[i] = most[i]
    for k in range(len(signal)):
        slot = np.uint32(signal[k, 2] + np.int32(u[signal[k, 1]]) + 1)
        drive[signal[k, 0]] = release[slot]
    for k in range(len(starting)):
        link, held = starting[k, 0], timers[starting[k, 1], 0]
        if release[np.uint32(starting[k, 2] + np.int32(held) + 1)] == 0:
            drive[link] = min(drive[link], net.first_outflow[k])
    for k in range(len(net.meter)):
        drive[net.meter[k, 0]] = u[net.meter[k, 1]]


@glue
def actuate(dynamics: Dynamics, u: Floats, timers: Ints, drive: Floats) -> None:
    _actuate(dynamics.traffic, u, timers, drive)


@kernel
def _advance_traffic(
    net: Traffic, x: Floats, drive: Floats, w: Floats, out: Floats, flow: Floats, inside: bool
) -> None:
    source, target, capacity = net.source, net.target, net.capacity
    supply_ratio, turn_ratio = net.supply_ratio, net.turn_ratio
    for i in range(len(x)):
        flow[i] = x[i] if x[i] < drive[i] else drive[i]
    if not inside:
        for m in range(len(source)):
            supply = supply_ratio[m] * (capacity[target[m]] - x[target[m]])
            if supply < flow[source[m]]:
                flow[source[m]] = max(supply, 0.0)
    for i in range(len(x)):
        out[i] = x[i] - flow[i] + w[i]
    for m in range(len(source)):
        out[target[m]] += turn_ratio[m] * flow[source[m]]


@kernel
def _release(
    net: Traffic,
    spread: Spread,
    factors: Floats,
    ratios: Floats,
    x: Floats,
    drive: Floats,
    flow: Floats,
    inside: bool,
    lean: float,
) -> None:
    """Write what leaves each link, with every limit moved by a share `lean`."""
    for i in range(len(x)):
        limit = drive[i] * factors[i]
        if spread.metered[i]:
            limit = min(drive[i], net.max_outflow[i] * factors[i])
        flow[i] = min(x[i], limit * (1 + lean))
    for m in range(0 if inside else len(net.source)):
        source, target, beta = net.source[m], net.target[m], ratios[len(x) + m]
        room = spread.capacity_ratio[m] * max(net.capacity[target] * (1 + lean) - x[target], 0.0)
        if beta * flow[source] > room:
            flow[source] = room / beta


@kernel
def _advance_between(
    net: Traffic,
    spread: Spread,
    low: Floats,
    high: Floats,
    x: Floats,
    drive: Floats,
    w: Floats,
    out: Floats,
    flow: Floats,
    inside: bool,
    upward: bool,
) -> None:
    """Bound the next state, for all values from `low` to `high`. If they are one, that is a step.

    Vehicles are not conserved, so a rounding error could grow. All rounding therefore goes one way:
    down for real steps and up for predictions. A sum of a single term is left exact.
    """
    lean = 1.0 if upward else -1.0
    _release(net, spread, high, low, x, drive, flow, inside, (2 if upward else 1) * _ROUNDINGS)
    for i in range(len(x)):
        out[i] = 0.0
    for m in range(len(net.source)):
        out[net.target[m]] += high[len(x) + m] * flow[net.source[m]]
    if upward:
        _release(net, spread, low, high, x, drive, flow, inside, -_ROUNDINGS)
    for i in range(len(x)):
        kept = x[i] - flow[i]
        rounded = out[i] > 0 or (kept > 0 and (flow[i] > 0 or w[i] > 0))
        out[i] = (kept + w[i] + out[i]) * (1 + lean * rounded * spread.error[i])


@inline
def _advance(
    net: Traffic | None,
    system: Piecewise | None,
    x: Floats,
    drive: Floats,
    w: Floats,
    out: Floats,
    flow: Floats,
    inside: bool,
    upward: bool,
) -> None:
    if net is not None:
        _advance_traffic(net, x, drive, w, out, flow, inside)
    if system is not None:
        advance_piecewise(system, x, drive, w, out, upward)
        for i in range(len(x)):
            flow[i] = 0.0


@inline
def _bound(
    net: Traffic | None,
    system: Piecewise | None,
    spread: Spread | None,
    x: Floats,
    drive: Floats,
    w: Floats,
    out: Floats,
    flow: Floats,
    inside: bool,
    upward: bool,
) -> None:
    if spread is None:
        _advance(net, system, x, drive, w, out, flow, inside, upward)
    elif net is not None:
        _advance_between(net, spread, spread.low, spread.high, x, drive, w, out, flow, inside, True)


@glue
def advance(
    dynamics: Dynamics, x: Floats, drive: Floats, w: Floats, out: Floats, flow: Floats, inside: bool
) -> None:
    """Write the next state to `out`, and what leaves each link to `flow`.

    `inside` promises that x lies in the monotone region, where no supply term is active.
    """
    _advance(dynamics.traffic, dynamics.piecewise, x, drive, w, out, flow, inside, False)


@glue
def predict(
    dynamics: Dynamics, x: Floats, drive: Floats, w: Floats, out: Floats, flow: Floats, inside: bool
) -> None:
    """Like `advance`, for a bound that real steps must stay below, whatever the tolerances allow.

    `flow` is then the least that leaves.
    """
    net, system = dynamics.traffic, dynamics.piecewise
    _bound(net, system, dynamics.spread, x, drive, w, out, flow, inside, True)


@glue
def advance_worst(
    dynamics: Dynamics, x: Floats, drive: Floats, w: Floats, out: Floats, flow: Floats
) -> None:
    """Inside the monotone region: `predict` if there are tolerances, and otherwise `advance`."""
    net, system = dynamics.traffic, dynamics.piecewise
    _bound(net, system, dynamics.spread, x, drive, w, out, flow, True, False)


@inline
def delay(x: Floats, flow: Floats) -> float:
    total = 0.0
    for i in range(len(x)):
        total += x[i] - flow[i]
    return total


@inline
def delay_and_throughput(net: Traffic | None, x: Floats, flow: Floats) -> tuple[float, float]:
    """Two sums in one loop take as long as one: each only waits for its own last addition."""
    waiting = leaving = 0.0
    for i in range(len(x)):
        waiting += x[i] - flow[i]
        if net is not None:
            leaving += net.exit_ratio[i] * flow[i]
    return waiting, leaving


@kernel
def advance_drawn(
    net: Traffic | None,
    spread: Spread | None,
    values: Floats,
    x: Floats,
    drive: Floats,
    w: Floats,
    out: Floats,
    flow: Floats,
) -> tuple[float, float]:
    """Like `advance`, for true values within the tolerances. Return the delay and throughput."""
    waiting = leaving = 0.0
    if net is not None and spread is not None:
        _advance_between(net, spread, values, values, x, drive, w, out, flow, False, False)
        waiting, leaving = delay_and_throughput(net, x, flow)
        for m in range(len(net.source)):
            leaving += (net.turn_ratio[m] - values[len(x) + m]) * flow[net.source[m]]
    return waiting, max(leaving, 0.0)


@inline
def obey_timers(timing: Ints, timers: Ints, u: Floats) -> None:
    """Replace each request that the timing rules forbid by the legal step toward it."""
    for k in range(len(timing)):
        c, held, age = timing[k, 0], timers[k, 0], timers[k, 1]
        if age < (timing[k, 2] if held < 0 else timing[k, 1]):
            u[c] = held
        elif held >= 0 and timing[k, 2] > 0 and u[c] != held:
            u[c] = -1


@inline
def tick_timers(timing: Ints, timers: Ints, u: Floats) -> None:
    for k in range(len(timing)):
        value = np.int64(u[timing[k, 0]])
        age = timers[k, 1] + 1 if value == timers[k, 0] else 1
        timers[k, 0] = value
        timers[k, 1] = min(age, timing[k, 2] if value < 0 else timing[k, 1])


@inline
def tick_reds(limits: Ints, reds: Ints, drive: Floats, after: Floats) -> int:
    """Count a step for each red link on which something then waits, and reset the other clocks.

    Returns:
        The most steps by which a clock is past its limit, or 0.
    """
    late = 0
    for k in range(len(limits)):
        link = limits[k, 0]
        reds[k] = reds[k] + 1 if drive[link] == 0 and after[link] > 0 else 0
        late = max(late, reds[k] - limits[k, 1])
    return late


@kernel
def actuate_all(
    dynamics: Dynamics, timing: Ints, timers: Ints, controls: Floats, drives: Floats
) -> None:
    for k in range(len(controls)):
        actuate(dynamics, controls[k], timers, drives[k])
        tick_timers(timing, timers, controls[k])


@kernel
def simulate(
    dynamics: Dynamics,
    timing: Ints,
    timers: Ints,
    controls: Floats,
    demand: Floats,
    states: Floats,
    delays: Floats,
    drive: Floats,
    flow: Floats,
    upward: bool,
) -> None:
    """Fill `states[1:]` and `delays` from `states[0]`, under the full model."""
    for k in range(len(controls)):
        actuate(dynamics, controls[k], timers, drive)
        tick_timers(timing, timers, controls[k])
        x, out = states[k], states[k + 1]
        if upward:
            predict(dynamics, x, drive, demand[k], out, flow, False)
        else:
            advance(dynamics, x, drive, demand[k], out, flow, False)
        delays[k] = delay(x, flow)
