"""A signal's own program, with all that is needed to run its stages in any order."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

from monoenv.signals.changes import Changes
from monoenv.signals.intergreens import DEFAULT_CHANGE_SECONDS
from monoenv.signals.retiming import Retiming, rounded_up
from monoenv.signals.stages import SHORTEST_STAGE, blinking
from monoenv.signals.states import Phase, greens
from monoenv.signals.timing import Signal, longest_red, movements_of

_QUEUE_SPEED = 7.5 / 2  # metres a second: a queue loses a car every two seconds
_SNEAKERS = 2 * 7.5  # metres: two cars leave a junction in any change (Highway Capacity Manual)


@dataclass(frozen=True)
class Program:
    """A signal's stages by name, and what a change between two needs. Scenarios store it.

    Attributes:
        yellow: The longest yellow.
        all_red: What the longest change stops traffic for, beyond that.
        phases: The whole program. A scenario of format 1 has only the two times above.
        walkers: The movements that no road vehicle makes.
        inside: The turns that can queue inside the junction, with the seconds to leave it.
        foes: The junction's conflict table. With none, all that is never shown together conflicts.
    """

    states: dict[str, str]
    yellow: float
    all_red: float
    phases: tuple[Phase, ...] = ()
    walkers: tuple[int, ...] = ()
    inside: tuple[tuple[int, float], ...] = ()
    foes: tuple[tuple[int, ...], ...] = ()

    @cached_property
    def changes(self) -> Changes:
        stages = list(self.states.values())
        phases = self.phases or in_turn([(s, self.yellow, self.all_red) for s in stages])
        return Changes(phases, self.walkers, stages, self.inside, self.foes)

    @property
    def signal(self) -> Signal:
        off = blinking([state for state, _ in self.phases], self.foes)
        lit = [
            (greens(s), t) for (s, t), blinks in zip(self.phases, off, strict=True) if not blinks
        ]
        movements = movements_of({name: greens(state) for name, state in self.states.items()})
        cycle, shares = sum(t for _, t in lit), dict[frozenset[str], float]()
        for i in movements.keys() - set(self.walkers) if cycle else ():
            share = sum(t for own, t in lit if i in own) / cycle
            shares[movements[i]] = min(shares.get(movements[i], 1.0), share)
        return Signal(
            tuple(self.states),
            self.yellow + self.all_red,
            self.changes.most_early,
            movements,
            longest_red(lit),
            self.changes.overrun,
            shares,
        )


def in_turn(stages: Sequence[tuple[str, float, float]]) -> tuple[Phase, ...]:
    """Return a program that shows each state, and ends its greens with a yellow and an all-red."""
    columns = zip(*(state for state, _, _ in stages), strict=True)
    constant = {i for i, letters in enumerate(columns) if len(set(letters)) == 1}
    phases = []
    for state, yellow, red in stages:
        ending = greens(state) - constant
        phases.append((state, SHORTEST_STAGE))
        for letter, duration in (("y", yellow), ("r", red)):
            shown = "".join(letter if i in ending else own for i, own in enumerate(state))
            phases += [(shown, duration)] * bool(duration)
    return tuple(phases)


def timed_program(
    stages: dict[str, str],
    phases: Sequence[Phase],
    roads: Mapping[int, float],
    foes: tuple[tuple[int, ...], ...],
    retiming: Retiming,
) -> Program:
    """Work out a program's times.

    Args:
        roads: Its movements for road vehicles, with the metres of queue inside the junction.
    """
    phases, states = retiming.applied(phases, roads), list(stages.values())
    size = len(states[0])
    walkers = tuple(i for i in range(size) if i not in roads)
    changes = Changes(phases, walkers, states, (), foes)
    most, tick = retiming.most_inside(changes.most_lost), retiming.tick or 1.0
    inside = tuple(
        (i, float(min(rounded_up(math.ceil(roads[i] / _QUEUE_SPEED), tick), most)))
        for i in range(size)
        if roads.get(i, 0.0) > _SNEAKERS
    )
    if inside:
        changes = Changes(phases, walkers, states, inside, foes)
    yellow = min(changes.longest_yellow, changes.most_lost) or DEFAULT_CHANGE_SECONDS
    all_red = max(changes.most_lost - yellow, 0.0)
    return Program(stages, yellow, all_red, phases, walkers, inside, foes)
