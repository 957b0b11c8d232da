"""The compiled step of a batch of environments."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from monoenv.jit import inline, kernel
from monoenv.numeric import Floats, Ints
from monoenv.stl.kernels import Circuit, monitor
from monoenv.systems.base import System
from monoenv.systems.kernels import (
    Dynamics,
    actuate,
    advance,
    advance_drawn,
    delay_and_throughput,
    obey_timers,
    tick_reds,
    tick_timers,
)

TIME, EPOCH = 0, 1
ROBUSTNESS, DELAY, THROUGHPUT, EXCESS = 0, 1, 2, 3


class World(NamedTuple):
    """The changing part of a batch. The first axis is the env, except in `clock`."""

    clock: Ints  # TIME in the episode; EPOCH counts every step and reset
    state: Floats
    memory: Floats
    timers: Ints
    reds: Ints  # for how many steps something has waited at each red light that has a limit
    control: Floats  # what the next step applies, and afterwards what it applied
    flow: Floats  # what left each link in the last step
    outcome: Floats  # ROBUSTNESS, DELAY, THROUGHPUT, and the EXCESS of demand over its bound
    observation: NDArray[np.float32]


def blank_world(system: System, size: int, remembered: int = 0, observed: int = 0) -> World:
    n, controls = len(system.state_names), system.controls
    return World(
        clock=np.zeros(2, np.int64),
        state=np.zeros((size, n)),
        memory=np.zeros((size, remembered)),
        timers=np.zeros((size, len(controls.timing), 2), np.int64),
        reds=np.zeros((size, len(controls.red_limits)), np.int64),
        control=np.zeros((size, len(controls))),
        flow=np.zeros((size, n)),
        outcome=np.zeros((size, 4)),
        observation=np.zeros((size, observed), np.float32),
    )


class Arrivals(NamedTuple):
    column: Ints
    bound: Floats  # of each column, and any rounding above it that is harmless
    block: Floats  # (envs, steps, columns)
    waiting: Floats  # (steps,)


class View(NamedTuple):
    """How the world becomes an observation."""

    state_gain: Floats
    memory_gain: Floats
    options: Ints  # of each timed choice
    red_limits: Ints
    deadline: int


class Scratch(NamedTuple):
    drive: Floats
    demand: Floats
    after: Floats
    values: Floats


@kernel
def decode(
    actions: Floats, steps: Floats, ends: Floats, choices: int, continuous: bool, control: Floats
) -> int:
    """Turn actions into controls. Return the flat index of an invalid entry, or -1.

    Args:
        ends: The least value of each input, and in a second row the greatest.
    """
    for e in range(len(actions)):
        for c in range(len(steps)):
            a, low, high = actions[e, c], ends[0, c], ends[1, c]
            if continuous:
                if np.isnan(a):
                    return e * len(steps) + c
                share = (min(max(a, -1.0), 1.0) + 1.0) / 2.0
                option = min(np.floor(share * steps[c]), steps[c] - 1.0)
                control[e, c] = option if c < choices else min(low + share * (high - low), high)
            else:
                if not (0.0 <= a < steps[c] and a == np.floor(a)):
                    return e * len(steps) + c
                level = min(low + a * (high - low) / (steps[c] - 1.0), high)
                control[e, c] = a if c < choices else level
    return -1


@kernel
def obey(timing: Ints, world: World) -> None:
    for e in range(len(world.control)):
        obey_timers(timing, world.timers[e], world.control[e])


@inline
def squash(ratio: float) -> float:
    """The identity up to 1, then strictly rising toward 2."""
    return ratio if ratio <= 1.0 else 2.0 - 1.0 / ratio


@kernel
def observe(view: View, timing: Ints, world: World, e: int, time: int) -> None:
    out, x, memory = world.observation[e], world.state[e], world.memory[e]
    state_gain, memory_gain = view.state_gain, view.memory_gain
    for i in range(len(x)):
        out[i] = squash(x[i] * state_gain[i])
    at = len(x)
    for i in range(len(memory)):
        out[at + i] = np.copysign(squash(abs(memory[i]) * memory_gain[i]), memory[i])
    at += len(memory)
    for k in range(len(timing)):
        held = world.timers[e, k, 0]
        for option in range(view.options[k]):
            out[at + option] = 1.0 if option == held else 0.0
        at += view.options[k] + 1
        dwell = timing[k, 2] if held < 0 else timing[k, 1]
        out[at - 1] = (dwell - world.timers[e, k, 1]) / max(dwell, 1)
    for k in range(len(view.red_limits)):
        out[at + k] = squash(world.reds[e, k] / view.red_limits[k, 1])
    if view.deadline > 0:
        out[len(out) - 1] = min(time, view.deadline) / view.deadline


@inline
def judge(
    program: Circuit, signals: Floats, world: World, e: int, time: int, values: Floats
) -> None:
    least = monitor(program, signals, time, world.memory[e], values)
    world.outcome[e, ROBUSTNESS] = 0.0 if least == np.inf else least


@inline
def arrive(
    program: Circuit, view: View, timing: Ints, world: World, scratch: Scratch, e: int, time: int
) -> None:
    """Take in the state that `world.control` has led to. `scratch.drive` is that control's."""
    tick_timers(timing, world.timers[e], world.control[e])
    judge(program, world.state[e], world, e, time, scratch.values)
    late = tick_reds(view.red_limits, world.reds[e], scratch.drive, world.state[e])
    if late > 0:
        world.outcome[e, ROBUSTNESS] = min(world.outcome[e, ROBUSTNESS], -late)
    observe(view, timing, world, e, time)


@kernel
def begin(program: Circuit, view: View, timing: Ints, world: World, values: Floats) -> None:
    """Take in the initial states."""
    world.clock[TIME] = 0
    world.clock[EPOCH] += 1
    for e in range(len(world.state)):
        judge(program, world.state[e], world, e, 0, values)
        observe(view, timing, world, e, 0)


@kernel
def step(
    dynamics: Dynamics,
    program: Circuit,
    view: View,
    timing: Ints,
    arrivals: Arrivals,
    truth: Floats | None,
    world: World,
    scratch: Scratch,
) -> None:
    """Apply `world.control`, exactly as it stands. With tolerances, `truth` holds true values."""
    row = world.clock[TIME] % len(arrivals.waiting)
    time = world.clock[TIME] + 1
    column, block, bound = arrivals.column, arrivals.block, arrivals.bound
    demand, drive, after = scratch.demand, scratch.drive, scratch.after
    for e in range(len(world.state)):
        x, flow, excess = world.state[e], world.flow[e], 0.0
        for k in range(len(column)):
            demand[column[k]] = block[e, row, k]
            excess = max(excess, block[e, row, k] - bound[k])
        actuate(dynamics, world.control[e], world.timers[e], drive)
        if truth is None:
            advance(dynamics, x, drive, demand, after, flow, False)
            delay, throughput = delay_and_throughput(dynamics.traffic, x, flow)
        else:
            net, values = dynamics.traffic, truth[e, world.clock[TIME] % truth.shape[1]]
            delay, throughput = advance_drawn(
                net, dynamics.spread, values, x, drive, demand, after, flow
            )
        world.outcome[e, DELAY] = delay + arrivals.waiting[row]
        world.outcome[e, THROUGHPUT] = throughput
        world.outcome[e, EXCESS] = excess
        for i in range(len(x)):
            x[i] = after[i]
        arrive(program, view, timing, world, scratch, e, time)
    world.clock[TIME] = time
    world.clock[EPOCH] += 1
