"""How to change between any two stages, so that every intergreen and every yellow is kept."""

import math
from collections.abc import Collection, Iterable, Sequence
from functools import cached_property
from itertools import pairwise, permutations
from typing import NamedTuple

from monoenv.signals.intergreens import Intergreens, Right, movement, rights
from monoenv.signals.states import GREEN, PRIORITY, TURN_ON_RED, YELLOW, Foes, Phase, greens

Event = tuple[float, int, str]
"""From this second on, this movement shows this letter."""


class Change(NamedTuple):
    """A change, in seconds before its end, when the road traffic of the next stage gets green.

    Attributes:
        ends: When each green ends.
        starts: When each right starts. Only walkers may start early.
        lost: For how long it stops road traffic.
        length: When it begins.
        after: The state that it leads to.
        late: How long after its end the last green starts. That is an arrow which goes on by
            giving way, and needs a red between its yellow and that green.
    """

    ends: dict[int, float]
    starts: dict[Right, float]
    lost: float
    length: float
    after: str
    late: float = 0.0


class Changes:
    """The changes of one program.

    Turns that give way wait inside the junction. Where the own program always lets them out with
    an arrow, a change that skips the arrow gives them the time to leave. Otherwise they would
    stand in the way of the cross traffic, and could lock the junction.

    Args:
        inside: Movements, each with the seconds in which its queue inside the junction can leave.
    """

    def __init__(
        self,
        phases: Sequence[Phase],
        walkers: Collection[int],
        stages: Sequence[str],
        inside: Iterable[tuple[int, float]] = (),
        foes: Foes = (),
    ) -> None:
        states = [state for state, _ in phases]
        self._emptying = {
            i: seconds
            for i, seconds in inside
            if all(new[i] in GREEN for old, new in pairwise([*states, states[0]]) if old[i] == "g")
        }
        self._walkers, self._stages = frozenset(walkers), stages
        self._times = Intergreens(phases, stages, self._walkers, foes)

    def between(self, before: str, after: str) -> Change:
        times, old, new = self._times, rights(before), rights(after)
        again = [
            i
            for i in greens(before) & greens(after)
            if not times.runs_on(i, before[i], after[i], new - old)
        ]
        kept = (old & new).difference(again, (~i for i in again))
        starts = {right: times.lead[movement(right)] for right in new - kept}
        starts |= {right: 0.0 for right in starts if movement(right) in old}
        emptying = [self._emptying.get(i, 0.0) for i in greens(before) - new if before[i] == "g"]
        needs: dict[int, float] = {}
        for right in old - kept:
            waits = ((lead, times.wait(right, other)) for other, lead in starts.items())
            i = movement(right)
            needs[i] = max(
                needs.get(i, 0.0),
                times.clearance[right],
                *(lead + wait for lead, wait in waits if wait is not None),
                # The traffic that the turns give way to must end as early.
                *([] if i in kept else [times.yellow[i], *emptying]),
            )
        leads = [lead + times.red_yellow[right] for right, lead in starts.items()]
        lost = max([0.0, *leads, *(end for i, end in needs.items() if i not in self._walkers)])
        ends = {i: end for i, end in needs.items() if i not in kept}
        late = max([0.0, *(times.restart(i, after[i]) - ends[i] for i in again)])
        return Change(ends, starts, lost, max([lost, *needs.values()]), after, late)

    def _stopped(self, i: int, *letters: str) -> str:
        """Return what a movement shows while it waits, between states with these letters."""
        return TURN_ON_RED if self._times.turns_on_red(i, "".join(letters)) else "r"

    def _ending(self, i: int, time: float, then: str) -> list[Event]:
        return [(time, i, "y"), (time + self._times.yellow[i], i, then)]

    def events(self, before: str, after: str, start: float, spare: float) -> list[Event]:
        """Return what happens in a change that stops road traffic at `start`. A later event wins.

        Args:
            spare: The least seconds from `start` until the change is over.
        """
        change, times, events = self.between(before, after), self._times, []
        over = start + max(change.lost, spare)
        for i, (old, new) in enumerate(zip(before, after, strict=True)):
            if old == new:
                continue
            due, stopped = over - change.starts.get(i, 0.0), self._stopped(i, old, new)
            if i in change.ends:
                ended = start + change.lost - change.ends[i]
                events += self._ending(i, ended, stopped)
                due = max(due, ended + times.restart(i, new)) if new in GREEN else due
            elif old == TURN_ON_RED != stopped:
                events.append((start, i, stopped))
            elif old in PRIORITY and new not in PRIORITY:
                due = start + change.lost - change.length
            if i in change.starts:
                events.append((due - times.red_yellow[i], i, "u"))
            events.append((due, i, new))
        return events

    @cached_property
    def common(self) -> str:
        """The weakest letter that each movement has in any stage."""
        return "".join(
            min(letters, key="goGO".index)
            if set(letters) <= set(GREEN)
            else self._stopped(i, *letters)
            for i, letters in enumerate(zip(*self._stages, strict=True))
        )

    def waiting(self, state: str) -> str:
        """Return what follows a state while the next stage is not known."""

        def letter(i: int, old: str, new: str) -> str:
            gains = old not in GREEN or (new in PRIORITY and old not in PRIORITY)
            stays = new in GREEN and not gains and self._times.runs_on(i, old, new, None)
            return new if stays else self._stopped(i, old, new)

        return "".join(map(letter, range(len(state)), state, self.common))

    def clearing(self, state: str, start: float) -> list[Event]:
        """Return how a state turns into `waiting`. All its greens end at once."""
        events = []
        for i, (old, new) in enumerate(zip(state, self.waiting(state), strict=True)):
            ends = old in GREEN + YELLOW and new not in GREEN
            events += self._ending(i, start, new) if ends else [(start, i, new)]
        return events

    def after_end(self, ended: Right, change: Change) -> float:
        """Return how long after a right has ended a change may be over, at the earliest."""
        waits = [(lead, self._times.wait(ended, right)) for right, lead in change.starts.items()]
        if ended >= 0 and ended in change.starts:
            waits.append((change.starts[ended], self._times.restart(ended, change.after[ended])))
        return max((lead + wait for lead, wait in waits if wait is not None), default=-math.inf)

    @cached_property
    def _all(self) -> list[Change]:
        return [self.between(*pair) for pair in permutations(self._stages, 2)]

    @property
    def longest_yellow(self) -> float:
        return max(self._times.yellow.values(), default=0.0)

    @property
    def most_lost(self) -> float:
        return max((change.lost for change in self._all), default=0.0)

    @property
    def most_early(self) -> float:
        """The most by which a change begins before it stops road traffic."""
        return max((change.length - change.lost for change in self._all), default=0.0)

    def overrun(self, cleared: float, movement: int | None = None) -> float:
        """Return the most seconds from when a stage is asked for until all its greens are shown.

        Args:
            cleared: For how long the signal has been `waiting` by then, if at all.
            movement: If given, only the stages that give it green count.
        """
        stages = [s for s in self._stages if movement is None or s[movement] in GREEN]
        times = [own.length + own.late - cleared for own in self._all if own.after in stages]
        for before in self._stages if cleared else ():
            waiting = self.waiting(before)
            for after in stages:
                change = self.between(waiting, after)
                ended = rights(before) - rights(waiting)
                over = max([change.length, *(self.after_end(r, change) - cleared for r in ended)])
                times.append(over + change.late)
        return max([0.0, *times])
