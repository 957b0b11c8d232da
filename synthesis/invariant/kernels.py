"""Worst-case rollouts of a backup: the certificate's controls from some position on."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from monoenv.jit import inline, inner, kernel
from monoenv.numeric import Floats, Indices, Ints
from monoenv.stl.kernels import Program, clause_fails, monitor, push
from monoenv.systems.kernels import Dynamics, actuate, predict, tick_timers

_BLAME_STEPS = 16

Flags = NDArray[np.bool_]


class Model(NamedTuple):
    """A scenario's maximal system and requirement."""

    dynamics: Dynamics
    demand: Floats
    timing: Ints
    program: Program
    settle: int
    clause_start: Indices  # the clauses that read each variable, as sparse rows
    clause: Indices


class Backup(NamedTuple):
    """A certificate. Positions count its prefix, then its cycle; phases count the cycle alone."""

    control: Floats  # by position
    drive: Floats  # by position; the cycle's first is that after its last
    prefix: int
    corner: Floats  # by phase: the upper corner of a box of the RCI set
    floor: Floats  # by phase: the least that the RCI set allows in each slot of the memory
    timer_start: Ints  # of each timed choice, into the second axis of the next two
    rejoin: NDArray[np.int16]  # (positions, timers): the legal value that follows the backup best
    joined: Flags  # (positions, timers): whether controls and drives are exactly these from here


class Point(NamedTuple):
    """All that decides the future of a run."""

    state: Floats
    memory: Floats
    timers: Ints
    reds: Ints


class Work(NamedTuple):
    point: Point
    after: Floats
    flow: Floats
    control: Floats
    drive: Floats
    values: Floats
    blame: Flags


@inner
def copy(source: Floats, target: Floats) -> None:
    for i in range(len(source)):
        target[i] = source[i]


@inline
def copy_point(source: Point, target: Point) -> None:
    copy(source.state, target.state)
    copy(source.memory, target.memory)
    for k in range(len(source.timers)):
        target.timers[k, 0], target.timers[k, 1] = source.timers[k, 0], source.timers[k, 1]
    for k in range(len(source.reds)):
        target.reds[k] = source.reds[k]


@inline
def successor(backup: Backup, position: int) -> int:
    return position + 1 if position + 1 < len(backup.control) else backup.prefix


@inline
def timer_slot(model: Model, backup: Backup, k: int, held: int, age: int) -> int:
    ages = max(model.timing[k, 1], model.timing[k, 2]) + 1
    return int(backup.timer_start[k] + (held + 1) * ages + age)


@inner
def backup_control(model: Model, backup: Backup, position: int, timers: Ints, out: Floats) -> None:
    copy(backup.control[position], out)
    for k in range(len(model.timing)):
        slot = timer_slot(model, backup, k, timers[k, 0], timers[k, 1])
        out[model.timing[k, 0]] = backup.rejoin[position, slot]


@kernel
def write_backup_control(
    model: Model, backup: Backup, position: int, timers: Ints, out: Floats
) -> None:
    """`backup_control`, for Python."""
    backup_control(model, backup, position, timers, out)


@inline
def _joined(model: Model, backup: Backup, position: int, timers: Ints) -> bool:
    joined = True
    for k in range(len(model.timing)):
        joined &= backup.joined[position, timer_slot(model, backup, k, timers[k, 0], timers[k, 1])]
    return joined


@inline
def _remembers_enough(memory: Floats, floor: Floats) -> bool:
    short = 0
    for i in range(len(memory)):
        short += memory[i] < floor[i]
    return short == 0


@inline
def _inspect(model: Model, x: Floats, corner: Floats, blame: Flags) -> tuple[bool, bool]:
    """Return whether x is below the corner, and whether it meets every clause.

    The corner meets them all, so only clauses that read a variable above it can fail.
    """
    below, safe = True, True
    for i in range(len(x)):
        if x[i] > corner[i]:
            below = False
            for k in range(model.clause_start[i], model.clause_start[i + 1]):
                if clause_fails(model.program, model.clause[k], x, 0):
                    safe = False
                    blame[i] = True
    return below, safe


@inner
def blame_terms(model: Model, backup: Backup, position: int, x: Floats, blame: Flags) -> None:
    """Flag each variable that is above its corner and is read by more than clauses."""
    for i in model.program.term_variable:
        blame[i] |= x[i] > backup.corner[max(position - backup.prefix, 0), i]


@kernel
def reaches(
    model: Model,
    backup: Backup,
    work: Work,
    start: Point,
    time: int,
    position: int,
    lookahead: int,
    thorough: bool,
) -> bool:
    """Whether the backup, from `position`, keeps the requirement until it enters the RCI set.

    `start.memory` has taken in `start.state`, and its verdict on that state is the caller's to
    check, as are the red limits. A failure flags variables in `work.blame`; `thorough` goes on a
    little to flag more.
    """
    copy_point(start, work.point)
    x, after, memory, timers = work.point.state, work.after, work.point.memory, work.point.timers
    last = time + lookahead + max(backup.prefix - position, model.settle - time, 0)
    failed = False
    while True:
        phase = position - backup.prefix
        corner = backup.corner[max(phase, 0)]
        below, safe = _inspect(model, x, corner, work.blame)
        if not safe and not failed:
            failed, last = True, min(last, time + _BLAME_STEPS)
        joined = _joined(model, backup, position, timers)
        ready = below and joined and phase >= 0 and time + 1 >= model.settle
        if ready and _remembers_enough(memory, backup.floor[phase]):
            return not failed
        if time >= last or (failed and not thorough):
            break

        drive, control = backup.drive[position], backup.control[position]
        if not joined:
            drive, control = work.drive, work.control
            backup_control(model, backup, position, timers, control)
            actuate(model.dynamics, control, timers, drive)
        tick_timers(model.timing, timers, control)
        predict(model.dynamics, x, drive, model.demand, after, work.flow, True)
        x, after = after, x
        time, position = time + 1, successor(backup, position)
        if push(model.program, x, time, memory, work.values) < -model.program.tolerance:
            if not failed:
                failed, last = True, min(last, time + _BLAME_STEPS)
            blame_terms(model, backup, position, x, work.blame)
    if not failed:
        for i in range(len(x)):
            work.blame[i] |= x[i] > corner[i]
    return False


@kernel
def close_boxes(
    model: Model, drives: Floats, corners: Floats, grid: float, horizon: int, work: Work
) -> int:
    """Raise corners to multiples of 1 / `grid` until the cycle maps each box into the next.

    Returns:
        The laps that it took, negated if the requirement broke or they did not settle.
    """
    period, memory = len(corners), work.point.memory
    slack = model.program.tolerance
    for lap in range(1, 100):
        raised = False
        for k in range(period):
            predict(
                model.dynamics, corners[k], drives[k], model.demand, work.after, work.flow, True
            )
            following = corners[(k + 1) % period]
            for i in range(len(following)):
                if work.after[i] > following[i] + slack:
                    following[i] = np.ceil((work.after[i] - slack) * grid) / grid
                    raised = True
        if not raised or lap % 4 == 1:
            for t in range(horizon + period):  # the first `horizon` steps only fill the memory
                least = monitor(
                    model.program, corners[t % period], model.settle, memory, work.values
                )
                if t >= horizon and least < -slack:
                    return -lap
        if not raised:
            return lap
    return -lap
