"""What the shield does for an env that has no valid backup."""

from agents.shield.grading_kernels import Scales, grade
from agents.shield.kernels import (
    ADRIFT,
    POSITION,
    VALID,
    Ledger,
    any_backup,
    close_case,
    decide,
    fall_back_on,
    open_case,
)
from agents.shield.repair_kernels import withdraw_late
from agents.shield.trial_kernels import Desk, Rules, allows, copy_detour, differences, in_time
from monoenv.envs.kernels import EXCESS, World
from monoenv.jit import glue, inner, kernel
from monoenv.numeric import Floats, Ints
from synthesis.invariant.kernels import Detour, copy, successor
from synthesis.invariant.red_kernels import mend_detour

_PATIENCE = 200  # steps within the demand bound, after which only the cycle is trusted to lead back


@inner
def locate(rules: Rules, desk: Desk, status: Ints, detour: Detour) -> None:
    """Bring a valid backup to the desk; failing that, the stored one, which keeps the reds."""
    backup = rules.backup
    if status[POSITION] < backup.prefix and in_time(rules, desk, desk.now, backup.prefix, False):
        status[POSITION] = backup.prefix
        copy_detour(desk.work.detour, detour, 0)
    position = status[POSITION]
    mend_detour(rules.model, backup, rules.lights, desk.planner, desk.now, position, detour)
    for k in range(len(backup.corner) + (position < backup.prefix)):
        if k == 0 or in_time(rules, desk, desk.now, position, False):
            fall_back_on(rules, desk, position, detour if k == 0 else desk.work.detour)
            if allows(rules, desk, desk.fallback, successor(backup, position), 1, False) >= 0:
                status[POSITION], status[VALID] = position, 1
                return
        position = successor(backup, max(position, backup.prefix - 1))
    fall_back_on(rules, desk, status[POSITION], detour)


@glue
def _keep_reds(rules: Rules, desk: Desk, u: Floats, onward: int) -> None:
    """Withdraw the junctions that would be late, and take a new detour for the others that left."""
    while withdraw_late(rules, desk, u, onward):
        pass
    for c in range(len(desk.detour)):
        if u[c] != desk.fallback[c]:
            copy_detour(desk.work.detour[c : c + 1], desk.detour[c : c + 1], 0)


@kernel
def recover(
    rules: Rules,
    desk: Desk,
    scales: Scales,
    world: World,
    ledger: Ledger,
    graded: bool,
    acting: bool,
) -> None:
    """Look for a backup for each env that has none, and if `acting`, settle its control."""
    for e in range(len(world.state)):
        status, u = ledger.status[e], world.control[e]
        if status[VALID]:
            continue
        open_case(rules, desk, world, ledger, e)
        locate(rules, desk, status, ledger.detour[e])
        if not acting:
            continue
        if status[VALID]:
            decide(rules, desk, world, ledger, e)
            continue
        status[ADRIFT] = 1 if world.outcome[e, EXCESS] > 0 else status[ADRIFT] + 1
        onward = successor(rules.backup, status[POSITION])
        if differences(u, desk.fallback):
            found = any_backup(rules, desk, u, onward)
            if found >= 0:
                onward, status[VALID] = found, 1
            elif graded and status[ADRIFT] <= _PATIENCE:
                withdraw_late(rules, desk, u, onward)
                grade(rules, desk, scales, u, onward)
                _keep_reds(rules, desk, u, onward)
            else:
                copy(desk.fallback, u)
        close_case(desk, world, ledger, e, onward)
