"""Change a refused request as little as can be found, so that the stored backup stays safe."""

from agents.shield.trial_kernels import (
    Desk,
    Rules,
    allows,
    can_spare,
    differences,
    foresee,
    in_time,
)
from monoenv.jit import glue, inline
from monoenv.numeric import Floats
from synthesis.invariant.kernels import copy

_ONE_BY_ONE = 24  # with more inputs in question than this, a rollout for each costs too much
_RADII = (0, 0, 1, 1, 2, 2, 3, 4, 6, 8, 16, 0)  # one rollout before each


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


@glue
def withdraw_late(rules: Rules, desk: Desk, u: Floats, onward: int) -> bool:
    """Reset to the backup each junction that could not keep its red limit after u."""
    changed = False
    if len(rules.red_limits):
        foresee(rules, desk, u)
        in_time(rules, desk, desk.next, onward, True)
        for c in range(len(desk.planner.late)):
            if desk.planner.late[c] and u[c] != desk.fallback[c]:
                u[c], changed = desk.fallback[c], True
    return changed


@glue
def _withdraw(rules: Rules, desk: Desk, u: Floats, onward: int) -> None:
    """Give u the backup's inputs, in widening circles around violations, until it is safe."""
    thorough = differences(u, desk.fallback) > _ONE_BY_ONE
    changed = True
    for radius in _RADII:
        if changed:
            withdraw_late(rules, desk, u, onward)
            if not differences(u, desk.fallback):
                return
            desk.work.blame[:] = False
            if allows(rules, desk, u, onward, 1, thorough) >= 0:
                return
        # On a large network, a wider circle saves rollouts.
        changed = _withdraw_near_blame(rules, desk, radius + thorough, u)
    copy(desk.fallback, u)


@glue
def repair(rules: Rules, desk: Desk, u: Floats, onward: int) -> None:
    _withdraw(rules, desk, u, onward)
    if 1 < differences(u, desk.request) <= _ONE_BY_ONE:
        for c in range(len(u)):
            if u[c] != desk.request[c] and can_spare(desk):
                u[c] = desk.request[c]
                if allows(rules, desk, u, onward, 1, False) < 0:
                    u[c] = desk.fallback[c]
