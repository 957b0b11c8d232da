"""Change a refused request as little as can be found, so that the stored backup stays safe."""

from agents.shield.trial_kernels import (
    Rules,
    Workspace,
    allows,
    can_spare,
    differences,
    in_time,
    predict_next,
)
from monoenv.jit import glue, inline
from monoenv.numeric import Floats
from synthesis.invariant.kernels import copy

_ONE_BY_ONE = 24  # with more inputs in question than this, a rollout for each costs too much
_RADII = (0, 0, 1, 1, 2, 2, 3, 4, 6, 8, 16, 0)  # one rollout before each


@inline
def _withdraw_near_faults(rules: Rules, space: Workspace, radius: int, u: Floats) -> bool:
    """Reset to the backup each input that acts within `radius` of a variable at fault."""
    at_fault, near = space.work.at_fault, space.near
    for _ in range(radius):
        copy(at_fault, near)  # type: ignore[arg-type]
        for k in range(len(rules.neighbours)):
            a, b = rules.neighbours[k, 0], rules.neighbours[k, 1]
            at_fault[a] |= near[b]
            at_fault[b] |= near[a]
    changed = False
    for k in range(len(rules.acts_on)):
        c = rules.acts_on[k, 0]
        if at_fault[rules.acts_on[k, 1]] and u[c] != space.fallback[c]:
            u[c], changed = space.fallback[c], True
    return changed


@glue
def withdraw_late(rules: Rules, space: Workspace, u: Floats, onward: int) -> bool:
    """Reset to the backup each junction that could not keep its red limit after u."""
    changed = False
    if len(rules.red_limits):
        predict_next(rules, space, u)
        in_time(rules, space, space.next, onward, True)
        for c in range(len(space.planner.late)):
            if space.planner.late[c] and u[c] != space.fallback[c]:
                u[c], changed = space.fallback[c], True
    return changed


@glue
def _withdraw(rules: Rules, space: Workspace, u: Floats, onward: int) -> None:
    """Give u the backup's inputs, in widening circles around violations, until it is safe."""
    thorough = differences(u, space.fallback) > _ONE_BY_ONE
    changed = True
    for radius in _RADII:
        if changed:
            withdraw_late(rules, space, u, onward)
            if not differences(u, space.fallback):
                return
            space.work.at_fault[:] = False
            if allows(rules, space, u, onward, 1, thorough) >= 0:
                return
        # On a large network, a wider circle saves rollouts.
        changed = _withdraw_near_faults(rules, space, radius + thorough, u)
    copy(space.fallback, u)


@glue
def repair(rules: Rules, space: Workspace, u: Floats, onward: int) -> None:
    _withdraw(rules, space, u, onward)
    if 1 < differences(u, space.request) <= _ONE_BY_ONE:
        for c in range(len(u)):
            if u[c] != space.request[c] and can_spare(space):
                u[c] = space.request[c]
                if allows(rules, space, u, onward, 1, False) < 0:
                    u[c] = space.fallback[c]
