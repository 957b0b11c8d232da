"""The compiled decision of the shield, for a batch of environments."""

from typing import NamedTuple

from agents.shield import trial_kernels as trial
from agents.shield.repair_kernels import repair
from agents.shield.trial_kernels import Rules, Workspace, allows, copy_detour, differences
from monoenv.envs.kernels import EPOCH, EXCESS, ROBUSTNESS, TIME, World
from monoenv.jit import glue, inner, kernel
from monoenv.numeric import Floats, Ints
from monoenv.stl.kernels import NEVER
from synthesis.invariant.kernels import Detour, Flags, backup_control, copy, successor, take_detour

POSITION, VALID, SEEN, DEBT, OUTSIDE = range(5)
CERTIFIED, INTERVENTIONS, OVERLOADED = range(3)

_CREDIT = 8  # allowances
_SHORTENING = 4  # steps of lookahead, for each allowance of debt past the credit


class Ledger(NamedTuple):
    """What the shield keeps for each env.

    Its status is the backup's POSITION, whether that is VALID, the epoch SEEN, the DEBT of
    simulated steps, and the steps that it has been OUTSIDE: with no valid backup and no overload.
    """

    status: Ints
    detour: Detour  # of each backup
    overridden: Flags


class Report(NamedTuple):
    """What happened to each env in all the steps of one call."""

    verdict: Ints  # whether all were CERTIFIED, the INTERVENTIONS, whether any was OVERLOADED
    overridden: Flags


@inner
def still_valid(rules: Rules, world: World, ledger: Ledger, e: int) -> bool:
    """Start an episode with the certificate itself, and drop a backup that no longer applies."""
    status, fresh = ledger.status[e], world.clock[TIME] == 0
    if fresh or status[SEEN] != world.clock[EPOCH]:
        status[VALID] = fresh
        for c in range(ledger.detour.shape[1]):
            ledger.detour[e, c, 0] = 0
    if fresh:
        status[POSITION] = status[DEBT] = status[OUTSIDE] = 0
        for i in range(len(rules.first_bound)):
            status[VALID] &= world.state[e, i] <= rules.first_bound[i]
    status[VALID] &= not world.outcome[e, EXCESS] > 0
    return bool(status[VALID])


@inner
def open_case(rules: Rules, space: Workspace, world: World, ledger: Ledger, e: int) -> None:
    """Bring an env to the space, with no limit on the effort."""
    copy(world.state[e], space.now.state)
    copy(world.memory[e], space.now.memory)
    for k in range(len(space.now.timers)):
        space.now.timers[k, 0], space.now.timers[k, 1] = (
            world.timers[e, k, 0],
            world.timers[e, k, 1],
        )
    for k in range(len(space.now.reds)):
        space.now.reds[k] = world.reds[e, k]
    copy(world.control[e], space.request)
    space.terms[trial.TIME], space.terms[trial.DEPTH] = world.clock[TIME], rules.lookahead
    space.terms[trial.BUDGET], space.work.spent[0] = NEVER, 0
    fall_back_on(rules, space, ledger.status[e, POSITION], ledger.detour[e])


@inner
def fall_back_on(rules: Rules, space: Workspace, position: int, detour: Detour) -> None:
    """Write a backup's control, and what is left of its detour after that, to the space."""
    backup_control(rules.model, rules.backup, position, space.now.timers, space.fallback)
    take_detour(detour, 0, space.fallback)
    copy_detour(detour, space.detour, 1)


@inner
def close_case(space: Workspace, world: World, ledger: Ledger, e: int, onward: int) -> None:
    ledger.status[e, POSITION], ledger.status[e, SEEN] = onward, world.clock[EPOCH] + 1
    copy_detour(space.detour, ledger.detour[e], 0)
    for c in range(len(space.request)):
        ledger.overridden[e, c] = world.control[e, c] != space.request[c]


@glue
def any_backup(rules: Rules, space: Workspace, u: Floats, onward: int) -> int:
    tries = len(rules.backup.corner) + (onward < rules.backup.prefix)
    return allows(rules, space, u, onward, tries, False)


@glue
def ration(rules: Rules, space: Workspace, status: Ints) -> None:
    """Limit the effort for an env that is in debt."""
    if status[DEBT]:
        credit = _CREDIT * rules.allowance - status[DEBT]
        shortening = _SHORTENING * max(-credit, 0) // rules.allowance
        space.terms[trial.BUDGET] = rules.allowance // 2 + max(credit, 0)
        space.terms[trial.DEPTH] = max(rules.lookahead - shortening, 0)


@inner
def decide(rules: Rules, space: Workspace, world: World, ledger: Ledger, e: int) -> None:
    """Allow or repair the request of an env whose backup is valid.

    Refused requests add the steps simulated for them to a debt, which each action pays off by the
    allowance. A debt past the credit first drops what rollouts can be spared, then shortens them.
    """
    status, u = ledger.status[e], world.control[e]
    onward = successor(rules.backup, status[POSITION])
    ration(rules, space, status)
    space.work.spent[0] = status[OUTSIDE] = 0
    if differences(u, space.fallback):
        found = any_backup(rules, space, u, onward)
        if found >= 0:
            onward = found
        else:
            repair(rules, space, u, onward)
            status[DEBT] += space.work.spent[0]
    status[DEBT] = max(status[DEBT] - rules.allowance, 0)
    close_case(space, world, ledger, e, onward)


@kernel
def admit(rules: Rules, world: World, ledger: Ledger) -> int:
    """After a reset, return how many envs start above the certificate's first bound."""
    lost = 0
    for e in range(len(world.state)):
        lost += not still_valid(rules, world, ledger, e)
        for c in range(ledger.overridden.shape[1]):
            ledger.overridden[e, c] = False
    return lost


@kernel
def guard(rules: Rules, space: Workspace, world: World, ledger: Ledger) -> int:
    """Replace each request in `world.control` that no backup can follow.

    Returns:
        How many envs were left out, because they have no valid backup.
    """
    lost = 0
    for e in range(len(world.state)):
        if not still_valid(rules, world, ledger, e):
            lost += 1
            continue
        open_case(rules, space, world, ledger, e)
        decide(rules, space, world, ledger, e)
    return lost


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
