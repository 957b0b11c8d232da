"""The traffic lights of generated towns: their lane groups, phases and timing."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from random import Random
from typing import NamedTuple, TypeVar

from monoenv.systems import Junction

LEFT, STRAIGHT, RIGHT = -1, 0, 1
"""What a turn adds to a heading. Headings count clockwise from north, from 0 to 3."""

_Item = TypeVar("_Item")
_GROUPINGS = (
    ((LEFT, STRAIGHT, RIGHT),),
    ((LEFT,), (STRAIGHT, RIGHT)),
    ((LEFT,), (STRAIGHT,), (RIGHT,)),
)
# A phase lets these headings go straight, and gives these an arrow to the left.
_ACROSS = [("02", ""), ("13", "")]
_ARROWS = [("", "02"), ("", "13")]
_EACH = [(heading, heading) for heading in "0123"]
_PROGRAMS = (_ACROSS, _ACROSS + _ARROWS, _ACROSS + _EACH[:1], _EACH, _ACROSS + _ARROWS + _EACH)


def pick(rng: Random, items: Sequence[_Item]) -> _Item:
    """Of a generator's methods, only `random` gives the same numbers in every Python."""
    return items[int(rng.random() * len(items))]


def between(rng: Random, low: float, high: float) -> float:
    return low + (high - low) * rng.random()


class LaneGroup(NamedTuple):
    """The turns of one approach that share a queue."""

    link: str
    heading: int
    turns: tuple[int, ...]


@dataclass(frozen=True)
class TownRules:
    """A town's signal rules, in seconds. A `plain` town has two phases, and one queue a road."""

    step: float
    change: float
    min_green: float
    max_red: float | None
    plain: bool = False


def draw_timing(rng: Random) -> TownRules:
    if rng.random() < 0.3:  # as in the paper: a change is free, and any red is allowed
        return TownRules(pick(rng, (20, 30)), 0, 0, None, plain=rng.random() < 0.7)
    return TownRules(
        step=pick(rng, (5, 10, 10, 10, 15, 15, 15, 20)),
        change=pick(rng, (2, 3, 3, 4, 5, 5, 6, 8, 10, 12)),
        min_green=pick(rng, (5, 5, 5, 10)),
        max_red=pick(rng, (None, 90, 120, 120, 120, 180)),
    )


def draw_signal(
    rng: Random, name: str, headings: Sequence[int], timing: TownRules
) -> tuple[Junction, list[LaneGroup]]:
    """Return a light for traffic that arrives with these headings, and its queues."""
    program = _ACROSS if timing.plain else pick(rng, _PROGRAMS)
    permitted = program is _ACROSS or len(program) == 3 or rng.random() < 0.5
    free_right = rng.random() < 0.3
    groupings = _GROUPINGS[:1] if timing.plain else _GROUPINGS[0 if permitted else 1 :]
    groups = [
        LaneGroup(f"{name}_{'NESW'[heading]}{k}", heading, turns)
        for heading in headings
        for k, turns in enumerate(pick(rng, groupings))
    ]
    phases: dict[str, tuple[str, ...]] = {}
    giving_way: dict[str, dict[str, float]] = {}
    for ahead, arrows in program:
        shares = {}
        for link, heading, turns in groups:
            goes, left = str(heading) in ahead, turns == (LEFT,)
            if (str(heading) in arrows if left else goes) or (turns == (RIGHT,) and free_right):
                shares[link] = 1.0
            elif goes and permitted:
                shares[link] = round(between(rng, 0.2, 0.6), 2)
        if shares and tuple(shares) not in phases.values():
            phases[phase := str(len(phases))] = tuple(shares)
            giving_way[phase] = {link: share for link, share in shares.items() if share < 1}
    clearance, lost = divmod(timing.change, timing.step)
    least = max(math.ceil((timing.min_green + lost) / timing.step), 1)
    turn = min(len(phases), 4) * (least + int(clearance))
    limit = timing.max_red and max(int(timing.max_red // timing.step), turn + 1)
    lost_time = round(lost / timing.step, 3)
    light = Junction(name, phases, least, int(clearance), lost_time, limit or None, {}, giving_way)
    return light, groups


def green_share(light: Junction, needs: Mapping[str, float], timing: TownRules) -> float:
    """Estimate the share of a 90 s cycle's green time that links with these flow ratios take."""
    rates = [
        {link: light.giving_way.get(phase, {}).get(link, 1.0) for link in links}
        for phase, links in light.phases.items()
    ]
    left = {link: needs[link] for rate in rates for link in rate}
    total, used = 0.0, set()
    while left[worst := max(left, key=left.__getitem__)] > 1e-12:
        best = max(
            range(len(rates)),
            key=lambda k: (rates[k].get(worst, 0), sum(left[link] for link in rates[k])),
        )
        time = left[worst] / rates[best][worst]
        for link, rate in rates[best].items():
            left[link] = max(left[link] - time * rate, 0)
        total += time
        used.add(best)
    return total / max(1 - len(used) * timing.change / 90, 0.4)
