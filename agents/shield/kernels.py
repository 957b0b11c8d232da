"""The compiled decision of the shield, for a batch of environments."""

from typing import NamedTuple

from agents.shield import trial_kernels as trial
from agents.shield.repair_kernels import repair
from agents.shield.trial_kernels import Desk, Rules, allows, copy_detour, differences
from monoenv.envs.kernels import EPOCH, EXCESS, ROBUSTNESS, TIME, World
from monoenv.jit import glue, inner, kernel
from monoenv.numeric import Floats, Ints
from monoenv.stl.kernels import NEVER
from synthesis.invariant.kernels import Detour, Flags, backup_control, copy, successor, take_detour

POSITION, VALID, SEEN, DEBT, ADRIFT = range(5)
CERTIFIED, INTERVENTIONS, OVERLOADED = range(3)

_CREDIT = 8  # allowances
_SHORTENING = 4  # steps of lookahead, for each allowance of debt past the credit


class Ledger(NamedTuple):
    """What the shield keeps for each env.

    Its status is the backup's POSITION, whether that is VALID, the epoch SEEN, the DEBT of
    simulated steps, and the steps that it has been ADRIFT: with no valid backup and no overload.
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
        status[POSITION] = status[DEBT] = status[ADRIFT] = 0
        for i in range(len(rules.first_bound)):
            status[VALID] &= world.state[e, i] <= rules.first_bound[i]
    status[VALID] &= not world.outcome[e, EXCESS] > 0
    return bool(status[VALID])


@inner
def open_case(rules: Rules, desk: Desk, world: World, ledger: Ledger, e: int) -> None:
    """Bring an env to the desk, with no limit on the effort."""
    copy(world.state[e], desk.now.state)
    copy(world.memory[e], desk.now.memory)
    for k in range(len(desk.now.timers)):
        desk.now.timers[k, 0], desk.now.timers[k, 1] = world.timers[e, k, 0], world.timers[e, k, 1]
    for k in range(len(desk.now.reds)):
        desk.now.reds[k] = world.reds[e, k]
    copy(world.control[e], desk.request)
    desk.terms[trial.TIME], desk.terms[trial.DEPTH] = world.clock[TIME], rules.lookahead
    desk.terms[trial.PURSE], desk.work.spent[0] = NEVER, 0
    fall_back_on(rules, desk, ledger.status[e, POSITION], ledger.detour[e])


@inner
def fall_back_on(rules: Rules, desk: Desk, position: int, detour: Detour) -> None:
    """Write a backup's control, and what is left of its detour after that, to the desk."""
    backup_control(rules.model, rules.backup, position, desk.now.timers, desk.fallback)
    take_detour(detour, 0, desk.fallback)
    copy_detour(detour, desk.detour, 1)


@inner
def close_case(desk: Desk, world: World, ledger: Ledger, e: int, onward: int) -> None:
    ledger.status[e, POSITION], ledger.status[e, SEEN] = onward, world.clock[EPOCH] + 1
    copy_detour(desk.detour, ledger.detour[e], 0)
    for c in range(len(desk.request)):
        ledger.overridden[e, c] = world.control[e, c] != desk.request[c]


@glue
def any_backup(rules: Rules, desk: Desk, u: Floats, onward: int) -> int:
    tries = len(rules.backup.corner) + (onward < rules.backup.prefix)
    return allows(rules, desk, u, onward, tries, False)


@glue
def ration(rules: Rules, desk: Desk, status: Ints) -> None:
    """Limit the effort for an env that is in debt."""
    if status[DEBT]:
        credit = _CREDIT * rules.allowance - status[DEBT]
        shortening = _SHORTENING * max(-credit, 0) // rules.allowance
        desk.terms[trial.PURSE] = rules.allowance // 2 + max(credit, 0)
        desk.terms[trial.DEPTH] = max(rules.lookahead - shortening, 0)


@inner
def decide(rules: Rules, desk: Desk, world: World, ledger: Ledger, e: int) -> None:
    """Allow or repair the request of an env whose backup is valid.

    Refused requests add the steps simulated for them to a debt, which each action pays off by the
    allowance. A debt past the credit first drops what rollouts can be spared, then shortens them.
    """
    status, u = ledger.status[e], world.control[e]
    onward = successor(rules.backup, status[POSITION])
    ration(rules, desk, status)
    desk.work.spent[0] = status[ADRIFT] = 0
    if differences(u, desk.fallback):
        found = any_backup(rules, desk, u, onward)
        if found >= 0:
            onward = found
        else:
            repair(rules, desk, u, onward)
            status[DEBT] += desk.work.spent[0]
    status[DEBT] = max(status[DEBT] - rules.allowance, 0)
    close_case(desk, world, ledger, e, onward)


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
def guard(rules: Rules, desk: Desk, world: World, ledger: Ledger) -> int:
    """Replace each request in `world.control` that no backup can follow.

    Returns:
        How many envs were left out, because they have no valid backup.
    """
    lost = 0
    for e in range(len(world.state)):
        if not still_valid(rules, world, ledger, e):
            lost += 1
            continue
        open_case(rules, desk, world, ledger, e)
        decide(rules, desk, world, ledger, e)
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
