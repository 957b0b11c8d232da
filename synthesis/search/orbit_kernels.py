"""The worst-case orbit of a network under a timetable, kept up to date as the timetable changes.

Given periodic arrivals and greens, a link's periodic queue takes two laps to compute. A change to
one junction is passed downstream only while it still alters an outflow, and only the obligations
on the links that it reached are judged again. So a move costs the same in a network of any size.
"""

import math
from typing import NamedTuple

import numpy as np

from monoenv.jit import inline, kernel
from monoenv.numeric import Floats, Indices, Ints
from monoenv.stl.kernels import Circuit, clause_margin
from synthesis.red_limits import RedLimits

HEAD, WAITING, LINKS, DUTIES, BROKEN, WORK, SEED = range(7)
FAULT, DELAY, TARGET, BEST = range(4)
SLACK = 1e-10
_SHORTAGE_WEIGHT = 10.0


class Lists(NamedTuple):
    """Row r is `item[start[r]:start[r + 1]]`."""

    start: Indices
    item: Indices


class LinkTables(NamedTuple):
    """A network, by link and by input. A timetable gives each input an option at each step."""

    demand: Floats
    flow: Floats
    feeders: Lists
    turn_ratio: Floats  # of each item of `feeders`
    fed: Lists
    owner: Ints  # the input of each link, or -1
    owned: Lists
    release: Floats  # (links, 1 + options): the most that leaves when clear, then in each option
    first_outflow: Floats  # the most that leaves as a green begins, or 0 if no time is lost
    surge: Floats | None  # like `release`: the largest limit over the least, if any differ
    lights: RedLimits
    options: Ints
    shortest: Ints  # the fewest steps of a run, its clearance included
    clearance: Ints
    heat: Floats  # the flow that each input handles, which scales its temperature
    junctions: int
    peak: float  # the steps for which random arrivals keep up the demand bound, or 0 for a fluid


class Duties(NamedTuple):
    """What can be at fault: each link's green time, then the clauses, then the other obligations.

    The nodes are the monitor's. On an orbit, a value from some steps ago needs no memory.
    """

    program: Circuit
    terms: Lists  # of each linear node
    gate: Ints  # (gates, 5): 1 for max, then a node and a lag for each input
    cone: Lists  # the nodes of each obligation in order, its own last
    weight: Floats  # turns each duty's margin into vehicles
    links: Lists  # of each duty
    of_link: Lists


class Orbit(NamedTuple):
    """A timetable and its orbit, with a journal of what the last move changed."""

    plan: Ints  # (inputs, period); a run's first steps stand for the clearance before it
    best: Ints
    late: Ints  # of each input: the steps for which a lap holds its lights past their red limit
    track: Floats  # (links, 2 period + 1): queues, outflows, and the delay of a lap
    fault: Floats
    margin: Floats
    counts: Ints
    totals: Floats
    queue: Ints
    queued: Ints
    old_track: Floats
    old_fault: Floats
    changed_links: Ints
    changed_duties: Ints
    noted: Ints  # whether each duty, and so each link, is in the journal
    old_row: Ints
    arrivals: Floats
    service: Floats
    values: Floats  # (nodes, period)


@inline
def enqueue(orbit: Orbit, link: int) -> None:
    if not orbit.queued[link]:
        orbit.queued[link] = 1
        at = orbit.counts[HEAD] + orbit.counts[WAITING]
        orbit.queue[at if at < len(orbit.queue) else at - len(orbit.queue)] = link
        orbit.counts[WAITING] += 1


@inline
def _note(orbit: Orbit, duty: int) -> None:
    if not orbit.noted[duty]:
        orbit.noted[duty] = 1
        orbit.old_fault[duty] = orbit.fault[duty]
        orbit.changed_duties[orbit.counts[DUTIES]] = duty
        orbit.counts[DUTIES] += 1


@inline
def _set_fault(orbit: Orbit, duty: int, fault: float) -> None:
    orbit.totals[FAULT] += fault - orbit.fault[duty]
    orbit.counts[BROKEN] += int(fault > 0) - int(orbit.fault[duty] > 0)
    orbit.fault[duty] = fault


@kernel
def lateness(net: LinkTables, row: Ints, junction: int) -> int:
    """Return the steps for which a junction's cycle holds its lights at red past their limit."""
    period, lights, late = len(row), net.lights, 0
    back = net.clearance[junction] % period
    for k in range(lights.start[junction], lights.start[junction + 1]):
        red = lights.max_red[k]
        for t in range(-period, period):
            steady = row[t] == row[t - back if t >= 0 else t + period - back]
            red = 0 if steady and lights.green[k, row[t] + 1] else red + 1
            late += t >= 0 and red > lights.max_red[k]
    return late


@kernel
def count_late(net: LinkTables, orbit: Orbit) -> None:
    for junction in range(net.junctions):
        orbit.late[junction] = lateness(net, orbit.plan[junction], junction)


@inline
def _supply(net: LinkTables, surge: Floats | None, orbit: Orbit, link: int) -> float:
    """Fill in a link's arrivals and service. Return by how much the arrivals exceed the service."""
    period, owner, service = len(orbit.service), net.owner[link], orbit.service
    for t in range(period):
        orbit.arrivals[t] = net.demand[link]
        service[t] = net.release[link, np.uint32(orbit.plan[owner, t] + 1 if owner >= 0 else 0)]
    if owner >= 0 and net.clearance[owner]:
        for t in range(period):
            if orbit.plan[owner, t] != orbit.plan[owner, t - net.clearance[owner] % period]:
                service[t] = net.release[link, 0]
    if net.first_outflow[link]:
        for t in range(period):
            if service[t - 1] == 0:
                service[t] = min(service[t], net.first_outflow[link])
    for k in range(net.feeders.start[link], net.feeders.start[link + 1]):
        source, ratio = net.feeders.item[k], net.turn_ratio[k]
        for t in range(period):
            orbit.arrivals[t] += ratio * orbit.track[source, np.uint32(period + t)]
    shortage = period * net.flow[link]
    if surge is not None:  # more may arrive than the mean flow
        shortage = max(shortage, orbit.arrivals.sum())
    for t in range(period):
        shortage -= service[t]
    return shortage if shortage > SLACK * net.flow[link] else 0.0


@inline
def _overflow(flow: float, service: Floats, peak: float) -> float:
    """Return the mean queue that random arrivals leave behind at the ends of greens.

    It is the incremental delay of the Highway Capacity Manual, in vehicles.
    """
    capacity = 0.0
    for t in range(len(service)):
        capacity += service[t] / len(service)
    load = min(flow / capacity, 1.0) if capacity else 1.0
    spread = 4 * load / (max(capacity, flow) * peak)
    return flow * peak / 4 * (load - 1 + math.sqrt((load - 1) ** 2 + spread))


@inline
def _update(net: LinkTables, surge: Floats | None, orbit: Orbit, link: int) -> float:
    """Compute one link's orbit from its feeders'. Return the largest change in its outflow.

    A link that is short of green is at fault, and is lent the rest so that it has an orbit. So
    is each link of a junction that breaks its red limit.
    """
    period, track = len(orbit.service), orbit.track
    shortage = _supply(net, surge, orbit, link)
    lent = shortage / period
    fault = _SHORTAGE_WEIGHT * period * (shortage + net.flow[link]) if shortage else 0.0
    if net.owner[link] >= 0:
        fault += _SHORTAGE_WEIGHT * period * orbit.late[net.owner[link]] * net.heat[net.owner[link]]
    _set_fault(orbit, link, fault)
    x = change = delay = 0.0
    for t in range(period):
        x = max(x - (orbit.service[t] + lent), 0.0) + orbit.arrivals[t]
    for t in range(period):
        passed = out = min(x, orbit.service[t] + lent)
        if surge is not None:  # what is lent is not passed on, or a loop could grow without end
            option = orbit.plan[net.owner[link], t] + 1 if net.owner[link] >= 0 else 0
            passed = min(x, orbit.service[t] * surge[link, option])
        change = max(change, abs(passed - track[link, np.uint32(period + t)]))
        track[link, t], track[link, np.uint32(period + t)] = x, passed
        delay += x - out
        x = x - out + orbit.arrivals[t]
    if net.peak and net.owner[link] >= 0 and net.flow[link]:
        delay += period * _overflow(net.flow[link], orbit.service, net.peak)
    orbit.totals[DELAY] += delay - track[link, 2 * period]
    track[link, 2 * period] = delay
    return change


@inline
def _evaluate(duties: Duties, orbit: Orbit, obligation: int) -> int:
    """Fill in the values of an obligation's nodes over the orbit, and return its own node."""
    program, values, period = duties.program, orbit.values, len(orbit.service)
    node = 0
    for k in range(duties.cone.start[obligation], duties.cone.start[obligation + 1]):
        node = duties.cone.item[k]
        orbit.counts[WORK] += period
        if node < len(program.constant):
            for t in range(period):
                values[node, t] = program.constant[node]
            for term in range(duties.terms.start[node], duties.terms.start[node + 1]):
                a, link = program.term_coefficient[term], program.term_variable[term]
                for t in range(period):
                    values[node, t] -= a * orbit.track[link, t]
        else:
            gate = duties.gate[node - len(program.constant)]
            first_lag, second_lag = gate[2] % period, gate[4] % period
            for t in range(period):
                a, b = values[gate[1], t - first_lag], values[gate[3], t - second_lag]
                values[node, t] = max(a, b) if gate[0] else min(a, b)
    return node


@inline
def _judge(duties: Duties, orbit: Orbit, duty: int) -> None:
    clause, period = duty - len(orbit.track), len(orbit.service)
    obligation = clause - len(duties.program.clause_number)
    node = _evaluate(duties, orbit, obligation) if obligation >= 0 else -1
    fault, least = 0.0, np.inf
    for t in range(period):
        if node < 0:
            margin = clause_margin(duties.program, clause, orbit.track[:, t])
        else:
            margin = max(orbit.values[node, t], -1e12)
        least = min(least, margin)
        fault += max(orbit.totals[TARGET] - SLACK - margin, 0.0)
    orbit.margin[duty] = least
    orbit.counts[WORK] += period + 2
    _set_fault(orbit, duty, fault * duties.weight[duty])


@kernel
def settle(net: LinkTables, duties: Duties, orbit: Orbit, tolerance: float) -> None:
    """Update the queued links and all that they affect, and journal what was there before."""
    counts, n = orbit.counts, len(orbit.track)
    for k in range(counts[DUTIES]):
        orbit.noted[orbit.changed_duties[k]] = 0
    counts[LINKS] = counts[DUTIES] = 0
    updates_left = 2000 * n  # a loop that hardly leaks would pass a change around for ever
    while counts[WAITING]:
        link = orbit.queue[counts[HEAD]]
        counts[HEAD] = counts[HEAD] + 1 if counts[HEAD] + 1 < n else 0
        counts[WAITING] -= 1
        counts[WORK] += 3 * len(orbit.service) + 6
        orbit.queued[link] = 0
        if not orbit.noted[link]:
            orbit.changed_links[counts[LINKS]] = link
            counts[LINKS] += 1
            for t in range(orbit.track.shape[1]):
                orbit.old_track[link, t] = orbit.track[link, t]
            for k in range(duties.of_link.start[link], duties.of_link.start[link + 1]):
                _note(orbit, duties.of_link.item[k])
        updates_left -= 1
        if _update(net, net.surge, orbit, link) > tolerance * net.flow[link] and updates_left > 0:
            for k in range(net.fed.start[link], net.fed.start[link + 1]):
                enqueue(orbit, net.fed.item[k])
    for k in range(counts[DUTIES]):
        if orbit.changed_duties[k] >= n:
            _judge(duties, orbit, orbit.changed_duties[k])


@inline
def undo(orbit: Orbit) -> None:
    """Take back the last `settle`."""
    last = orbit.track.shape[1] - 1
    for k in range(orbit.counts[LINKS]):
        link = orbit.changed_links[k]
        orbit.totals[DELAY] += orbit.old_track[link, last] - orbit.track[link, last]
        for t in range(last + 1):
            orbit.track[link, t] = orbit.old_track[link, t]
    for k in range(orbit.counts[DUTIES]):
        _set_fault(orbit, orbit.changed_duties[k], orbit.old_fault[orbit.changed_duties[k]])
