"""The compiled decision of the shield, for a batch of environments."""

from typing import NamedTuple

from monoenv.envs.kernels import EPOCH, EXCESS, ROBUSTNESS, TIME, World
from monoenv.jit import glue, inline, inner, kernel
from monoenv.numeric import Floats, Indices, Ints
from monoenv.stl.kernels import push
from monoenv.systems.kernels import actuate, predict, tick_reds, tick_timers
from synthesis.invariant.kernels import (
    Backup,
    Flags,
    Model,
    Point,
    Work,
    backup_control,
    blame_terms,
    copy,
    copy_point,
    reaches,
    successor,
)
from synthesis.invariant.red_kernels import Lights, keeps_reds

POSITION, VALID, SEEN = 0, 1, 2
CERTIFIED, INTERVENTIONS, OVERLOADED = 0, 1, 2

_ONE_BY_ONE = 24  # with more inputs in question than this, a rollout for each costs too much
_NEAR_PHASES = 4
_RADII = (0, 0, 1, 1, 2, 2, 3, 4, 6, 8, 16, 0)  # one rollout before each


class Rules(NamedTuple):
    model: Model
    backup: Backup
    lights: Lights | None
    red_limits: Ints
    lookahead: int
    first_bound: Floats  # from below this state, the certificate itself is the first backup
    neighbours: Indices
    acts_on: Indices


class Ledger(NamedTuple):
    """What the shield keeps for each env."""

    status: Ints  # the backup's POSITION, whether it is VALID, and the epoch SEEN
    overridden: Flags


class Report(NamedTuple):
    """What happened to each env in all the steps of one call."""

    verdict: Ints  # whether all were CERTIFIED, the INTERVENTIONS, whether any was OVERLOADED
    overridden: Flags


class Desk(NamedTuple):
    """Scratch space."""

    work: Work
    next: Point
    request: Floats
    fallback: Floats
    near: Flags
    late: Flags  # of each input: whether it would hold a light at red past its limit


@glue
def _in_time(rules: Rules, desk: Desk, point: Point, position: int) -> bool:
    return keeps_reds(rules.model, rules.backup, rules.lights, point, position, desk.late)


@inner
def _foresee(rules: Rules, desk: Desk, now: Point, u: Floats) -> None:
    """Write the worst case after u to `desk.next`, but for its memory.

    This step is the env's own, so a link that it leaves empty is surely empty.
    """
    model, work = rules.model, desk.work
    copy_point(now, desk.next)
    actuate(model.dynamics, u, now.timers, work.drive)
    predict(model.dynamics, now.state, work.drive, model.demand, desk.next.state, work.flow, False)
    tick_timers(model.timing, desk.next.timers, u)
    tick_reds(rules.red_limits, desk.next.reds, work.drive, desk.next.state)


@inner
def _allows(
    rules: Rules,
    desk: Desk,
    now: Point,
    time: int,
    u: Floats,
    position: int,
    tries: int,
    thorough: bool,
) -> int:
    """Return the first of `tries` backups, from `position` on, that is safe after u; or -1.

    Of a long cycle, only the phases just ahead of `position` and just behind it are tried.
    """
    model, work = rules.model, desk.work
    _foresee(rules, desk, now, u)
    least = push(model.program, desk.next.state, time + 1, desk.next.memory, work.values)
    if least < -model.program.tolerance:
        blame_terms(model, rules.backup, position, desk.next.state, work.blame)
        return -1
    for k in range(tries):
        if (
            (k < _NEAR_PHASES or k >= tries - _NEAR_PHASES)
            and _in_time(rules, desk, desk.next, position)
            and reaches(
                model, rules.backup, work, desk.next, time + 1, position, rules.lookahead, thorough
            )
        ):
            return position
        position = successor(rules.backup, max(position, rules.backup.prefix - 1))
    return -1


@glue
def _locate(rules: Rules, desk: Desk, now: Point, time: int, status: Ints) -> None:
    """Look for a valid backup, when none is stored; failing that, for one that keeps the reds."""
    backup = rules.backup
    position, punctual = max(status[POSITION], backup.prefix), -1
    for _ in range(len(backup.corner)):
        backup_control(rules.model, backup, position, now.timers, desk.fallback)
        onward = successor(backup, position)
        if _allows(rules, desk, now, time, desk.fallback, onward, 1, False) >= 0:
            status[VALID], punctual = 1, position
            break
        if punctual < 0 and _in_time(rules, desk, desk.next, onward):
            punctual = position
        position = onward
    if punctual >= 0:
        status[POSITION] = punctual


@inline
def _withdraw_near_blame(rules: Rules, desk: Desk, radius: int, u: Floats) -> bool:
    """Reset to the backup each input that acts within `radius` of a blamed variable."""
    blame, near = desk.work.blame, desk.near
    for _ in range(radius):
        copy(blame, near)  # type: ignore[arg-type]
        for k in range(len(rules.neighbours)):
            a, b = rules.neighbours[k, 0], rules.neighbours[k, 1]
            blame[a] |= near[b]
            blame[b] |= near[a]
    changed = False
    for k in range(len(rules.acts_on)):
        c = rules.acts_on[k, 0]
        if blame[rules.acts_on[k, 1]] and u[c] != desk.fallback[c]:
            u[c], changed = desk.fallback[c], True
    return changed


@inline
def _differences(a: Floats, b: Floats) -> int:
    total = 0
    for c in range(len(a)):
        total += a[c] != b[c]
    return total


@glue
def _withdraw(rules: Rules, desk: Desk, now: Point, time: int, u: Floats, onward: int) -> None:
    """Give u the backup's inputs, in widening circles around violations, until it is safe."""
    thorough = _differences(u, desk.fallback) > _ONE_BY_ONE
    changed = True
    for radius in _RADII:
        if changed:
            desk.work.blame[:] = False
            if _allows(rules, desk, now, time, u, onward, 1, thorough) >= 0:
                return
        # On a large network, a wider circle saves rollouts.
        changed = _withdraw_near_blame(rules, desk, radius + thorough, u)
    copy(desk.fallback, u)


@glue
def _repair(rules: Rules, desk: Desk, now: Point, time: int, u: Floats, onward: int) -> None:
    """Change u, a refused request, into a control after which the stored backup is still safe."""
    _foresee(rules, desk, now, u)
    if not _in_time(rules, desk, desk.next, onward):
        for c in range(len(u)):
            if desk.late[c]:
                u[c] = desk.fallback[c]
    _withdraw(rules, desk, now, time, u, onward)
    if 1 < _differences(u, desk.request) <= _ONE_BY_ONE:
        for c in range(len(u)):
            if u[c] != desk.request[c]:
                u[c] = desk.request[c]
                if _allows(rules, desk, now, time, u, onward, 1, False) < 0:
                    u[c] = desk.fallback[c]


@glue
def _renew(rules: Rules, desk: Desk, world: World, e: int, status: Ints) -> Point:
    """Drop a backup that no longer applies, look for another if need be, and return the point."""
    now = Point(world.state[e], world.memory[e], world.timers[e], world.reds[e])
    time = world.clock[TIME]
    if time == 0:
        status[POSITION], status[VALID] = 0, 1
        for i in range(len(now.state)):
            if now.state[i] > rules.first_bound[i]:
                status[VALID] = 0
    elif status[SEEN] != world.clock[EPOCH] or world.outcome[e, EXCESS] > 0:
        status[VALID] = 0
    if not status[VALID]:
        _locate(rules, desk, now, time, status)
    return now


@kernel
def admit(rules: Rules, desk: Desk, world: World, ledger: Ledger) -> None:
    """After a reset, record whether each env starts inside the set."""
    for e in range(len(world.state)):
        _renew(rules, desk, world, e, ledger.status[e])
        ledger.overridden[e] = False


@kernel
def guard(rules: Rules, desk: Desk, world: World, ledger: Ledger) -> None:
    """Replace each request in `world.control` that no backup can follow."""
    backup, time = rules.backup, world.clock[TIME]
    for e in range(len(world.state)):
        status, u = ledger.status[e], world.control[e]
        now = _renew(rules, desk, world, e, status)
        copy(u, desk.request)
        backup_control(rules.model, backup, status[POSITION], now.timers, desk.fallback)
        onward = successor(backup, status[POSITION])
        if _differences(u, desk.fallback):
            tries = len(backup.corner) + (onward < backup.prefix)
            found = _allows(rules, desk, now, time, u, onward, tries, False)
            if found >= 0:
                onward, status[VALID] = found, 1
            elif status[VALID]:
                _repair(rules, desk, now, time, u, onward)
            else:  # outside the set: follow the cycle, which leads back
                copy(desk.fallback, u)
        status[POSITION], status[SEEN] = onward, world.clock[EPOCH] + 1
        for c in range(len(u)):
            ledger.overridden[e, c] = u[c] != desk.request[c]


@kernel
def account(outcome: Floats, tolerance: float, ledger: Ledger, report: Report, first: bool) -> None:
    """Add a step or a reset to the report, or with `first` start the report with it."""
    for e in range(len(outcome)):
        verdict, intervened = report.verdict[e], False
        if first:
            verdict[CERTIFIED], verdict[INTERVENTIONS], verdict[OVERLOADED] = 1, 0, 0
        for c in range(ledger.overridden.shape[1]):
            changed = ledger.overridden[e, c]
            report.overridden[e, c] = changed or (report.overridden[e, c] and not first)
            intervened |= changed
        overloaded, kept = outcome[e, EXCESS] > 0, outcome[e, ROBUSTNESS] >= -tolerance
        verdict[CERTIFIED] &= ledger.status[e, VALID] == 1 and kept and not overloaded
        verdict[INTERVENTIONS] += intervened
        verdict[OVERLOADED] |= overloaded
