"""The worst-case run of any system from its initial state, under a prefix and then a cycle."""

from typing import NamedTuple

import numpy as np

from monoenv.jit import inline, kernel
from monoenv.numeric import Floats, Ints
from monoenv.stl.kernels import Circuit, monitor
from monoenv.systems.kernels import (
    Dynamics,
    actuate,
    advance_worst,
    delay,
    obey_timers,
    tick_timers,
)
from synthesis.red_limits import RedLimits

_MAX_STEPS = 5_000


class Setting(NamedTuple):
    """What stays the same from one run to the next."""

    start: Floats
    demand: Floats
    blank: Floats
    timing: Ints
    lights: RedLimits
    memory_steps: int  # how long the monitor takes to forget the start


class Buffers(NamedTuple):
    state: Floats
    after: Floats
    lap_start: Floats
    flow: Floats
    drive: Floats
    control: Floats
    memory: Floats
    values: Floats
    timers: Ints


@inline
def _start_timers(timing: Ints, timers: Ints) -> None:
    for k in range(len(timing)):
        timers[k, 0], timers[k, 1] = -1, timing[k, 2]


@inline
def _obeys_timing(timing: Ints, controls: Floats, prefix: int, work: Buffers) -> bool:
    _start_timers(timing, work.timers)
    for step in range(2 * len(controls) - prefix if len(timing) else 0):
        u = controls[step if step < len(controls) else step - len(controls) + prefix]
        for c in range(len(u)):
            work.control[c] = u[c]
        obey_timers(timing, work.timers, work.control)
        for c in range(len(u)):
            if work.control[c] != u[c]:
                return False
        tick_timers(timing, work.timers, u)
    return True


@inline
def _lateness(lights: RedLimits, controls: Floats, prefix: int) -> int:
    """Return the steps for which lights are red past their limit, until nothing new can come."""
    late = 0
    for c in range(len(lights.start) - 1):
        for k in range(lights.start[c], lights.start[c + 1]):
            red = row = 0
            for _ in range(len(controls) + lights.max_red[k]):
                red = 0 if lights.green[k, np.int64(controls[row, c]) + 1] else red + 1
                late += red > lights.max_red[k]
                row = row + 1 if row + 1 < len(controls) else prefix
    return late


@kernel
def run(
    dynamics: Dynamics,
    program: Circuit,
    setting: Setting,
    controls: Floats,
    prefix: int,
    work: Buffers,
) -> tuple[float, float, float, int]:
    """Return the fault, the least robustness, the last lap's mean delay, and the steps taken.

    The fault is the negative robustness, summed over the first steps or up to the end of the
    first lap that fails, plus the steps past a red limit. It is infinite for controls that break
    the timing rules.
    """
    if not _obeys_timing(setting.timing, controls, prefix, work):
        return np.inf, -np.inf, np.inf, 1
    _start_timers(setting.timing, work.timers)
    x, period = work.state, len(controls) - prefix
    for i in range(len(x)):
        x[i] = work.lap_start[i] = setting.start[i]
    for i in range(len(work.memory)):
        work.memory[i] = setting.blank[i]
    window = prefix + 4 * period + setting.memory_steps + 30
    fault, least, waited, steady, row, step = 0.0, np.inf, 0.0, 0, 0, 0
    fault += _lateness(setting.lights, controls, prefix)
    while True:
        margin = max(monitor(program, x, step, work.memory, work.values), -1e12)
        least = min(least, margin)
        fault += max(-margin - 100 * program.tolerance, 0.0)
        if row == len(controls):
            moved = 0.0
            for i in range(len(x)):
                moved = max(moved, abs(x[i] - work.lap_start[i]))
                work.lap_start[i] = x[i]
            steady = steady + period if moved < 1000 * program.tolerance else 0
            if step >= (window if fault else window + _MAX_STEPS):
                return fault * window / step, least, waited / period, step
            if not fault and steady > setting.memory_steps:
                return fault, least, waited / period, step
            row = prefix
        if row == prefix:
            waited = 0.0
        actuate(dynamics, controls[row], work.timers, work.drive)
        tick_timers(setting.timing, work.timers, controls[row])
        advance_worst(dynamics, x, work.drive, setting.demand, work.after, work.flow)
        waited += delay(x, work.flow)
        for i in range(len(x)):
            x[i] = work.after[i]
        row, step = row + 1, step + 1
