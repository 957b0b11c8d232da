"""SUMO's signal programs, as its files give them."""

from collections.abc import Mapping, Sequence, Set
from itertools import pairwise

from monoenv.files.xml_file import Element
from monoenv.signals.program import Program, in_turn, timed_program
from monoenv.signals.retiming import Retiming
from monoenv.signals.stages import find_stages
from monoenv.signals.states import LETTERS, Phase
from monoenv.sumo.files.nema import nema_stages
from monoenv.sumo.files.times import seconds


def _joined(phases: Sequence[Phase]) -> dict[int, Phase]:
    """Join the phases that repeat the state before them. Each keeps its position as its key."""
    joined: dict[int, Phase] = {}
    key = 0
    for k, (state, duration) in enumerate(phases):
        if all(later == phases[0][0] for later, _ in phases[k:]):
            key = 0
        elif state != phases[k - 1][0]:
            key = k
        joined[key] = state, joined.get(key, (state, 0.0))[1] + duration
    return joined


def _way(onward: Sequence[Sequence[int]], start: int, goal: int) -> list[int]:
    """Return the phases after `start` on a shortest way to `goal`, or none if there is no way."""
    ways = {k: [k] for k in onward[start]}
    for k in (queue := list(ways)):
        queue += (found := [j for j in onward[k] if j not in ways])
        ways |= {j: [*ways[k], j] for j in found}
    return ways.get(goal, [])


def _tour(parts: Sequence[Element], phases: Sequence[Phase]) -> list[Phase]:
    """Return a round that takes every branch of `next`, or nothing if the phases just follow on.

    It is nothing, too, if some phase is never come back to.
    """
    onward = [
        [int(j) for j in part.get("next").split() if j.isdecimal() and int(j) < len(parts)]
        or [(k + 1) % len(parts)]
        for k, part in enumerate(parts)
    ]
    if all(own == [(k + 1) % len(parts)] for k, own in enumerate(onward)):
        return []
    if not all(_way(onward, 0, k) and _way(onward, k, 0) for k in range(len(parts))):
        return []
    tour = [0]
    for k, j in ((k, j) for k, own in enumerate(onward) for j in own):
        if (k, j) not in pairwise(tour):
            tour += [*_way(onward, tour[-1], k) * (tour[-1] != k), j]
    tour += _way(onward, tour[-1], 0) * (tour[-1] != 0)
    return [phases[k] for k in tour[:-1]]


def read_stages(
    logic: Element, roads: Set[int], foes: Mapping[int, Set[int]]
) -> tuple[dict[str, str], tuple[Phase, ...], tuple[tuple[int, ...], ...]]:
    """Return a `tlLogic`'s stages, its phases and its conflicts, but time no change."""
    elements = logic.find("phase")
    if not elements:
        raise logic.error("it has no phase")
    size = len(elements[0].text("state"))
    for element in elements:
        if others := set(state := element.text("state")) - LETTERS:
            raise element.error(f"{min(others)!r} in the state {state!r} is no letter of a signal")
        if len(state) != size:
            raise element.error(f"it has {len(state)} movements, and the first has {size}")
    table = tuple(tuple(j for j in sorted(foes.get(i, ())) if j < size) for i in range(size))
    table = table if any(table) else ()
    if logic.get("type") == "NEMA":
        stages = nema_stages(logic)
        states = {name: state for name, (state, _) in stages.items()}
        phases = in_turn(
            [
                (
                    state,
                    max(seconds(part, "yellow", 0.0) for part in parts),
                    max(seconds(part, "red", 0.0) for part in parts),
                )
                for state, parts in stages.values()
            ]
        )
    else:
        written = [(part.text("state"), seconds(part, "duration")) for part in elements]
        states = find_stages(_joined(written), set(range(size)) - roads, table)
        phases = tuple(_joined(_tour(elements, written) or written).values())
    return states, phases, table


def read_program(
    logic: Element, roads: Mapping[int, float], foes: Mapping[int, Set[int]], retiming: Retiming
) -> Program:
    """Read a `tlLogic`.

    Args:
        roads: Its movements for road vehicles, with the metres of queue inside the junction.
        foes: The conflict table of its junctions.
    """
    states, phases, table = read_stages(logic, roads.keys(), foes)
    return timed_program(states, phases, roads, table, retiming)
