"""From the vehicles on the lanes to what each stop line sees, and what a green would clear."""

import math
from typing import NamedTuple

from monoenv.jit import glue, inline, kernel
from monoenv.numeric import Floats, Ints
from monoenv.sensing.approaches import MAIN, Exits, Tables
from monoenv.sensing.detectors import REACH
from monoenv.sensing.kernels import LANE, POSITION, SLOW, SPEED, STANDING

HORIZONS = 6
"""A forecast looks so many times `HORIZON` seconds ahead."""
HORIZON = 10.0
WAVE = 50.0
MOST_VEHICLES = 128
"""Those of an approach that are nearest to its stop line are looked at."""
AMPLE = 40.0
"""The room, in vehicles, of an exit with no queue."""
CROWD = 3.0
"""So many turns cannot all leave a junction during a change, and may then lock it."""
SPACING = 7.5
HEADWAY = 2.0
WAVE_SPEED = 5.0
"""The metres a second at which the start of a green runs back along a queue."""
COLUMNS = 11
VEHICLES, NEAR, QUEUED, STRANDED, BLOCKED, LENGTH, OUTSIDE, PACE, ROOM, INSIDE, WAITED = range(11)
"""What is found of an approach:

VEHICLES  Those that are coming to it, each by its chance of that
NEAR      Those within `WAVE` metres
QUEUED    Those that are slow
STRANDED  Those that stand with a gap before them, and are most likely bound elsewhere
BLOCKED   Those that are bound elsewhere, and stand in its queue
LENGTH    The share of its detectors that the queue covers
OUTSIDE   1 if any of its vehicles wait to enter the city
PACE      How briskly its first vehicles move, from 0 to 1, or -1 if there are none
ROOM      For how many of its vehicles the exits have room
INSIDE    Those that have crossed its stop line, and stand in the junction
WAITED    The longest `Memory.waited` of its movements
"""

_DISTANCE, _SPEED, _PART = range(3)
TAIL_COLUMNS = 4
# Of a lane: where the last that stands is, those behind it, all that stand, and where the last is.
_TAIL, _BEHIND, STOOD, _LAST = range(4)
_BRISK = 4.0  # metres a second
_ACCELERATION = 2.0
_FRONT, _GAP = 30.0, 20.0  # metres
_UNDER_WAY = 5.0  # seconds of green, after which a queue should move
_LEARNING = 0.15
_FORGETTING, _OF_LATE = 40.0, 100.0  # seconds
_UNSEEN_FLOW, _MOST_UNSEEN = 1 / 12, 15.0  # vehicles a second that gather past the detectors


class Memory(NamedTuple):
    """What a survey remembers. Times are in seconds."""

    held: Ints  # of each signal: its last stage, or -1
    chosen: Floats  # of each signal: how long ago its control last changed
    green: Floats  # of each signal: for how long that has been green, or -1 in a clearance
    waited: Floats  # of each movement: for how long it may have been called in vain
    overflow: Floats  # of each approach: for how long its queue has reached past the detectors
    usual: Floats  # of each approach: its mean queue of late, with a guess at what is not seen
    pace: Floats  # of each service: the mean `PACE` while it runs
    stalled: Floats  # of each service: 1 if it has just failed to move its queue, and then fading
    share: Floats  # of each meter: its last rate, as a share of its highest
    occupancy: Floats  # of each meter: that behind its merge, of late


class Seen(NamedTuple):
    """What a survey finds."""

    approaches: Floats  # (approach, COLUMNS)
    called: Ints  # of each movement: 1 if anyone may be waiting for it
    running: Ints  # of each approach: the service that it has now, or -1
    start: Floats  # of each service: the seconds until it would be green, if it were chosen now
    cleared: Floats  # (service, horizon): the vehicles that it would have cleared by then
    trapped: Floats  # of each stage: the turns in the junction that it would deny their arrow


class Scratch(NamedTuple):
    counts: Ints  # of each approach
    queues: Floats  # (approach, MOST_VEHICLES, 3), from the stop line back
    tails: Floats  # (lane, TAIL_COLUMNS)


@inline
def _insert(queue: Floats, size: int, distance: float, speed: float, part: float) -> None:
    k = size
    while k and queue[k - 1, _DISTANCE] > distance:
        for column in range(3 if k < MOST_VEHICLES else 0):
            queue[k, column] = queue[k - 1, column]
        k -= 1
    if k < MOST_VEHICLES:
        queue[k, _DISTANCE], queue[k, _SPEED], queue[k, _PART] = distance, speed, part


@glue
def _gather(tables: Tables, vehicles: Floats, others: Ints, seen: Seen, work: Scratch) -> None:
    traffic, calls, counts, tails = tables.traffic, tables.calls, work.counts, work.tails
    for a in range(len(counts)):
        counts[a] = 0
        for column in range(COLUMNS):
            seen.approaches[a, column] = 0.0
    for m in range(len(seen.called)):
        seen.called[m] = 0
    for o in range(len(seen.trapped)):
        seen.trapped[o] = 0.0
    for lane in range(len(tails)):
        tails[lane, _TAIL], tails[lane, _BEHIND], tails[lane, STOOD] = math.inf, 0.0, 0.0
        tails[lane, _LAST] = math.inf
    for lane in others:
        for s in range(calls.first[lane], calls.first[lane + 1]):
            seen.called[calls.item[s]] = 1
        for s in range(traffic.first[lane], traffic.first[lane + 1]):
            if traffic.part[s] >= MAIN and traffic.distance[s] <= REACH:
                seen.approaches[traffic.item[s], OUTSIDE] = 1.0
    for v in range(len(vehicles)):
        lane, position, speed = int(vehicles[v, LANE]), vehicles[v, POSITION], vehicles[v, SPEED]
        if lane < 0:
            continue
        tails[lane, _LAST] = min(tails[lane, _LAST], position)
        if speed < STANDING:
            tails[lane, _TAIL] = min(tails[lane, _TAIL], position)
            tails[lane, STOOD] += 1
        for s in range(calls.first[lane], calls.first[lane + 1]):
            seen.called[calls.item[s]] |= calls.distance[s] - position <= REACH
        for s in range(traffic.first[lane], traffic.first[lane + 1]):
            a, distance = traffic.item[s], max(traffic.distance[s] - position, 0.0)
            if distance <= REACH:
                _insert(work.queues[a], counts[a], distance, speed, traffic.part[s])
                counts[a] = min(counts[a] + 1, MOST_VEHICLES)
    for v in range(len(vehicles)):
        lane = int(vehicles[v, LANE])
        if lane >= 0:
            tails[lane, _BEHIND] += vehicles[v, POSITION] < tails[lane, _TAIL]


@glue
def _read_queue(tables: Tables, a: int, work: Scratch, row: Floats) -> None:
    """A stranded vehicle is left out of the queue from here on."""
    queue, last, front, speeds = work.queues[a], -_GAP / 2, 0.0, 0.0
    stands = False
    for k in range(work.counts[a]):
        distance, speed, part = queue[k, _DISTANCE], queue[k, _SPEED], queue[k, _PART]
        row[NEAR] += part * (distance <= WAVE)
        if speed < STANDING and distance - last > _GAP and part < 0.5:
            row[STRANDED] += part
            queue[k, _PART] = 0.0
            continue
        row[VEHICLES] += part
        row[QUEUED] += part * (speed < SLOW)
        if speed < STANDING:
            row[BLOCKED] += stands * (1 - part)
            stands = stands or part >= 0.5
            covered = (distance + 2 * SPACING) / max(tables.lines.seen[a], 1.0)
            row[LENGTH] = max(row[LENGTH], min(covered, 1.0) * (part >= MAIN))
        if distance < _FRONT or (front < 0.5 and speed < STANDING):
            front, speeds = front + part, speeds + part * min(speed / _BRISK, 1.0)
        last = distance
    row[PACE] = speeds / front if front >= 0.5 else -1.0


@inline
def _room(exits: Exits, x: int, tails: Floats) -> float:
    """Return how many of its approach's vehicles can cross before one finds this exit full."""
    moving = 0.0
    for k in range(exits.first_lane[x], exits.first_lane[x + 1]):
        if exits.offset[k] >= 0:
            tail = exits.offset[k] + tails[exits.lane[k], _TAIL]
            moving += tails[exits.lane[k], _BEHIND]
            if tail < math.inf:
                return float((max(tail / SPACING - 1 - moving, 0.0) + 1) / exits.share[x] - 1)
    return math.inf


@inline
def _inside(exits: Exits, x: int, tails: Floats) -> float:
    """Return the vehicles that stand inside the junction, on their way to this exit."""
    stood = 0.0
    for k in range(exits.first_lane[x], exits.first_lane[x + 1]):
        stood += tails[exits.lane[k], STOOD] * (exits.offset[k] < 0)
    return stood


@glue
def _read_exits(tables: Tables, a: int, tails: Floats, row: Floats) -> None:
    """The first vehicle whose exit is full stops all behind it."""
    exits, row[ROOM] = tables.exits, AMPLE
    for x in range(exits.first[a], exits.first[a + 1]):
        row[INSIDE] += _inside(exits, x, tails)
        row[ROOM] = min(row[ROOM], _room(exits, x, tails))


@glue
def _follow_signals(tables: Tables, control: Floats, seen: Seen, memory: Memory) -> None:
    stages = tables.stages
    for c in range(len(control)):
        stage, held = int(control[c]), memory.held[c]
        same = stage == (held if memory.green[c] >= 0 else -1)
        memory.chosen[c] = memory.chosen[c] * same + stages.step
        if stage < 0:
            memory.green[c] = -1.0
        elif not same:
            lost = stages.lost[stages.first[c] + held, stage] if held >= 0 else 0.0
            memory.held[c], memory.green[c] = (
                stage,
                stages.step - max(lost - stages.cleared[c], 0.0),
            )
        else:
            memory.green[c] += stages.step
        for i in range(stages.first_movement[c + 1] - stages.first_movement[c]):
            m = stages.first_movement[c] + i
            served = stage >= 0 and stages.greens[stages.first[c] + stage, i] == 1
            memory.waited[m] = (memory.waited[m] + stages.step) * (seen.called[m] and not served)


@glue
def _running(tables: Tables, a: int, memory: Memory) -> int:
    """Return the service that an approach has now, or -1."""
    c, services = tables.lines.signal[a], tables.services
    for s in range(services.first[a], services.first[a + 1]):
        if services.stage[s] == tables.stages.first[c] + memory.held[c] and memory.green[c] >= 0:
            return s
    return -1


@glue
def _learn(tables: Tables, a: int, now: int, row: Floats, memory: Memory) -> None:
    """What a stage has failed to move, no stage with fewer rights would have moved."""
    services, step, pace = tables.services, tables.stages.step, row[PACE]
    overflows = row[LENGTH] >= 1 or (memory.overflow[a] > 0 and row[OUTSIDE] > 0)
    memory.overflow[a] = (memory.overflow[a] + step) * overflows
    queue = (
        row[QUEUED]
        + row[STRANDED]
        + row[BLOCKED] / 2
        + min(_UNSEEN_FLOW * memory.overflow[a], _MOST_UNSEEN)
    )
    memory.usual[a] += (1 - math.exp(-step / _OF_LATE)) * (queue - memory.usual[a])
    judged = now >= 0 and pace >= 0 and memory.green[tables.lines.signal[a]] >= _UNDER_WAY
    for s in range(services.first[a], services.first[a + 1]):
        fading = math.exp(-step / _FORGETTING) * (0 <= pace < 0.5)
        memory.stalled[s] *= fading
        if judged and services.green[s] <= services.green[now]:
            if services.priority[s] <= services.priority[now]:
                memory.stalled[s] = max(1 - 2 * pace, 0.0)
            if (services.green[s], services.priority[s]) == (
                services.green[now],
                services.priority[now],
            ):
                memory.pace[s] += _LEARNING * (pace - memory.pace[s])


@glue
def _start(tables: Tables, a: int, s: int, now: int, memory: Memory) -> float:
    stages, services, c = tables.stages, tables.services, tables.lines.signal[a]
    held, stage = memory.held[c], services.stage[s] - stages.first[c]
    if held < 0 or s == now:
        return 0.0
    lost = stages.lost[stages.first[c] + held, stage]
    if memory.green[c] < 0:
        return float(lost - stages.cleared[c])
    stays = now >= 0 and services.green[now] > 0.9 and not stages.cleared[c]
    return 0.0 if stays else float(lost)


@glue
def _forecast(tables: Tables, a: int, s: int, work: Scratch, memory: Memory, seen: Seen) -> None:
    """Each vehicle crosses when it can reach the line, and a headway after the one before it."""
    queue, limit, green = work.queues[a], tables.lines.speed[a], tables.services.green[s]
    cleared, time, most = seen.cleared[s], seen.start[s], seen.approaches[a, ROOM]
    headway, beyond = HEADWAY / max(memory.pace[s], 0.2), seen.approaches[a, LENGTH] >= 1
    for h in range(HORIZONS):  # turns that wait in the junction leave once they have priority
        cleared[h] = seen.approaches[a, INSIDE] * tables.services.priority[s]
    for k in range(work.counts[a]):
        lag = max(limit - queue[k, _SPEED], 0.0) ** 2 / (2 * _ACCELERATION * limit)
        drive = queue[k, _DISTANCE] / limit
        part = queue[k, _PART]
        time += part * (max(time + headway, drive + min(lag, 3 * drive)) - time)
        for h in range(HORIZONS):
            horizon = HORIZON * (h + 1)
            cleared[h] += part * min(max((horizon - max(time, drive)) / HEADWAY + 0.5, 0.0), 1.0)
    for h in range(HORIZONS):
        cleared[h] += beyond * max(HORIZON * (h + 1) - time, 0.0) / headway
        if green < 1:  # it flows until the first vehicle comes that has red
            cleared[h] = green * (1 - green ** cleared[h]) / (1 - green)
        cleared[h] = min(cleared[h], most * (1 + h / HORIZONS)) * (1 - 0.9 * memory.stalled[s])


@glue
def _in_the_way(tables: Tables, a: int, stage: int, tails: Floats) -> float:
    """Return those of an approach who stand inside the junction, and whose exits have room.

    One with priority that is wedged in behind them is as bad as a crowd, since it must cross all
    of it. So is one that has entered behind them, and has yet to stop.
    """
    exits, first = tables.exits, tables.stages.first_movement[tables.lines.signal[a]]
    inside, turn, follower, wedged = 0.0, -math.inf, math.inf, False
    for x in range(exits.first[a], exits.first[a + 1]):
        k = exits.first_lane[x]
        if k == exits.first_lane[x + 1] or exits.offset[k] >= 0:
            continue
        entry, free = tails[exits.lane[k]], _room(exits, x, tails) >= 1
        stood = _inside(exits, x, tails) * free
        inside += stood
        if tables.stages.priority[stage, exits.movement[x] - first]:
            follower, wedged = min(follower, entry[_LAST]), wedged or stood > 0
        elif free and entry[STOOD] > 0:
            turn = max(turn, entry[_TAIL])
    return max(inside, CROWD) if wedged or follower < turn else inside


@glue
def _has_arrow(tables: Tables, a: int, stage: int) -> bool:
    """Whether another stage gives priority to one of its movements that gives way in this one."""
    exits, stages, c = tables.exits, tables.stages, tables.lines.signal[a]
    for x in range(exits.first[a], exits.first[a + 1]):
        i = exits.movement[x] - stages.first_movement[c]
        for o in range(stages.first[c], stages.first[c + 1]):
            if stages.greens[stage, i] and stages.priority[o, i] > stages.priority[stage, i]:
                return True
    return False


@glue
def _trap(tables: Tables, a: int, now: int, tails: Floats, seen: Seen) -> None:
    """Turns that wait for a gap inside the junction stand in the way of the next stage."""
    services, first, c = tables.services, tables.stages.first, tables.lines.signal[a]
    if now >= 0 and _has_arrow(tables, a, services.stage[now]):
        inside = _in_the_way(tables, a, services.stage[now], tails)
        for o in range(first[c], first[c + 1]):
            seen.trapped[o] += inside
        for s in range(services.first[a], services.first[a + 1]):
            seen.trapped[services.stage[s]] -= inside


@kernel
def survey(
    tables: Tables,
    vehicles: Floats,
    others: Ints,
    control: Floats,
    memory: Memory,
    seen: Seen,
    work: Scratch,
) -> None:
    """Fill `seen`, and bring the memory up to date.

    Args:
        vehicles: A row for each, whose LANE is negative if that is not watched.
        others: The watched lanes on which someone else is, or waits to enter.
        control: Each signal's stage in the step that has just ended. Empty if there was none.
    """
    _gather(tables, vehicles, others, seen, work)
    _follow_signals(tables, control, seen, memory)
    for a in range(len(work.counts)):
        row, now = seen.approaches[a], _running(tables, a, memory)
        seen.running[a] = now
        _read_queue(tables, a, work, row)
        _read_exits(tables, a, work.tails, row)
        for x in range(tables.exits.first[a], tables.exits.first[a + 1]):
            row[WAITED] = max(row[WAITED], memory.waited[tables.exits.movement[x]])
        _trap(tables, a, now, work.tails, seen)
        if len(control):
            _learn(tables, a, now, row, memory)
        for s in range(tables.services.first[a], tables.services.first[a + 1]):
            seen.start[s] = _start(tables, a, s, now, memory)
            _forecast(tables, a, s, work, memory, seen)
