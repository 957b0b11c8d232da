"""What the shared network sees. Every feature is a ratio, so it means the same in any city.

An *input* is a junction or a meter, and its *options* are its phases or its levels. A link's
*load* is its queue, what could reach it in one step, and its mean flow at the demand bound. Its
features are mostly shares of that load, and it counts by its share of its input's. So splitting a
queue in two, or changing the unit of vehicles, changes little.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from monoenv.jit import glue, kernel
from monoenv.numeric import Floats, Indices, Ints

Singles = NDArray[np.float32]

LINK_FEATURES, OPTION_FEATURES, INPUT_FEATURES = 18, 3, 9
WEIGHT = 0
"""The feature of a link that is its share of its input's load."""
HELD, LEAVING = 0, 1
"""The features of an option that say if it is running, and what share of the load it would move."""
NEIGHBOURS = 0.7
"""How much of its neighbours' delay counts as an input's own."""
TINY = 1e-30


class Roads(NamedTuple):
    """A value for each link, and then for each movement."""

    max_outflow: Floats
    first_outflow: Floats  # as its green begins
    capacity: Floats
    mean_flow: Floats
    flowing: Floats  # 1 if nothing ever stops it
    stopped_ahead: Floats  # the share of its outflow that goes to links that are ever stopped
    owner: Ints  # the input whose district it is in, or -1
    source: Indices
    target: Indices
    turn_ratio: Floats


class Gates(NamedTuple):
    """Input c has the options from `first_option[c]`, and the gated links from `first_gated[c]`.

    Option o has the *services* from `first_service[o]`: each lets one of those links flow.
    """

    first_option: Indices
    first_gated: Indices
    gated: Indices  # the link
    first_service: Indices
    served: Indices  # the position in `gated`
    share: Singles  # of that link's outflow
    rules: Floats  # (input, 5): the features that never change
    gated_flow: Floats  # the mean flow through an input's gates
    near_flow: Floats  # the same in its district, with its neighbours' part
    neighbours: Indices  # pairs of inputs, in both orders
    # Places in an observation, from its end, as formulas keep memories of any size. 0 is none.
    held_at: Ints  # of each option
    dwell_at: Ints  # of each input
    red_at: Ints  # of each gated link


class Features(NamedTuple):
    """Arrays of (episode, gated link or option or input, feature).

    Attributes:
        locked: (episode, input): whether its timing rules leave it no choice.
        late: (episode, input): whether a red clock of it is past its limit.
    """

    links: Singles
    options: Singles
    inputs: Singles
    locked: NDArray[np.bool_]
    late: NDArray[np.bool_]


_GREEN, _CHANCE, _READY, _COULD_COME, _COMING, _LATER = range(6)
_AHEAD, _LENGTH_AHEAD, _RED_AHEAD, _CROWDED_AHEAD, _LENGTH, _CROWDED, SCRATCH_COLUMNS = range(6, 13)
_MOVED = 0  # for each option; and then for each input:
_DISTRICT, _NEAR = 1, 2


@glue
def _guess(
    roads: Roads,
    gates: Gates,
    x: Floats,
    seen: Singles,
    out: Features,
    e: int,
    work: Floats,
    own: Floats,
) -> None:
    """Find what each option would move, and each link's chance of flowing if all act greedily."""
    for c in range(len(gates.rules)):
        locked = gates.dwell_at[c] != 0 and seen[gates.dwell_at[c]] > 0
        out.locked[e, c], first, last = locked, gates.first_option[c], gates.first_option[c + 1]
        for o in range(first, last):
            held = seen[gates.held_at[o]] if gates.held_at[o] else 0.0
            out.options[e, o, HELD] = held
            for s in range(gates.first_service[o], gates.first_service[o + 1]):
                i = gates.gated[gates.served[s]]
                work[i, _GREEN] += held * (1 - roads.flowing[i])
        total, odds = TINY, 0.0
        for o in range(first, last):
            moved = 0.0
            for s in range(gates.first_service[o], gates.first_service[o + 1]):
                i = gates.gated[gates.served[s]]
                most = roads.max_outflow[i] if work[i, _GREEN] > 0 else roads.first_outflow[i]
                moved += min(x[i], most, gates.share[s] * roads.max_outflow[i])
            own[o, _MOVED] = moved
            total += moved
        for o in range(first, last):
            odds += (own[o, _MOVED] / total) ** 4 + 1e-8
        for o in range(first, last):
            chance = ((own[o, _MOVED] / total) ** 4 + 1e-8) / odds
            for s in range(gates.first_service[o], gates.first_service[o + 1]):
                i = gates.gated[gates.served[s]]
                work[i, _CHANCE] += out.options[e, o, HELD] if locked else chance


@glue
def _look_around(roads: Roads, x: Floats, work: Floats) -> None:
    """Gather what lies upstream and downstream of each link."""
    for i in range(len(x)):
        work[i, _READY] = min(x[i], roads.max_outflow[i])
        work[i, _CHANCE] = max(work[i, _CHANCE], roads.flowing[i])
        work[i, _LENGTH] = x[i] / (x[i] + roads.max_outflow[i])
        work[i, _CROWDED] = min(x[i] / roads.capacity[i], 1.5) ** 4
    for m in range(len(roads.source)):
        i, j, ratio = roads.source[m], roads.target[m], roads.turn_ratio[m]
        work[j, _COULD_COME] += ratio * work[i, _READY]
        work[j, _COMING] += ratio * work[i, _READY] * work[i, _CHANCE]
    for m in range(len(roads.source)):
        i, j, ratio = roads.source[m], roads.target[m], roads.turn_ratio[m]
        then = x[i] - work[i, _READY] * work[i, _CHANCE] + work[i, _COMING]
        work[j, _LATER] += ratio * min(then, roads.max_outflow[i])
        work[i, _AHEAD] += ratio * (x[j] - work[j, _READY] * work[j, _CHANCE] + work[j, _COMING])
        work[i, _LENGTH_AHEAD] += ratio * work[j, _LENGTH]
        work[i, _RED_AHEAD] += ratio * (1 - work[j, _CHANCE])
        work[i, _CROWDED_AHEAD] += work[j, _CROWDED]


@glue
def _sum_districts(roads: Roads, gates: Gates, x: Floats, own: Floats) -> None:
    for i in range(len(x)):
        if roads.owner[i] >= 0:
            own[roads.owner[i], _DISTRICT] += x[i]
    for k in range(len(gates.neighbours)):
        own[gates.neighbours[k, 0], _NEAR] += own[gates.neighbours[k, 1], _DISTRICT]


@glue
def _describe_link(roads: Roads, x: Floats, i: int, work: Floats, row: Singles) -> None:
    """Write all but the first two features, which are its weight and its red clock."""
    load = x[i] + work[i, _COULD_COME] + roads.mean_flow[i]
    row[2] = x[i] / load
    row[3] = work[i, _READY] / load
    row[4] = work[i, _COULD_COME] / load
    row[5] = work[i, _COMING] / load
    row[6] = work[i, _LATER] / (work[i, _LATER] + load)
    row[7] = roads.mean_flow[i] / roads.max_outflow[i]
    row[8] = work[i, _LENGTH]
    row[9] = min(x[i] / roads.capacity[i], 1.5)
    row[10] = min((x[i] + work[i, _COULD_COME]) / roads.capacity[i], 2.0)
    row[11] = work[i, _LENGTH_AHEAD]
    row[12] = work[i, _RED_AHEAD]
    row[13] = roads.stopped_ahead[i]
    row[14] = work[i, _AHEAD] / (work[i, _AHEAD] + load)
    row[15] = min(work[i, _CROWDED_AHEAD], 2.0)
    row[16] = work[i, _GREEN]
    row[17] = work[i, _CHANCE]


@glue
def _describe_input(
    roads: Roads,
    gates: Gates,
    x: Floats,
    seen: Singles,
    out: Features,
    e: int,
    c: int,
    work: Floats,
    own: Floats,
) -> None:
    load, urgency, holds, late = TINY, 0.0, 0.0, False
    for g in range(gates.first_gated[c], gates.first_gated[c + 1]):
        i = gates.gated[g]
        load += x[i] + work[i, _COULD_COME] + roads.mean_flow[i]
    for g in range(gates.first_gated[c], gates.first_gated[c + 1]):
        i, red = gates.gated[g], seen[gates.red_at[g]] if gates.red_at[g] else 0.0
        out.links[e, g, WEIGHT] = (x[i] + work[i, _COULD_COME] + roads.mean_flow[i]) / load
        out.links[e, g, 1] = red
        _describe_link(roads, x, i, work, out.links[e, g])
        urgency, late = urgency + red**4, late or red > 1
    for o in range(gates.first_option[c], gates.first_option[c + 1]):
        relief = 0.0
        for s in range(gates.first_service[o], gates.first_service[o + 1]):
            relief += out.links[e, gates.served[s], 1] ** 4
        out.options[e, o, LEAVING] = own[o, _MOVED] / load
        out.options[e, o, 2] = min(relief, 3.0)
        holds += out.options[e, o, HELD]
    near = own[c, _DISTRICT] + NEIGHBOURS * own[c, _NEAR]
    out.inputs[e, c, 0] = holds
    out.inputs[e, c, 1] = min(urgency, 3.0)
    out.inputs[e, c, 2] = np.log1p(load / gates.gated_flow[c]) / 2
    out.inputs[e, c, 3] = np.log1p(near / gates.near_flow[c]) / 2
    for k in range(gates.rules.shape[1]):
        out.inputs[e, c, 4 + k] = gates.rules[c, k]
    out.late[e, c] = late


@kernel
def describe(
    roads: Roads,
    gates: Gates,
    observations: Singles,
    states: Floats,
    out: Features,
    work: Floats,
    own: Floats,
) -> None:
    """Fill `out`. The timers and red clocks come from the observations.

    Args:
        work: Scratch of (link, `SCRATCH_COLUMNS`).
        own: Scratch of (option, 3).
    """
    for e in range(len(states)):
        work[:] = 0.0
        own[:] = 0.0
        _guess(roads, gates, states[e], observations[e], out, e, work, own)
        _look_around(roads, states[e], work)
        _sum_districts(roads, gates, states[e], own)
        for c in range(len(gates.rules)):
            _describe_input(roads, gates, states[e], observations[e], out, e, c, work, own)
