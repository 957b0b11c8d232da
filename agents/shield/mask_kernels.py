"""The shield's answer to requests that have not been made."""

from typing import NamedTuple

from agents.shield.kernels import (
    POSITION,
    VALID,
    ShieldState,
    any_backup,
    limit_effort,
    load_env,
    still_valid,
)
from agents.shield.recovery_kernels import locate
from agents.shield.trial_kernels import Rules, Workspace, differences
from monoenv.envs.kernels import World
from monoenv.jit import kernel
from monoenv.numeric import Floats, Ints
from monoenv.systems.kernels import obey_timers
from synthesis.invariant.kernels import Flags, copy, successor


class Requests(NamedTuple):
    """Requests, each the backup's control with some inputs set to other values."""

    inputs: Ints  # (request, change)
    values: Floats  # (request, change)
    passes: Flags  # (env, request)
    last: Floats  # the control that was tried last


@kernel
def try_requests(
    rules: Rules, space: Workspace, world: World, shield: ShieldState, asked: Requests
) -> None:
    """Mark the requests that the next step would apply unchanged; all, if there is no backup.

    This writes to `shield` as that step would, so it must be given a copy.
    """
    u = space.request
    for e in range(len(world.state)):
        status, valid = shield.status[e], still_valid(rules, world, shield, e)
        load_env(rules, space, world, shield, e)
        if not valid:
            locate(rules, space, status, shield.transition[e])
        limit_effort(rules, space, status)
        onward, passes = successor(rules.backup, status[POSITION]), True
        copy(space.fallback, asked.last)
        for k in range(len(asked.inputs)):
            copy(space.fallback, u)
            for j in range(asked.inputs.shape[1]):
                u[asked.inputs[k, j]] = asked.values[k, j]
            obey_timers(rules.model.timing, world.timers[e], u)
            tried = status[VALID] != 0 and differences(u, space.fallback) > 0
            if tried and differences(u, asked.last):  # many requests start the same clearance
                copy(u, asked.last)
                space.work.spent[0] = 0
                passes = any_backup(rules, space, u, onward) >= 0
            asked.passes[e, k] = passes or not tried
