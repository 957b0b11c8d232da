"""What the shared network sees of a street, where detectors tell more than the model's state.

An *item* is a service: one stage with one approach that it gives green. Lanes are much alike
everywhere, so vehicles are counted as they are, and an option's score sums its items.
"""

import math

from agents.shared.feature_kernels import HELD, LEAVING, WEIGHT, Features, Singles
from monoenv.jit import glue, inline, kernel
from monoenv.numeric import Floats
from monoenv.sensing import survey_kernels as survey
from monoenv.sensing.approaches import MINUTE, Tables
from monoenv.sensing.survey_kernels import HORIZON, HORIZONS, Memory, Seen

ITEM_FEATURES, OPTION_FEATURES, INPUT_FEATURES = 27, 9, 10
RELIEF = 2
"""The feature of a stage that rises as its movements near the red limit."""

# Of an approach:
_GREEN = 0
_AHEAD, _RED_AHEAD = 1, 2  # the usual queue and the red that its vehicles meet next
_COMING, _HELD_BACK, _FED = 3, 4, 5  # at the signal before: with green, without, and their share
_LONGEST, _AROUND = 6, 7  # the longest usual queue at its signal, and at those next to it too
SCRATCH_COLUMNS = 8
_QUEUE = 8.0  # vehicles: a queue that is neither short nor long
_SOON = 25.0  # seconds: a signal that is further away hardly matters yet

# The rule that the network corrects is to serve the stage that clears the most worth a second.
_PRESSURE = 0.5  # how much of the usual queue ahead counts against an approach's own
_SPILLING = 0.7  # how the logarithm of a price rises as a queue backs up to the signal before
_ENDLESS = 20.0  # vehicles: a usual queue that stands in the way of those bound elsewhere
_LOYALTY = 0.75  # the bonus of the stage that runs, at a signal with long queues
_RISK = 0.05  # what is left of the rate of a stage that may lock the junction
# These ask for short cycles, so they fade as a change grows costly:
PRESENT = 0.7  # how much the queue of this moment counts, beside the usual one
PER_MINUTE = 0.6  # how a price rises with the wait
_COSTLY = 22.0  # the seconds that a change loses, times the longest usual queue around


@inline
def _ratio(value: float, half: float) -> float:
    return value / (value + half)


@glue
def _look_around(tables: Tables, memory: Memory, seen: Seen, work: Floats) -> None:
    services, onward = tables.services, tables.onward
    for a in range(len(work)):
        for column in range(SCRATCH_COLUMNS):
            work[a, column] = 0.0
        if seen.running[a] >= 0:
            work[a, _GREEN] = services.green[seen.running[a]]
    for c in range(len(tables.stages.least)):
        longest = 0.0
        for a in range(tables.lines.first[c], tables.lines.first[c + 1]):
            longest = max(longest, memory.usual[a])
        for a in range(tables.lines.first[c], tables.lines.first[c + 1]):
            work[a, _LONGEST] = work[a, _AROUND] = longest
    for m in range(len(onward.source)):
        a, b, ratio = onward.source[m], onward.target[m], onward.ratio[m]
        soon = ratio / (1 + (onward.seconds[m] / _SOON) ** 2)
        ready = min(seen.approaches[a, survey.VEHICLES], _QUEUE)
        work[a, _AROUND] = max(work[a, _AROUND], work[b, _LONGEST])
        work[b, _AROUND] = max(work[b, _AROUND], work[a, _LONGEST])
        work[a, _AHEAD] += ratio * memory.usual[b]
        work[a, _RED_AHEAD] += soon * (1 - work[b, _GREEN])
        work[b, _COMING] += soon * ready * work[a, _GREEN]
        work[b, _HELD_BACK] += soon * ready * (1 - work[a, _GREEN])
        work[b, _FED] += soon * tables.lines.mean_flow[a] / (tables.lines.mean_flow[b] + 1e-9)


@glue
def _price(
    memory: Memory, a: int, hinders: float, found: Floats, own: Floats, haste: float
) -> float:
    """Return the worth of clearing one of an approach's vehicles."""
    present = found[survey.QUEUED] + found[survey.BLOCKED] / 2
    queue = memory.usual[a] + haste * PRESENT * present - _PRESSURE * own[_AHEAD]
    spilling = math.exp(_SPILLING * min(own[_FED], 1.0) * found[survey.LENGTH] ** 2)
    spilling *= math.exp(min(hinders, 1.0) * min(memory.usual[a] / _ENDLESS, 1.0) ** 2)
    waited = 1 + haste * PER_MINUTE * min(found[survey.WAITED] / MINUTE, 3.0)
    return float(max(1 + queue, 0.2) * spilling * waited)


@glue
def _describe_item(
    tables: Tables, memory: Memory, seen: Seen, a: int, s: int, own: Floats, row: Singles
) -> None:
    found, cleared = seen.approaches[a], seen.cleared[s]
    anyone = found[survey.VEHICLES] + found[survey.STRANDED] + own[_COMING] + found[survey.WAITED]
    anyone += found[survey.INSIDE]
    row[WEIGHT] = 0.25 * (anyone > 0)
    row[1] = cleared[0] / 4
    row[2] = cleared[1] / 8
    row[3] = cleared[3] / 16
    row[4] = min(seen.start[s] / HORIZON, 2.0)
    row[5] = tables.services.green[s]
    row[6] = tables.services.priority[s]
    row[7] = own[_GREEN]
    row[8] = 2 * _ratio(found[survey.QUEUED], _QUEUE)
    row[9] = 2 * _ratio(max(found[survey.VEHICLES] - found[survey.QUEUED], 0.0), _QUEUE / 2)
    row[10] = 2 * _ratio(memory.usual[a], _QUEUE)
    row[11] = found[survey.LENGTH]
    row[12] = _ratio(memory.overflow[a], MINUTE)
    row[13] = _ratio(found[survey.STRANDED], 2.0)
    row[14] = min(found[survey.WAITED] / MINUTE, 3.0)
    row[15] = 1 - min(found[survey.ROOM] / (2 * _QUEUE), 1.0)
    row[16] = min(found[survey.INSIDE] / 2, 2.0)
    row[17] = memory.stalled[s]
    row[18] = 1 - memory.pace[s]
    row[19] = 2 * _ratio(own[_AHEAD], _QUEUE)
    row[20] = own[_RED_AHEAD]
    row[21] = 2 * _ratio(own[_COMING], _QUEUE / 2)
    row[22] = 2 * _ratio(own[_HELD_BACK], _QUEUE / 2)
    row[23] = min(4 * tables.lines.mean_flow[a], 2.0)
    row[24] = min(own[_FED], 1.0) * found[survey.LENGTH]
    row[25] = 2 * _ratio(found[survey.NEAR], _QUEUE / 2)
    row[26] = 2 * _ratio(found[survey.BLOCKED], _QUEUE)


@glue
def _rate(tables: Tables, memory: Memory, c: int, k: int, worth: Floats, load: float) -> float:
    """Return the worth that a stage would clear each second, with the changes there and back."""
    stages, held = tables.stages, memory.held[c]
    running = memory.green[c] >= 0
    if running and k == held:
        return float(worth[0] / HORIZON * (1 + _LOYALTY * min(load / 5, 1.0)) + 1e-3)
    back = stages.lost[stages.first[c] + k, held] if running else 0.0
    best, least = 0.0, min(stages.least[c] + stages.cleared[c], HORIZON * HORIZONS)
    for h in range(HORIZONS):
        if least < HORIZON * (h + 2):
            best = max(best, worth[h] / (HORIZON * (h + 1) + back))
    return best


@glue
def _describe_options(
    tables: Tables, memory: Memory, seen: Seen, c: int, worth: Floats, load: float, out: Singles
) -> float:
    """Return the best rate."""
    stages, held, best = tables.stages, memory.held[c], 0.0
    first, movements = stages.first[c], stages.first_movement[c]
    for o in range(first, stages.first[c + 1]):
        risk = _RISK if seen.trapped[o] >= survey.CROWD else 1.0
        out[o, LEAVING] = risk * _rate(tables, memory, c, o - first, worth[o], load)
        best = max(best, out[o, LEAVING])
    for o in range(first, stages.first[c + 1]):
        relief, stays = 0.0, o - first == held and memory.green[c] >= 0
        for i in range(stages.first_movement[c + 1] - movements):
            relief = max(relief, stages.greens[o, i] * memory.waited[movements + i])
        lost = stages.lost[first + held, o - first] if held >= 0 and not stays else 0.0
        out[o, HELD] = stays
        out[o, LEAVING] /= best + 0.02
        out[o, RELIEF] = min(relief / stages.max_red[c], 1.2) ** 4
        out[o, 3] = min(lost / HORIZON, 2.0)
        out[o, 4] = stays * _ratio(load, _QUEUE / 2)
        out[o, 5] = stays * _ratio(max(memory.green[c], 0.0), MINUTE / 2)
        out[o, 6] = min(worth[o, 0] / HORIZON / (best + 0.02), 2.0) / 2
        out[o, 7] = min(worth[o, 3] / (4 * HORIZON) / (best + 0.02), 2.0)
        out[o, 8] = min(seen.trapped[o] / survey.CROWD, 2.0)
    return best


@glue
def _mean_change(tables: Tables, c: int) -> float:
    """Return the seconds that a signal's changes lose."""
    stages, total = tables.stages, 0.0
    size = stages.first[c + 1] - stages.first[c]
    for j in range(size):
        for k in range(size):
            total += stages.lost[stages.first[c] + j, k] * (j != k)
    return float(total / max(size * (size - 1), 1))


@glue
def _describe_signal(
    tables: Tables,
    memory: Memory,
    seen: Seen,
    out: Features,
    e: int,
    c: int,
    work: Floats,
    worth: Floats,
) -> None:
    stages, services, first = tables.stages, tables.services, tables.lines.first
    lanes, queued, usual, ahead, longest, waited = 0.0, 0.0, 0.0, 0.0, 0.0, 0.0
    for a in range(first[c], first[c + 1]):
        lanes += tables.lines.mean_flow[a] > 0
        queued += seen.approaches[a, survey.QUEUED]
        longest = max(longest, work[a, _AROUND])
        usual, ahead = usual + memory.usual[a], ahead + work[a, _AHEAD]
    for m in range(stages.first_movement[c], stages.first_movement[c + 1]):
        waited = max(waited, memory.waited[m])
    lanes, row, clearing = max(lanes, 1.0), out.inputs[e, c], memory.green[c] < 0
    haste = 1 / (1 + (_mean_change(tables, c) * longest / _COSTLY) ** 4)
    for a in range(first[c], first[c + 1]):
        price = _price(memory, a, tables.lines.hinders[a], seen.approaches[a], work[a], haste)
        for s in range(services.first[a], services.first[a + 1]):
            _describe_item(tables, memory, seen, a, s, work[a], out.links[e, s])
            for h in range(HORIZONS):
                worth[services.stage[s], h] += price * seen.cleared[s, h]
    best = _describe_options(tables, memory, seen, c, worth, queued / lanes, out.options[e])
    row[0] = clearing
    row[1] = 2 * _ratio(max(memory.green[c], 0.0), MINUTE / 2)
    row[2] = min(waited / stages.max_red[c], 1.2) ** 4
    row[3] = 2 * _ratio(queued, 3 * _QUEUE)
    row[4] = 2 * _ratio(usual / lanes, _QUEUE / 2)
    row[5] = 2 * _ratio(ahead / lanes, _QUEUE / 2)
    row[6] = 2 * _ratio(best, 4.0)
    row[7] = min(stages.least[c] / HORIZON, 3.0)
    row[8] = min(stages.cleared[c] / HORIZON, 2.0)
    row[9] = haste
    dwell = stages.cleared[c] if clearing else stages.least[c]
    out.locked[e, c] = memory.held[c] >= 0 and memory.chosen[c] < dwell - 1e-6
    out.late[e, c] = waited > stages.max_red[c] - stages.step


@kernel
def describe(
    tables: Tables, memory: Memory, seen: Seen, out: Features, e: int, work: Floats, worth: Floats
) -> None:
    """Fill episode e of `out`.

    Args:
        work: Scratch of (approach, `SCRATCH_COLUMNS`).
        worth: Of (stage, `HORIZONS`): that of its travellers. It is written over.
    """
    _look_around(tables, memory, seen, work)
    for c in range(len(tables.stages.least)):
        _describe_signal(tables, memory, seen, out, e, c, work, worth)
