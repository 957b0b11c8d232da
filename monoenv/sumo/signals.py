"""SUMO's signal programs: which phases are stages, and how long a change between two takes.

A stage is a phase that a controller may choose and hold. The other phases belong to changes.
"""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

from monoenv.city.city import (
    DEFAULT_CHANGE_SECONDS,
    LONGEST_ALL_RED_SECONDS,
    Signal,
    lights_of,
    longest_red,
)
from monoenv.files.xml_file import Element
from monoenv.sumo.changes import CHANGING, GREEN, SHORTEST_STAGE, Changes, Phase, greens
from monoenv.sumo.nema import nema_stages
from monoenv.sumo.retiming import Retiming

_LIGHTS = frozenset(GREEN + CHANGING + "rRs")
_QUEUE_SPEED = 7.5 / 2  # metres a second: a queue loses a car every two seconds
_SNEAKERS = 2 * 7.5  # metres: two cars leave a junction in any change (Highway Capacity Manual)


@dataclass(frozen=True)
class Program:
    """A light's stages, each as SUMO's string of lights, and what a change between two needs.

    Attributes:
        yellow: The longest yellow.
        all_red: What the longest change stops traffic for, beyond that.
        phases: The whole program. A scenario from the first release has only the two times above.
        walkers: The lights that no road vehicle obeys.
        inside: The lights whose turns can queue inside the junction, with the seconds to leave it.
    """

    states: dict[str, str]
    yellow: float
    all_red: float
    phases: tuple[Phase, ...] = ()
    walkers: tuple[int, ...] = ()
    inside: tuple[tuple[int, float], ...] = ()

    @cached_property
    def changes(self) -> Changes:
        phases = self.phases or _in_turn(
            [(s, self.yellow, self.all_red) for s in self.states.values()]
        )
        return Changes(phases, self.walkers, list(self.states.values()), self.inside)

    @property
    def signal(self) -> Signal:
        return Signal(
            tuple(self.states),
            self.yellow + self.all_red,
            self.changes.most_early,
            lights_of({name: greens(state) for name, state in self.states.items()}),
            longest_red([(greens(state), seconds) for state, seconds in self.phases]),
        )


def seconds(element: Element, key: str, default: float | None = None) -> float:
    """Return a time, which SUMO writes in seconds, as h:m:s or as d:h:m:s."""
    parts = element.get(key).split(":")
    if len(parts) not in (3, 4):
        return element.number(key, default)
    values = [element.parse_number(key, part) for part in reversed(parts)]
    if any(part.startswith("-") for part in parts):
        raise element.error(f"{key} must be at least 0, not {element.get(key)}")
    return sum(v * unit for v, unit in zip(values, (1, 60, 3600, 86400), strict=False))


def _in_turn(stages: Sequence[tuple[str, float, float]]) -> tuple[Phase, ...]:
    """Return a program that shows each state, and ends its greens with a yellow and an all-red."""
    always = frozenset.intersection(*(greens(state) for state, _, _ in stages))
    phases = []
    for state, yellow, red in stages:
        ending = greens(state) - always
        phases.append((state, SHORTEST_STAGE))
        for light, duration in (("y", yellow), ("r", red)):
            shown = "".join(light if i in ending else own for i, own in enumerate(state))
            phases += [(shown, duration)] * bool(duration)
    return tuple(phases)


def joined_phases(logic: Element) -> dict[int, Phase]:
    """Join the phases that repeat the lights before them. Each keeps its position as its key."""
    phases = [(part.text("state"), seconds(part, "duration")) for part in logic.find("phase")]
    joined: dict[int, Phase] = {}
    key = 0
    for k, (state, duration) in enumerate(phases):
        if all(later == phases[0][0] for later, _ in phases[k:]):
            key = 0
        elif state != phases[k - 1][0]:
            key = k
        joined[key] = state, joined.get(key, (state, 0.0))[1] + duration
    return joined


def _stages(joined: Mapping[int, Phase], walkers: Collection[int]) -> dict[str, str]:
    """Return the stages, named by their position."""
    positions, phases = list(joined), list(joined.values())
    lit = [greens(state) for state, _ in phases]
    always = frozenset.intersection(*lit)

    def is_stage(k: int) -> bool:
        state, duration = phases[k]
        if lit[k] == always or (duration <= LONGEST_ALL_RED_SECONDS and set(state) & set(CHANGING)):
            return False
        others = [own for own in lit[k:] + lit[:k] if own != lit[k]]
        before, after = others[-1], others[0]
        if lit[k] < after and (lit[k] - always).issubset(walkers):  # walkers get a head start
            return False
        return not any(  # a part of its neighbour: a brief one, or one that only lacks walkers
            lit[k] < other and (duration < SHORTEST_STAGE or (other - lit[k]).issubset(walkers))
            for other in (before, after)
        )

    chosen = list(filter(is_stage, range(len(phases))))
    served = always.union(*(lit[k] for k in chosen))
    for k in sorted(range(len(phases)), key=lambda k: -phases[k][1]):
        if not lit[k] <= served:  # green only while another light changes
            chosen.append(k)
            served |= lit[k]
    if len({lit[k] for k in chosen}) == 1:  # the light is there to stop traffic, as on a ramp
        rests = (k for k, (state, _) in enumerate(phases) if not set(state) & set(CHANGING))
        chosen += [k for k in rests if lit[k] == always and phases[k][1] > LONGEST_ALL_RED_SECONDS]
    names: dict[str, str] = {}
    for k in sorted(chosen) or [0]:
        state = "".join("r" if light in CHANGING else light for light in phases[k][0])
        names.setdefault(state, str(positions[k]))
    return {name: state for state, name in names.items()}


def read_program(logic: Element, roads: Mapping[int, float], retiming: Retiming) -> Program:
    """Read a `tlLogic`.

    Args:
        roads: Its lights for road vehicles, with the metres of queue inside the junction.
    """
    elements = logic.find("phase")
    if not elements:
        raise logic.error("it has no phase")
    size = len(elements[0].text("state"))
    for element in elements:
        if strangers := set(state := element.text("state")) - _LIGHTS:
            raise element.error(f"{min(strangers)!r} in the state {state!r} is not a light")
        if len(state) != size:
            raise element.error(f"it has {len(state)} lights, and the first has {size}")
    walkers = tuple(i for i in range(size) if i not in roads)
    if logic.get("type") == "NEMA":
        stages = nema_stages(logic)
        states = {name: state for name, (state, _) in stages.items()}
        phases = _in_turn(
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
        joined = joined_phases(logic)
        phases, states = tuple(joined.values()), _stages(joined, walkers)
    phases = retiming.applied(phases, roads)
    most = retiming.most_inside(Changes(phases, walkers, list(states.values())).most_lost)
    inside = tuple(
        (i, float(min(math.ceil(roads[i] / _QUEUE_SPEED), most)))
        for i in range(size)
        if roads.get(i, 0.0) > _SNEAKERS
    )
    changes = Changes(phases, walkers, list(states.values()), inside)
    yellow = min(changes.longest_yellow, changes.most_lost) or DEFAULT_CHANGE_SECONDS
    return Program(states, yellow, max(changes.most_lost - yellow, 0.0), phases, walkers, inside)
