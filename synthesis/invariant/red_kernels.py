"""Backups that keep the red limits.

A junction whose lights the certificate would serve too late first runs a transition: controls of
its own, which lead back into the cycle. Clocks here run at every red step, whether or not the
predicted queue is empty: a real step can leave a residue of rounding where a predicted one leaves
none. So a transition is in time whatever the state does.
"""

from typing import NamedTuple

from monoenv.jit import glue, inline, kernel
from monoenv.numeric import Ints
from synthesis.invariant.kernels import (
    Backup,
    Flags,
    Point,
    Transition,
    WorstCase,
    successor,
    timer_slot,
)

POSITION, HELD, AGE, VALUE, TRIED = range(5)

_NONE = -2
_NODES_PER_STEP = 6


class RedClocks(NamedTuple):
    """The lights that have a red clock, in the order of `red_limits`."""

    first: Ints  # of each choice, and one past the last
    timer: Ints  # of each choice, or -1
    limit: Ints
    green: Flags  # (values, lights): when clear, then in each phase
    max_clock: Ints  # (positions, lights): the oldest clock that the certificate serves in time
    steps: int  # the most that a transition may take


class Planner(NamedTuple):
    """Scratch space for a search. Its first row keeps what each junction was last asked."""

    transitions: bool  # whether a junction may leave the certificate's controls
    asked: Ints  # (choices, 3): POSITION, HELD and AGE
    late: Flags  # of each choice: whether that had no answer
    path: Ints  # (steps, 5)
    clocks: Ints  # (steps, lights)


@inline
def _most_urgent(lights: RedClocks, c: int, clocks: Ints, position: int) -> int:
    """Return the light nearest its limit of those that the certificate serves too late, or -1."""
    urgent = -1
    for k in range(lights.first[c], lights.first[c + 1]):
        if clocks[k] > lights.max_clock[position, k] and (urgent < 0 or clocks[k] > clocks[urgent]):
            urgent = k
    return urgent


@kernel
def _next_phase(lights: RedClocks, c: int, clocks: Ints, position: int, tried: int) -> int:
    """Rank the phases that serve the most urgent light, and return the rank after `tried`.

    A rank is a score times the number of phases, plus the phase. With none left it is -1.
    """
    urgent, phases, best = _most_urgent(lights, c, clocks, position), len(lights.green) - 1, -1
    for phase in range(phases if urgent >= 0 else 0):
        if lights.green[phase + 1, urgent]:
            score = 0
            for k in range(lights.first[c], lights.first[c + 1]):
                late = clocks[k] > lights.max_clock[position, k]
                score += lights.green[phase + 1, k] * (1 + late * (1 + clocks[k]))
            rank = score * phases + phase
            if best < rank and (tried < 0 or rank < tried):
                best = rank
    return best


@inline
def _toward(timing: Ints, t: int, held: int, age: int, phase: int) -> int:
    """Return the legal step toward a phase."""
    if t >= 0 and age < timing[t, 2 if held < 0 else 1]:
        return held
    return -1 if t >= 0 and held >= 0 and timing[t, 2] > 0 and phase != held else phase


@glue
def _followed(model: WorstCase, backup: Backup, c: int, t: int, node: Ints) -> tuple[int, bool]:
    """Return the value that follows the certificate, and whether the junction is in step."""
    if t < 0:
        return int(backup.control[node[POSITION], c]), True
    slot = timer_slot(model, backup, t, node[HELD], node[AGE])
    return int(backup.rejoin[node[POSITION], slot]), bool(backup.joined[node[POSITION], slot])


@kernel
def find_transition(
    model: WorstCase, backup: Backup, lights: RedClocks, planner: Planner, c: int, out: Ints
) -> bool:
    """Search depth first, from the planner's first row, for junction c's way into the cycle.

    Each step follows the transition that `out` holds, or else the certificate. Where that fails, it
    serves the most urgent light. If all fails, `out` gets only such a step.
    """
    path, clocks, t = planner.path, planner.clocks, lights.timer[c]
    first, last, phases = lights.first[c], lights.first[c + 1], len(lights.green) - 1
    path[0, POSITION], path[0, HELD] = planner.asked[c, POSITION], planner.asked[c, HELD]
    path[0, AGE], path[0, TRIED] = planner.asked[c, AGE], _NONE
    depth, hinted = 0, out[0]
    for _ in range(_NODES_PER_STEP * lights.steps):
        node = path[depth]
        value, joined = _followed(model, backup, c, t, node)
        if node[TRIED] == _NONE:
            if joined and _most_urgent(lights, c, clocks[depth], node[POSITION]) < 0:
                out[0] = 0
                for step in range(depth):
                    out[step + 1] = path[step, VALUE]
                    if path[step, VALUE] != _followed(model, backup, c, t, path[step])[0]:
                        out[0] = step + 1
                return True
            value, node[TRIED] = out[depth + 1] if depth < hinted else value, -1
        else:
            hinted = 0
            node[TRIED] = _next_phase(lights, c, clocks[depth], node[POSITION], node[TRIED])
            if node[TRIED] < 0 or not planner.transitions:
                if depth == 0:
                    break
                depth -= 1
                continue
            usual = value
            value = _toward(model.timing, t, node[HELD], node[AGE], node[TRIED] % phases)
            if value == usual or value == node[VALUE]:
                continue

        node[VALUE], in_time = value, depth < lights.steps
        for k in range(first, last):
            clocks[depth + 1, k] = 0 if lights.green[value + 1, k] else clocks[depth, k] + 1
            in_time &= clocks[depth + 1, k] <= lights.limit[k]
        if in_time:
            depth += 1
            path[depth, POSITION], path[depth, HELD] = successor(backup, node[POSITION]), value
            age = node[AGE] + 1 if value == node[HELD] else 1
            path[depth, AGE] = min(age, model.timing[t, 2 if value < 0 else 1]) if t >= 0 else 0
            path[depth, TRIED] = _NONE
    rank = _next_phase(lights, c, clocks[0], path[0, POSITION], -1)
    out[0] = rank >= 0 and planner.transitions
    out[1] = _toward(model.timing, t, path[0, HELD], path[0, AGE], rank % phases)
    return False


@inline
def ask(lights: RedClocks, planner: Planner, c: int, start: Point, position: int) -> bool:
    """Put junction c's question into the planner. Return whether it differs from the last."""
    t, asked = lights.timer[c], planner.asked[c]
    held, age = (start.timers[t, 0], start.timers[t, 1]) if t >= 0 else (0, 0)
    new = asked[POSITION] != position or asked[HELD] != held or asked[AGE] != age
    asked[POSITION], asked[HELD], asked[AGE] = position, held, age
    for k in range(lights.first[c], lights.first[c + 1]):
        new |= planner.clocks[0, k] != start.reds[k]
        planner.clocks[0, k] = start.reds[k]
    return bool(new)


@kernel
def keeps_reds(
    model: WorstCase,
    backup: Backup,
    lights: RedClocks | None,
    planner: Planner,
    start: Point,
    position: int,
    transition: Transition,
    thorough: bool,
) -> bool:
    """Whether, with the transition written here, no clock ever passes its limit from `position` on.

    `transition` holds the planner's answers, so the two go together. With `thorough`, each late
    junction is flagged.
    """
    kept = True
    if lights is not None:
        for c in range(len(transition)):
            if ask(lights, planner, c, start, position):
                transition[c, 0], overdue = 0, False
                for k in range(lights.first[c], lights.first[c + 1]):
                    overdue |= start.reds[k] > lights.limit[k]
                planner.late[c] = overdue or (
                    lights.first[c] < lights.first[c + 1]
                    and not find_transition(model, backup, lights, planner, c, transition[c])
                )
            kept &= not planner.late[c]
            if not kept and not thorough:
                break
    return kept


@kernel
def mend_transition(
    model: WorstCase,
    backup: Backup,
    lights: RedClocks | None,
    planner: Planner,
    start: Point,
    position: int,
    transition: Transition,
) -> None:
    """Keep each junction's transition if it is in time. Else find another, or do what is best."""
    if lights is not None:
        for c in range(len(transition)):
            ask(lights, planner, c, start, position)
            find_transition(model, backup, lights, planner, c, transition[c])
            planner.asked[c, POSITION] = -1  # the answer is not where `keeps_reds` would look


Lights = RedClocks  # as older pickles name it
