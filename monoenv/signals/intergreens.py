"""The intergreens of a signal's own program: how long after one right of way another may start.

A movement has two rights, to go and to go first, so an arrow that turns to giving way ends one. Two
rights are *apart* if the program never shows them together. The program changes only between
neighbouring stages. For other pairs of rights, the time that it gives the first to stop is joined
to the all-red that it puts before the second.
"""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Sequence
from itertools import takewhile

from monoenv.signals.stages import SHORTEST_STAGE, blinking
from monoenv.signals.states import (
    CHANGING,
    GREEN,
    PRIORITY,
    TURN_ON_RED,
    YELLOW,
    Foes,
    Phase,
    greens,
)

DEFAULT_CHANGE_SECONDS = 3.0
"""The yellow of a signal whose program has none."""
_SHORTEST_RED = 1.0  # seconds between a yellow and the same movement's next green

Right = int
"""Movement i's right to go is i, and its priority is ~i."""


def rights(state: str) -> frozenset[Right]:
    return greens(state) | {~i for i, letter in enumerate(state) if letter in PRIORITY}


def movement(right: Right) -> int:
    return max(right, ~right)


def _raise(table: dict[int, float], key: int, seconds: float) -> None:
    table[key] = max(table.get(key, 0.0), seconds)


class Intergreens:
    """Where the program does a thing in several ways, each time here is the longest of them.

    Attributes:
        yellow: The seconds of each movement after its green.
        red_yellow: The seconds of each movement before its green.
        lead: The head start of walkers.
        clearance: The seconds from the end of each right until one that is apart from it starts,
            or else until the change is over.
    """

    def __init__(
        self, phases: Sequence[Phase], stages: Iterable[str], walkers: Collection[int], foes: Foes
    ) -> None:
        self._states, self._seconds = [s for s, _ in phases], [t for _, t in phases]
        self._walkers = frozenset(walkers)
        self._foes, self._stages = list(map(frozenset, foes)), set(map(greens, stages))
        self._off = blinking(self._states, foes)
        shown = [rights(s) for s, off in zip(self._states, self._off, strict=True) if not off]
        self._always = always = frozenset.intersection(*shown)
        self._held = [always if self._off[k] else rights(s) for k, s in enumerate(self._states)]
        self._together: dict[Right, frozenset[Right]] = defaultdict(frozenset)
        for held in set(shown):
            for right in held:
                self._together[right] |= held
        self._turns = {
            (i, old, new)
            for k, state in enumerate(self._states)
            for i, (old, new) in enumerate(zip(self._states[k - 1], state, strict=True))
        }
        self.yellow, self.red_yellow, self.lead, self.clearance, self._stop, self._all_red = (
            defaultdict[int, float](float) for _ in range(6)
        )
        self._waits: dict[Right, dict[Right, float]] = {}
        self._unwarned: dict[int, set[Right]] = defaultdict(set)
        self._paused: set[int] = set()
        for k, held in enumerate(self._held):
            for right in self._held[k - 1] - held:
                self._read_end(k, right)
            for right in held - self._held[k - 1]:
                self._read_start(k, right)
            self._read_pauses(k)

    def _from(self, first: int, way: int = 1) -> Iterator[int]:
        size = len(self._states)
        return ((first + way * k) % size for k in range(size))

    def _go(self, k: int) -> frozenset[int]:
        return frozenset(right for right in self._held[k] if right >= 0)

    def _shows(self, k: int, letters: str) -> bool:
        return any(letter in self._states[k] for letter in letters)

    def _empty(self, k: int) -> bool:
        return not self._off[k] and self._go(k) <= self._always

    def _changing(self, k: int) -> bool:
        return self._empty(k) or self._shows(k, CHANGING)

    def _steady(self, k: int) -> bool:
        lasts = self._seconds[k] >= SHORTEST_STAGE and self._go(k) in self._stages
        return lasts and not self._changing(k)

    def _read_end(self, first: int, right: Right) -> None:
        """Follow the change in which a right ends.

        Walkers have no yellow. They clear while others still drive, so their change lasts through
        the next end of a green for cars, unless a right that is apart from theirs has started.
        """
        i, time, yellow, stop = movement(right), 0.0, 0.0, 0.0
        begun = demoted = self._states[first][i] in GREEN and not self._off[first]
        starts: dict[Right, float] = {}
        cleared = None
        for k in self._from(first):
            state = self._states[k]
            started = self._held[k] - self._held[k - 1]
            starts = dict.fromkeys(started, time) | starts
            if cleared is None and any(self.apart(right, other) for other in started):
                cleared = time
            cars_stop = not self._go(k - 1) - self._go(k) <= self._walkers
            begun = begun or cars_stop or self._changing(k) or cleared is not None
            resting = self._empty(k) and self._go(k) in self._stages and state[i] not in YELLOW
            if right in self._held[k] or resting or self._off[k] or (begun and self._steady(k)):
                break
            yellow += self._seconds[k] * (state[i] in YELLOW and yellow == time)
            time += self._seconds[k]
            stop = time if cleared is None and self._shows(k, YELLOW) else stop
        stop = yellow or stop
        if demoted:
            self._unwarned[i].update(starts)
        elif not yellow and i not in self._walkers:  # no driver can stop at once
            yellow = DEFAULT_CHANGE_SECONDS
        _raise(self.yellow, i, yellow)
        _raise(self._stop, right, max(stop, yellow))
        _raise(self.clearance, right, max(time if cleared is None else cleared, yellow))
        for other, wait in starts.items():
            _raise(self._waits.setdefault(right, {}), other, wait)

    def _read_start(self, first: int, right: Right) -> None:
        def all_red(k: int) -> bool:
            part = self._go(k) not in self._stages or self._shows(k, "u")
            free = right not in self._held[k] and self._go(k) <= self._together[right]
            return self._changing(k) and part and free and not self._shows(k, YELLOW)

        def ready(k: int) -> bool:
            return right >= 0 and self._states[k][right] == "u"

        def ahead(k: int) -> bool:
            return right in self._walkers & self._held[k] and self._go(k) not in self._stages

        for table, holds, phases in (
            (self._all_red, all_red, self._from(first - 1, -1)),
            (self.red_yellow, ready, self._from(first - 1, -1)),
            (self.lead, ahead, self._from(first)),
        ):
            _raise(table, right, sum(self._seconds[k] for k in takewhile(holds, phases)))

    def _read_pauses(self, k: int) -> None:
        """Note each turn on red that the program stops for a change, and not for a stage."""
        before, after = (
            self._states[next(filter(self._steady, self._from(k, way)), k)] for way in (-1, 1)
        )
        for i, letter in enumerate(self._states[k]):
            ends = before[i] + after[i]
            if letter in "rR" and TURN_ON_RED in ends and not ends.strip(GREEN + TURN_ON_RED):
                self._paused.add(i)

    def _crosses(self, one: Right, other: Right) -> bool:
        return movement(other) in self._foes[movement(one)]

    def apart(self, one: Right, other: Right) -> bool:
        """Whether two rights must never be held at once.

        Greens that the program keeps apart stay so even if the junction's table calls them no foes:
        they may share a narrow street beyond it.
        """
        if other in self._together[one] or movement(one) == movement(other):
            return False
        return min(one, other) >= 0 or not self._foes or self._crosses(one, other)

    def wait(self, ended: Right, starting: Right) -> float | None:
        """Return the seconds from one right's end to another's start, if they conflict."""
        if not (self.apart(ended, starting) or (self._foes and self._crosses(ended, starting))):
            return None
        joined = self._stop[ended] + self._all_red[starting]
        own = self._waits.get(ended, {}).get(starting, 0.0)
        return max(own, self.clearance[ended], joined)

    def restart(self, i: int, green: str) -> float:
        """Return the seconds from the end of a movement's green until it shows this one."""
        at_once = any((i, old, green) in self._turns for old in YELLOW)
        red = 0.0 if at_once or not self.yellow[i] else _SHORTEST_RED
        return self.yellow[i] + max(red, self.red_yellow[i])

    def runs_on(self, i: int, old: str, new: str, starting: Iterable[Right] | None) -> bool:
        """Whether a green may turn into another with no yellow between them.

        It may gain priority. All else it does only as the own program does.

        Args:
            starting: The rights that start in the same change, or None if they are not known yet.
        """
        if old == new or old + new == "gG":
            return True
        if (i, old, new) not in self._turns:
            return False
        if new in PRIORITY or not any((i, old, y) in self._turns for y in YELLOW):
            return True
        return starting is not None and all(
            right in self._unwarned[i] for right in starting if self.apart(~i, right)
        )

    def turns_on_red(self, i: int, letters: str) -> bool:
        """Whether a movement may turn on red while it waits between states with these letters."""
        own = {state[i] for state in self._states}
        if own.isdisjoint("rR"):
            return TURN_ON_RED in own
        free = TURN_ON_RED in letters and not letters.strip(GREEN + YELLOW + TURN_ON_RED)
        return free and i not in self._paused
