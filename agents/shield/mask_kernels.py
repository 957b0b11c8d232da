"""The shield's answer to requests that have not been made."""

from typing import NamedTuple

from agents.shield.kernels import (
    POSITION,
    VALID,
    Ledger,
    any_backup,
    open_case,
    ration,
    still_valid,
)
from agents.shield.recovery_kernels import locate
from agents.shield.trial_kernels import Rules, Workspace, differences
from monoenv.envs.kernels import World
from monoenv.jit import kernel
from monoenv.numeric import Floats, Ints
from monoenv.systems.kernels import obey_timers
from synthesis.invariant.kernels import Flags, copy, successor


class Survey(NamedTuple):
    """Requests, each the backup's control with some inputs set to other values."""

    inputs: Ints  # (request, change)
    values: Floats  # (request, change)
    passes: Flags  # (env, request)
    last: Floats  # the control that was tried last


@kernel
def survey(rules: Rules, space: Workspace, world: World, ledger: Ledger, asked: Survey) -> None:
    """Mark the requests that the next step would apply unchanged; all, if there is no backup.

    This writes to the ledger as that step would, so it must be given a copy.
    """
    u = space.request
    for e in range(len(world.state)):
        status, valid = ledger.status[e], still_valid(rules, world, ledger, e)
        open_case(rules, space, world, ledger, e)
        if not valid:
            locate(rules, space, status, ledger.detour[e])
        ration(rules, space, status)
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
