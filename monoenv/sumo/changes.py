"""How to change between any two stages, with all the time that the own program allows for it.

The own program changes only between neighbours. So its times are read light by light: how long
each is yellow, how long after its green each light that conflicts with it may start, and how long
those are all red before its own green. Two lights conflict unless the program shows them green
together.
"""

import math
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from itertools import pairwise, permutations
from typing import NamedTuple

from monoenv.city.city import DEFAULT_CHANGE_SECONDS

GREEN = "GgOo"
"""The lights that let traffic go: green and off, each with and without priority."""
YELLOW = "yY"
CHANGING = YELLOW + "u"
SHORTEST_STAGE = 5.0
"""A phase of fewer seconds does not end the change that it follows."""

Phase = tuple[str, float]
"""SUMO's string of lights, and for how many seconds it is shown."""
Event = tuple[float, int, str]
"""From this second on, this light shows this."""


def greens(state: str) -> frozenset[int]:
    return frozenset(i for i, light in enumerate(state) if light in GREEN)


def friends_in(phases: Sequence[Phase]) -> dict[int, frozenset[int]]:
    """Return, for each light, those that are ever green together with it."""
    friends: dict[int, frozenset[int]] = defaultdict(frozenset)
    for lit in {greens(state) for state, _ in phases}:
        for i in lit:
            friends[i] |= lit
    return friends


class Ending(NamedTuple):
    """What follows the end of one green in a program, in seconds from then.

    Attributes:
        starts: When each light that conflicts with it starts, within this change.
        over: When the change is over.
    """

    light: int
    yellow: float
    starts: dict[int, float]
    over: float

    @property
    def clearance(self) -> float:
        return min(self.starts.values(), default=self.over)


def _kinds(
    phases: Sequence[Phase], stages: Collection[frozenset[int]]
) -> tuple[list[bool], list[bool]]:
    """Return whether each phase is plainly part of a change, and whether it is steady."""
    lit, size = [greens(state) for state, _ in phases], len(phases)
    always = frozenset.intersection(*lit)
    changing = [lit[k] == always or bool(set(phases[k][0]) & set(CHANGING)) for k in range(size)]
    steady = [
        not changing[k] and phases[k][1] >= SHORTEST_STAGE and (not stages or lit[k] in stages)
        for k in range(size)
    ]
    return changing, steady


def all_reds(
    phases: Sequence[Phase], stages: Collection[frozenset[int]] = ()
) -> Iterator[tuple[int, float]]:
    """Yield each light whose green starts, with the seconds of all-red just before."""
    lit, friends = [greens(state) for state, _ in phases], friends_in(phases)
    changing = _kinds(phases, stages)[0]
    for first in range(len(phases)):
        back = [first - k for k in range(1, len(phases))]
        for j in sorted(lit[first] - lit[first - 1]):
            empty = [
                changing[k]
                and (lit[k] not in stages or "u" in phases[k][0])
                and j not in lit[k]
                and lit[k] <= friends[j]
                and not set(phases[k][0]) & set(YELLOW)
                for k in back
            ]
            yield j, _while([phases[k] for k in back], empty)


def endings(phases: Sequence[Phase], stages: Collection[frozenset[int]] = ()) -> Iterator[Ending]:
    """Yield each end of a green. A change is over at a steady phase; if `stages` are given, at one.

    Walkers have no yellow. They clear while others still drive, so their change lasts through the
    next yellow, unless something that conflicts with them has started.
    """
    lit, friends, size = [greens(state) for state, _ in phases], friends_in(phases), len(phases)
    always = frozenset.intersection(*lit)
    changing, steady = _kinds(phases, stages)
    for first in range(size):
        for i in sorted(lit[first - 1] - lit[first]):
            time, yellow, begun = 0.0, 0.0, False
            starts: dict[int, float] = {}
            for k in (k % size for k in range(first, first + size)):
                starts = dict.fromkeys(lit[k] - friends[i], time) | starts
                begun = begun or changing[k] or bool(starts)
                resting = lit[k] == always and lit[k] in stages and phases[k][0][i] not in YELLOW
                if i in lit[k] or resting or (begun and steady[k]):
                    break
                yellow += phases[k][1] * (phases[k][0][i] in YELLOW and yellow == time)
                time += phases[k][1]
            yield Ending(i, yellow, starts, time)


class Change(NamedTuple):
    """A change, in seconds before its end, when the road lights of the next stage turn green.

    Attributes:
        ends: When each green ends.
        starts: When each green starts. Only walkers may start early.
        lost: For how long it stops road traffic.
        length: When it begins.
    """

    ends: dict[int, float]
    starts: dict[int, float]
    lost: float
    length: float


class Changes:
    """The changes of one program.

    Turns that give way wait inside the junction. Where the own program always lets them out with
    an arrow, a change that skips the arrow gives them the time to leave. Otherwise they would
    stand in the way of the cross traffic, and could lock the junction.

    Args:
        inside: Lights, each with the seconds in which its queue inside the junction can leave.

    Attributes:
        yellow: The seconds of each light after its green.
        red_yellow: The seconds of each light before its green.
    """

    def __init__(
        self,
        phases: Sequence[Phase],
        walkers: Collection[int],
        stages: Sequence[str],
        inside: Iterable[tuple[int, float]] = (),
    ) -> None:
        states = [state for state, _ in phases]
        self._emptying = {
            i: seconds
            for i, seconds in inside
            if all(new[i] in GREEN for old, new in pairwise([*states, states[0]]) if old[i] == "g")
        }
        self._walkers, self._stages = frozenset(walkers), stages
        self._friends = friends_in(phases)
        self.yellow: dict[int, float] = defaultdict(float)
        self._clearance: dict[int, float] = defaultdict(float)
        self._between: dict[tuple[int, int], float] = {}
        staged = set(map(greens, stages))
        for end in endings(phases, staged):
            i, yellow = end.light, end.yellow
            if not yellow and i not in self._walkers:  # no driver can stop at once
                yellow = DEFAULT_CHANGE_SECONDS
            self.yellow[i] = max(self.yellow[i], yellow)
            self._clearance[i] = max(self._clearance[i], end.clearance, yellow)
            for j, time in end.starts.items():
                self._between[i, j] = max(self._between.get((i, j), 0.0), time)
        self._all_red: dict[int, float] = defaultdict(float)
        for j, seconds in all_reds(phases, staged):
            self._all_red[j] = max(self._all_red[j], seconds)
        self.red_yellow: dict[int, float] = defaultdict(float)
        self._lead: dict[int, float] = defaultdict(float)
        for k, (state, _) in enumerate(phases):
            earlier = [phases[k - back] for back in range(1, len(phases))]
            later = [*phases[k:], *phases[:k]]
            for j in greens(state) - greens(phases[k - 1][0]):
                ready = _while(earlier, [s[j] == "u" for s, _ in earlier])
                self.red_yellow[j] = max(self.red_yellow[j], ready)
                if j in self._walkers:
                    lead = _while(
                        later, [s[j] in GREEN and greens(s) not in staged for s, _ in later]
                    )
                    self._lead[j] = max(self._lead[j], lead)

    def _gap(self, i: int, j: int) -> float:
        """The seconds from the end of one green to the start of another that conflicts with it."""
        emptied = self.yellow[i] + self._all_red[j]
        return max(self._between.get((i, j), 0.0), self._clearance[i], emptied)

    def between(self, before: str, after: str) -> Change:
        old, new = greens(before), greens(after)
        starts = {j: self._lead[j] for j in new - old}
        emptying = [self._emptying.get(i, 0.0) for i in old - new if before[i] == "g"]
        ends = {
            i: max(
                [
                    *emptying,  # the traffic that they give way to must end as early
                    self._clearance[i],
                    *(
                        start + self._gap(i, j)
                        for j, start in starts.items()
                        if j not in self._friends[i]
                    ),
                ]
            )
            for i in old - new
        }
        leads = [start + self.red_yellow[j] for j, start in starts.items()]
        lost = max([0.0, *leads, *(end for i, end in ends.items() if i not in self._walkers)])
        return Change(ends, starts, lost, max([lost, *ends.values()]))

    def events(self, before: str, after: str, start: float, spare: float) -> list[Event]:
        """Return what happens in a change that stops road traffic at `start`. A later event wins.

        A light that is green on both sides stays so. It loses priority at once, and gains it last.

        Args:
            spare: The least seconds from `start` until the change is over.
        """
        change, kept = self.between(before, after), greens(before) & greens(after)
        events = [(start, i, after[i]) for i in kept if after[i].islower()]
        events += [(start, i, "r") for i, old in enumerate(before) if old not in GREEN + after[i]]
        for i, end in change.ends.items():
            time = start + change.lost - end
            events += [(time, i, "y"), (time + self.yellow[i], i, "r")]
        over = start + max(change.lost, spare)
        for j, lead in change.starts.items():
            events += [(over - lead - self.red_yellow[j], j, "u"), (over - lead, j, after[j])]
        return events + [(over, i, light) for i, light in enumerate(after)]

    def earliest(self, starting: Iterable[int], ended: Mapping[int, float]) -> float:
        """Return when a change that starts these lights may be over, given when others `ended`."""
        times = [-math.inf]
        for j in starting:
            foes = (
                time + self._gap(i, j) for i, time in ended.items() if i not in self._friends[j]
            )
            again = ended.get(j, -math.inf) + self.yellow[j] + self.red_yellow[j]
            times.append(max([again, *foes]) + self._lead[j])
        return max(times)

    @cached_property
    def common(self) -> str:
        """The lights that are green in every stage."""
        return "".join(
            min(lights, key="goGO".index) if set(lights) <= set(GREEN) else "r"
            for lights in zip(*self._stages, strict=True)
        )

    @cached_property
    def _all(self) -> list[Change]:
        return [self.between(*pair) for pair in permutations(self._stages, 2)]

    @property
    def longest_yellow(self) -> float:
        return max(self.yellow.values(), default=0.0)

    @property
    def most_lost(self) -> float:
        return max((change.lost for change in self._all), default=0.0)

    @property
    def most_early(self) -> float:
        """The most by which a change begins before it stops road traffic."""
        return max((change.length - change.lost for change in self._all), default=0.0)


def _while(phases: Sequence[Phase], holds: Sequence[bool]) -> float:
    """Return the seconds of the first phases, up to the first of which something does not hold."""
    return sum(duration for _, duration in phases[: [*holds, False].index(False)])
