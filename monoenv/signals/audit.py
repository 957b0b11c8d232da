"""Judge what a signal showed by its own program and its junction's conflict table.

This is the check on the code that builds changes, so it imports none of that code.
"""

import math
from bisect import bisect
from collections.abc import Collection, Iterator, Sequence
from functools import cache
from itertools import accumulate, combinations, groupby, pairwise
from typing import NamedTuple

_Phases = Sequence[tuple[str, float]]
_Table = Sequence[Sequence[int]]
_Empty = Sequence[Sequence[float]]
"""For each movement, the seconds at which no one was there, in order. Without it, all count."""

_GO, _FIRST, _OFF, _YELLOW = "GgOo", "GO", "Oo", "yY"
_STAGE_SECONDS = 5.0  # a briefer phase is part of a change
_MARGIN = 2e-3  # a plan's times are rounded to milliseconds


class _Claim(NamedTuple):
    """A movement's green, or its priority."""

    movement: int
    priority: bool

    def __str__(self) -> str:
        return f"the {'priority' if self.priority else 'green'} of movement {self.movement}"


def _claims(state: str) -> frozenset[_Claim]:
    return frozenset(
        _Claim(i, priority)
        for i, letter in enumerate(state)
        for priority, letters in ((False, _GO), (True, _FIRST))
        if letter in letters
    )


def _runs(phases: _Phases, i: int, letters: str) -> list[tuple[bool, float]]:
    """Return whether a movement showed one of the letters, and for how long, at each change."""
    groups = groupby(phases, lambda phase: phase[0][i] in letters)
    return [(shows, sum(seconds for _, seconds in group)) for shows, group in groups]


def _lasts(phases: _Phases, i: int, letters: str) -> float:
    """Return for how long a movement shows one of the letters, from the first phase on."""
    shows, seconds = _runs(phases, i, letters)[0]
    return seconds * shows


def _reds(phases: _Phases, i: int, empty: _Empty) -> Iterator[float]:
    """Yield the longest that anyone may have waited in each of a movement's reds."""
    start, free = 0.0, empty[i] if empty else ()
    for green, seconds in _runs(phases, i, _GO):
        within = free[bisect(free, start) : bisect(free, end := start + seconds)]
        if not green:
            yield max(b - a for a, b in pairwise([start, *within, end]))
        start = end


class Audit:
    """What an own program keeps. Where it does a thing in several ways, the briefest counts.

    Args:
        foes: For each movement, those whose paths cross or join its own; or nothing, if unknown.
        walkers: The movements that may end with no yellow while the stage goes on.

    Attributes:
        served: The movements to which the program gives green.
    """

    def __init__(self, own: _Phases, foes: _Table = (), walkers: Collection[int] = ()) -> None:
        self._foes, self._walkers, self._size = foes, walkers, len(own)
        self._own = [*own] * 3  # the middle lap has a whole lap on either side
        self._times = [0.0, *accumulate(seconds for _, seconds in self._own)]
        off = [self._switched_off(state) for state, _ in own]
        self._off = [blinks and not all(off) for blinks in off] * 3
        self._lit = [state for k, (state, _) in enumerate(own) if not self._off[k]]
        self._together = set(map(_claims, self._lit))
        self._constant = frozenset.intersection(*self._together)
        self._held = [
            self._constant if self._off[k] else _claims(state)
            for k, (state, _) in enumerate(self._own)
        ]
        self.served = sorted({claim.movement for held in self._together for claim in held})
        self._turns = {
            (i, own[k - 1][0][i], letter)
            for k, (state, _) in enumerate(own)
            for i, letter in enumerate(state)
        }
        self._rivals, self._intergreen = cache(self._are_rivals), cache(self._own_intergreen)
        self._least = cache(self._own_least)

    def _switched_off(self, state: str) -> bool:
        shown = [{own[i] for own, _ in self._own} for i in range(len(state))]
        off = [i for i, letter in enumerate(state) if letter in _OFF and shown[i] - set(_OFF)]
        if self._foes and any(j in self._foes[i] for i, j in combinations(off, 2)):
            return True
        green = any(a in "Gg" and own - set(_GO) for a, own in zip(state, shown, strict=True))
        return bool(off) and not green and all(shown[i] & set("Gg") for i in off)

    def _are_rivals(self, a: _Claim, b: _Claim) -> bool:
        if a.movement == b.movement or any(a in held and b in held for held in self._together):
            return False
        crossing = not self._foes or b.movement in self._foes[a.movement]
        return crossing or not (a.priority or b.priority)

    def _ends(self, claim: _Claim) -> list[int]:
        lap = range(self._size, 2 * self._size)
        return [k for k in lap if claim in self._held[k - 1] - self._held[k]]

    def _has(self, k: int, letters: str) -> bool:
        return bool(set(self._own[k][0]) & set(letters))

    def _all_red(self, k: int) -> bool:
        lit = any(not claim.priority for claim in self._held[k] - self._constant)
        return not (lit or self._off[k] or self._has(k, _YELLOW))

    def _own_intergreen(self, ended: _Claim, started: _Claim) -> float:
        """The program's own wait. If stages run in between, their time is left out of it."""
        direct, joined, times = [], [], self._times
        for end in self._ends(ended):
            onward = range(end, end + self._size)
            start = next(k for k in onward if self._held[k] & {ended, started})
            if ended in self._held[start]:
                continue
            rival = next(k for k in onward if any(self._rivals(ended, c) for c in self._held[k]))
            begun, stage = False, None
            for k in range(end, start):
                changing = self._all_red(k) or self._has(k, _YELLOW + "u")
                stopped = {claim.movement for claim in self._held[k - 1] - self._held[k]}
                begun = begun or changing or k >= rival or not stopped.issubset(self._walkers)
                if self._off[k] or (begun and not changing and self._own[k][1] >= _STAGE_SECONDS):
                    stage = k
                    break
            if stage is None:
                direct.append(times[start] - times[end])
                continue
            cleared, red = min(stage, rival), start
            while self._all_red(red - 1):
                red -= 1
            yellows = [k + 1 for k in range(end, cleared) if self._has(k, _YELLOW)]
            stop = _lasts(self._own[end:], ended.movement, _YELLOW)
            stop = stop or times[max(yellows, default=end)] - times[end]
            joined.append(max(times[cleared] - times[end], stop + times[start] - times[red]))
        return min(direct or joined, default=0.0)

    def _own_least(self, i: int) -> tuple[float, float]:
        """Return a movement's briefest yellow, and its briefest red-yellow."""
        green, lap = _Claim(i, False), range(self._size, 2 * self._size)
        starts = [k for k in lap if green in self._held[k] - self._held[k - 1]]
        yellows = [_lasts(self._own[k:], i, _YELLOW) for k in self._ends(green) if not self._off[k]]
        ready = [_lasts(self._own[k - 1 :: -1], i, "u") for k in starts]
        return min(yellows, default=0.0), min(ready, default=0.0)

    def _letter_faults(self, shown: _Phases, i: int) -> Iterator[tuple[float, str]]:
        (yellow, ready), own = self._least(i), {state[i] for state in self._lit}
        groups = groupby(shown, lambda phase: phase[0][i].replace("Y", "y"))
        runs = [(letter, sum(seconds for _, seconds in group)) for letter, group in groups]
        time, was_green = 0.0, False
        for k, (new, seconds) in enumerate(runs):
            old, lasted = runs[k - 1] if k else (new, 0.0)
            warned = lasted * (old == "u")
            its_own = old == new or any((i, a, new) in self._turns for a in {old, old.upper()})
            if new in _OFF and new not in own:
                yield time, f"movement {i} has no signal"
            elif new == "r" and "s" in own and not own & set("rR"):
                yield time, f"movement {i} may no longer turn on red"
            elif old == "y" and new in _GO and not its_own:
                yield time, f"the yellow of movement {i} returns to green"
            elif old in _FIRST and new in "go" and not its_own:
                yield time, f"movement {i} loses its priority with no yellow"
            elif old in _GO and new not in _GO:
                has = seconds * (new == "y")
                if has < yellow - _MARGIN and (new != "y" or k + 1 < len(runs)):
                    yield time, f"the yellow of movement {i} lasts {has:g} s, and not {yellow:g} s"
            elif new in _GO and old not in _GO and was_green and warned < ready - _MARGIN:
                yield time, f"movement {i} has {warned:g} s of red-yellow, and not {ready:g} s"
            time, was_green = time + seconds, was_green or new in _GO

    def _intergreen_faults(self, shown: _Phases) -> Iterator[tuple[float, str]]:
        """Yield at most one fault for each movement that starts."""
        time, before, ended = 0.0, frozenset[_Claim](), dict[_Claim, float]()
        claims = cache(_claims)
        for state, seconds in shown:
            held, found = claims(state), dict[int, str]()
            ended |= dict.fromkeys(sorted(before - held), time)
            for new in sorted(held - before):
                for other in sorted(other for other in held if self._rivals(new, other)):
                    found.setdefault(new.movement, f"{new} is shown together with {other}")
                for old, since in ended.items():
                    if old not in held and self._rivals(old, new):
                        wait, due = time - since, self._intergreen(old, new)
                        if wait < due - _MARGIN:
                            words = f"{new} starts {wait:g} s after {old} ended, and not {due:g} s"
                            found.setdefault(new.movement, words)
            yield from ((time, fault) for fault in found.values())
            time, before = time + seconds, held

    def faults(
        self, shown: _Phases, min_green: float = 0.0, max_red: float = math.inf, empty: _Empty = ()
    ) -> Iterator[str]:
        """Yield each rule that was broken: first by the changes, in the order of time."""
        found = list(self._intergreen_faults(shown))
        for i in range(len(self._own[0][0])):
            found += self._letter_faults(shown, i)
        for time, fault in sorted(found, key=lambda fault: fault[0]):
            yield f"at {time:g} s, {fault}"
        for i in self.served:
            runs = _runs(shown, i, _GO)
            for k, (green, seconds) in enumerate(runs, 1):
                if green and seconds < min_green - _MARGIN and k < len(runs):
                    yield f"movement {i} was green for only {seconds:g} s"
            for seconds in _reds(shown, i, empty):
                if seconds > max_red + _MARGIN:
                    yield f"movement {i} was red for {seconds:g} s, past the limit of {max_red:g} s"

    def longest_red(self, shown: _Phases, empty: _Empty = ()) -> float:
        """Return the most seconds for which a movement that the program serves was not green."""
        return max((red for i in self.served for red in _reds(shown, i, empty)), default=0.0)


def count_changes(shown: _Phases) -> int:
    """Return how often a green or a priority started after another had ended."""
    changes, ended, before = 0, False, frozenset[_Claim]()
    for state, _ in shown:
        held = _claims(state)
        ended = ended or bool(before - held)
        if ended and held - before:
            changes, ended = changes + 1, False
        before = held
    return changes
