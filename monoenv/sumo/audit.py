"""Check a plan, written or shown, against the own programs. It knows nothing of its making."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from itertools import chain
from xml.etree import ElementTree

from monoenv.sumo.changes import GREEN, YELLOW, Phase, all_reds, endings, friends_in, greens
from monoenv.sumo.record import spells

_MARGIN = 2e-3  # a plan's times are rounded to milliseconds


def _played(logic: ElementTree.Element) -> Iterator[Phase]:
    """Yield a static program's phases as SUMO runs them, until its loop has come round twice."""
    k = 0
    for _ in range(3 * len(logic)):
        yield logic[k].attrib["state"], float(logic[k].attrib["duration"])
        k = int(logic[k].get("next", (k + 1) % len(logic)))


def _faults(plan: Iterator[Phase], own: Sequence[Phase]) -> Iterator[str]:
    friends = friends_in(own)
    ends = defaultdict(list)
    for end in endings(own):
        ends[end.light].append(end)

    all_red: dict[int, float] = {}
    for j, seconds in all_reds(own):
        all_red[j] = min(all_red.get(j, seconds), seconds)

    def gap(i: int, j: int) -> float:
        direct = [end.starts[j] for end in ends[i] if j in end.starts]
        other = [max(end.clearance, end.yellow + all_red.get(j, 0.0)) for end in ends[i]]
        return min(direct or other, default=0.0)

    time, before = 0.0, ""
    ended: dict[int, float] = {}
    for state, duration in plan:
        lit, was = greens(state), greens(before)
        ended |= dict.fromkeys(was - lit, time)
        for j in sorted(lit - was):
            if strangers := lit - friends[j]:
                yield f"at {time:g} s, the lights {j} and {min(strangers)} are green together"
            for i, since in ended.items():
                if i not in friends[j] and time - since < gap(i, j) - _MARGIN:
                    yield (
                        f"at {time:g} s, light {j} starts {time - since:g} s after light {i} "
                        f"ended, and not {gap(i, j):g} s"
                    )
        for i, since in ended.items():
            least = min((end.yellow for end in ends[i]), default=0.0)
            if state[i] not in YELLOW + GREEN and time - since < least - _MARGIN:
                yield f"at {time:g} s, the yellow of light {i} has lasted under {least:g} s"
        time, before = time + duration, state


def _long_reds(
    plan: Iterator[Phase], own: Sequence[Phase], limit: float, start: float
) -> Iterator[str]:
    """Waits count from the second `start`. A light that the loop never serves waits for ever."""
    phases, time = list(plan), 0.0
    served = sorted(friends_in(own))
    since = dict.fromkeys(served, start)
    for state, duration in phases:
        time += duration
        for i in served:
            if state[i] in GREEN:
                since[i] = max(time, start)
            elif time - since[i] > limit + _MARGIN:
                yield f"at {time:g} s, light {i} has been red for more than {limit:g} s"
    last_lap = phases[-len(phases) // 3 :]
    for i in served:
        if all(state[i] not in GREEN for state, _ in last_lap):
            yield f"light {i} is never green"


def shown_faults(
    shown: Sequence[Phase], own: Sequence[Phase], min_green: float, max_red: float
) -> Iterator[str]:
    """Yield each rule that a junction broke, from SUMO's record of what it showed."""
    yield from _faults(iter(shown), own)
    for i in sorted(friends_in(own)):
        found = list(spells(shown, i))
        for k, (green, seconds) in enumerate(found, 1):
            if green and seconds < min_green - _MARGIN and k < len(found):
                yield f"light {i} was green for only {seconds:g} s"
            elif not green and seconds > max_red + _MARGIN:
                yield f"light {i} was red for {seconds:g} s"


def faults(
    xml: str,
    own: Mapping[str, Sequence[Phase]],
    max_red: Mapping[str, float] | None = None,
    begin: float = -math.inf,
) -> Iterator[str]:
    """Yield each shortened change, new pair of greens, and red past a junction's limit.

    Args:
        max_red: In seconds, for the junctions that have a limit.
        begin: SUMO's second from which red time counts; by default, from each program's start.
    """
    for logic in ElementTree.fromstring(xml):
        if phases := own.get(name := logic.attrib["id"]):
            found = _faults(_played(logic), phases)
            if max_red and name in max_red:
                start = max(begin - float(logic.get("offset", 0)), 0.0)
                found = chain(found, _long_reds(_played(logic), phases, max_red[name], start))
            yield from (f"junction {name!r}: {fault}" for fault in found)
