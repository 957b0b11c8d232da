"""The compiled step of a batch of environments whose system is one of equations."""

from typing import NamedTuple

import numpy as np

from monoenv.envs.kernels import (
    DELAY,
    EPOCH,
    EXCESS,
    ROBUSTNESS,
    TIME,
    Arrivals,
    View,
    World,
    judge,
    observe,
    squash,
)
from monoenv.jit import kernel
from monoenv.numeric import Floats, Ints
from monoenv.stl.kernels import Circuit
from monoenv.systems.equations.step_kernels import advance, input_value, running_cost
from monoenv.systems.equations.tape import Box, Tape
from monoenv.systems.kernels import tick_timers


class Plant(NamedTuple):
    """All that a step reads besides the world, and its scratch space."""

    tape: Tape
    program: Circuit
    scaling: View
    timing: Ints
    centre: Floats  # of each variable's range
    point: Box
    signals: Floats  # the state, the one before it, and the inputs between them
    values: Floats  # the monitor's


@kernel
def _take_in(plant: Plant, world: World, e: int, time: int) -> None:
    """Judge and observe the state that opens `plant.signals`."""
    x, signals, out = world.state[e], plant.signals, world.observation[e]
    low, high, centre, gain = (
        plant.tape.low,
        plant.tape.high,
        plant.centre,
        plant.scaling.state_gain,
    )
    outside = 0.0
    for i in range(len(x)):
        x[i] = signals[i]
        outside = max(outside, max(low[i] - x[i], x[i] - high[i]))
    judge(plant.program, signals, world, e, time, plant.values)
    if outside > 0:
        world.outcome[e, ROBUSTNESS] = min(world.outcome[e, ROBUSTNESS], -outside)
    observe(plant.scaling, plant.timing, world, e, time)
    for i in range(len(x)):
        ratio = (x[i] - centre[i]) * gain[i]
        out[i] = np.copysign(squash(abs(ratio)), ratio)


@kernel
def begin(plant: Plant, world: World) -> None:
    """Take in the initial states."""
    world.clock[TIME] = 0
    world.clock[EPOCH] += 1
    for e in range(len(world.state)):
        for i in range(len(plant.signals)):
            plant.signals[i] = world.state[e, i] if i < world.state.shape[1] else 0.0
        _take_in(plant, world, e, 0)


@kernel
def step(plant: Plant, arrivals: Arrivals, world: World) -> None:
    """Apply `world.control`, exactly as it stands."""
    tape, slots, signals = plant.tape, plant.point.low, plant.signals
    row, time = world.clock[TIME] % len(arrivals.waiting), world.clock[TIME] + 1
    column, block, low, high = arrivals.column, arrivals.block, tape.low, tape.high
    n, first = tape.variables, tape.variables + world.control.shape[1]
    for e in range(len(world.state)):
        x, u, excess = world.state[e], world.control[e], 0.0
        for i in range(n):
            signals[n + i] = slots[i] = x[i]
        for c in range(len(u)):
            signals[2 * n + c] = slots[n + c] = input_value(tape, c, u[c])
        for k in range(len(column)):
            slots[first + column[k]] = block[e, row, k]
        for s in range(first, len(slots)):
            excess = max(excess, max(low[s] - slots[s], slots[s] - high[s]))
        advance(tape, plant.point, signals[:n])
        tick_timers(plant.timing, world.timers[e], u)
        _take_in(plant, world, e, time)
        costed = len(tape.result) > n
        cost = running_cost(tape, plant.point) if costed else -world.outcome[e, ROBUSTNESS]
        world.outcome[e, DELAY], world.outcome[e, EXCESS] = cost, excess
    world.clock[TIME] = time
    world.clock[EPOCH] += 1
