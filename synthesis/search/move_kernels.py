"""Simulated annealing over timetables, one junction or meter at a time."""

import math

from monoenv.jit import inline, kernel
from monoenv.numeric import Ints
from synthesis.search.orbit_kernels import (
    BEST,
    BROKEN,
    DELAY,
    FAULT,
    SEED,
    WORK,
    Duties,
    LinkTables,
    Lists,
    Orbit,
    enqueue,
    lateness,
    settle,
    undo,
)

_MODULUS = 2**31 - 1
_TOLERANCE = 2e-3  # changes in outflow below this share of the mean flow are not passed on


@inline
def _draw(counts: Ints, below: int) -> int:
    """Lehmer's generator, which gives the same numbers on every machine."""
    counts[SEED] = counts[SEED] * 48271 % _MODULUS
    return counts[SEED] % below  # type: ignore[no-any-return]


@kernel
def _any_of(lists: Lists, row: int, counts: Ints, default: int) -> int:
    size = int(lists.start[row + 1]) - int(lists.start[row])
    return int(lists.item[int(lists.start[row]) + _draw(counts, size)]) if size else default


@inline
def _pick(net: LinkTables, duties: Duties, orbit: Orbit) -> int:
    """Choose an input, mostly at or near a fault. Return -1 on landing on an uncontrolled link."""
    counts = orbit.counts
    if not counts[BROKEN] or not _draw(counts, 10):
        return _draw(counts, len(orbit.plan))
    duty = _draw(counts, len(orbit.fault))
    for _ in range(1 + _draw(counts, min(counts[BROKEN], 4))):
        duty = duty + 1 if duty + 1 < len(orbit.fault) else 0
        while orbit.fault[duty] == 0:
            duty = duty + 1 if duty + 1 < len(orbit.fault) else 0
    link = _any_of(duties.links, duty, counts, 0)
    for _ in range(20):
        if net.owner[link] >= 0 and _draw(counts, 5) < 3:
            break
        link = _any_of(net.feeders if _draw(counts, 4) else net.fed, link, counts, link)
    return net.owner[link]  # type: ignore[no-any-return]


@kernel
def _mutate(row: Ints, old: Ints, options: int, shortest: int, meter: bool, counts: Ints) -> None:
    """Repeat, shift or turn a stretch of a row, swap two steps, move a switch, or repaint."""
    period = len(row)
    kind, at = _draw(counts, 10), _draw(counts, period)
    length = 1 + _draw(counts, 1 + _draw(counts, period))
    value = _draw(counts, options)
    if not _draw(counts, 16):
        while period % length:
            length -= 1
        for k in range(period):
            row[(at + k) % period] = old[(at + k % length) % period]
    elif meter and kind >= 4:
        value = min(max(old[at] + _draw(counts, 9) - 4, 0), options - 1) if kind < 7 else value
        for k in range(period if _draw(counts, 4) == 0 else length):
            row[(at + k) % period] = options - 1 if kind == 9 else value
    elif kind < 3:
        span = period if kind < 2 else min(period, length + shortest)
        shift = 1 + _draw(counts, 1 + _draw(counts, span))
        shift = shift if _draw(counts, 2) else span - shift
        for k in range(span):
            row[(at + k) % period] = old[(at + (k + shift) % span) % period]
    elif kind < 5:
        for k in range(shortest):
            here, there = (at + k) % period, (at + k + length * shortest) % period
            row[here], row[there] = old[there], old[here]
    else:
        for _ in range(period if kind < 9 else 0):  # go on to the start of a run
            if old[at] == old[at - 1]:
                at = (at + 1) % period
        if kind == 5:
            row[at] = old[at - 1]
        elif kind == 6:
            row[at - 1] = old[at]
        elif kind == 7:
            for k in range(period):
                if old[(at + k) % period] != old[at]:
                    break
                row[(at + k) % period] = value
        else:
            for k in range(shortest):
                row[(at + k) % period] = value


@kernel
def _is_move(row: Ints, old: Ints, shortest: int) -> bool:
    """Whether a row is new, and each of its runs is long enough."""
    new = False
    for t in range(len(row)):
        new = new or row[t] != old[t]
        if row[t] != row[t - 1]:
            for k in range(1, shortest):
                if row[(t + k) % len(row)] != row[t]:
                    return False
    return new


@kernel
def anneal(
    net: LinkTables,
    duties: Duties,
    orbit: Orbit,
    work: int,
    temperature: float,
    delay_weight: float,
    optimise: bool,
) -> None:
    """Make moves until `work` is spent or, unless `optimise` is set, nothing is at fault.

    The cost is the faults plus the weighted delay. `best` keeps the faultless timetable of least
    delay.
    """
    counts, totals, old = orbit.counts, orbit.totals, orbit.old_row
    stop = counts[WORK] + work
    while counts[WORK] < stop and (optimise or counts[BROKEN]):
        counts[WORK] += len(old) + 20 + (len(orbit.fault) // 16 if counts[BROKEN] else 0)
        chosen = _pick(net, duties, orbit)
        if chosen < 0:
            continue
        row, shortest = orbit.plan[chosen], net.shortest[chosen]
        for t in range(len(old)):
            old[t] = row[t]
        _mutate(row, old, net.options[chosen], shortest, chosen >= net.junctions, counts)
        keep, late = _is_move(row, old, shortest), orbit.late[chosen]
        if keep and chosen < net.junctions:
            orbit.late[chosen] = lateness(net, row, chosen)
            keep = orbit.late[chosen] <= late
        if keep:
            before = totals[FAULT] + delay_weight * totals[DELAY]
            for k in range(net.owned.start[chosen], net.owned.start[chosen + 1]):
                enqueue(orbit, net.owned.item[k])
            settle(net, duties, orbit, _TOLERANCE)
            threshold = -math.log((1 + _draw(counts, _MODULUS)) / _MODULUS)
            rise = totals[FAULT] + delay_weight * totals[DELAY] - before
            keep = rise <= temperature * net.heat[chosen] * threshold
            if not keep:
                undo(orbit)
        if not keep:
            orbit.late[chosen] = late
            for t in range(len(old)):
                row[t] = old[t]
        elif not counts[BROKEN] and totals[DELAY] < totals[BEST] - 1e-9:
            totals[BEST] = totals[DELAY]
            for i in range(len(orbit.plan)):
                for t in range(len(old)):
                    orbit.best[i, t] = orbit.plan[i, t]
