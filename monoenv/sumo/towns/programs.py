"""A town's signals: their stages, and the fixed programs that roughly follow the demand."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from random import Random

from monoenv.scenario.town_signals import between, pick
from monoenv.sumo.towns.layout import (
    EAST,
    LEFT,
    NORTH,
    RIGHT,
    SOUTH,
    STRAIGHT,
    U_TURN,
    WEST,
    Node,
    chance,
    turned,
)
from monoenv.sumo.towns.network import Edge, Turn

_LANE_FLOW = 1700.0  # vehicles an hour of green
_WORTH = {"G": 1.0, "g": 0.4, "s": 0.1, "r": 0.0}  # of a second of each light, roughly
_MIN_GREEN, _WALK, _WALKERS_CLEAR = 6, 7, 4
_MOST_STAGES = 6


@dataclass(frozen=True)
class Stage:
    """The light of each turn, and the arms that walkers may cross."""

    lights: Mapping[Turn, str]
    crossings: tuple[int, ...] = ()


@dataclass(frozen=True)
class Signal:
    """Its times are in seconds. `crossings` are the arms that have one."""

    id: str
    turns: Sequence[Turn]
    crossings: tuple[int, ...]
    stages: Sequence[Stage]
    yellow: int
    all_red: int
    cycle: int

    def timed(self, flows: Mapping[Turn, float]) -> tuple[list[float], float]:
        """Return the greens that suit these hourly flows, and the busiest lane's load then."""
        spare = self.cycle - len(self.stages) * (self.yellow + self.all_red + _MIN_GREEN)
        greens = [float(_MIN_GREEN)] * len(self.stages)
        for _ in range(spare // 2):
            trials = [[g + 2 * (i == k) for i, g in enumerate(greens)] for k in range(len(greens))]
            greens = min(trials, key=lambda t: math.fsum(x**4 for x in self._loads(flows, t)))
        return greens, max(self._loads(flows, greens))

    def _loads(self, flows: Mapping[Turn, float], greens: Sequence[float]) -> list[float]:
        lanes: dict[tuple[Edge, int], float] = defaultdict(float)
        for turn in sorted(self.turns, key=lambda turn: len(turn.lanes)):
            worth = (_WORTH[s.lights[turn]] * g for s, g in zip(self.stages, greens, strict=True))
            capacity = _LANE_FLOW * math.fsum(worth) / self.cycle
            load = flows.get(turn, 0.0) / capacity / (1 if turn.kind == STRAIGHT else 0.85)
            keys = [(turn.source, lane) for lane, _ in turn.lanes]
            level = (load + math.fsum(lanes[key] for key in keys)) / len(keys)
            for key in keys:  # drivers take the emptier lanes
                lanes[key] = max(lanes[key], level)
        return list(lanes.values())

    def phases(self, greens: Sequence[int]) -> list[tuple[int, str]]:
        """Return the seconds and the state of each phase: the turns' lanes, then the crossings."""
        phases = []
        for stage, after, green in zip(
            self.stages, [*self.stages[1:], self.stages[0]], greens, strict=True
        ):
            pairs = [(stage.lights[t], after.lights[t]) for t in self.turns for _ in t.lanes]
            ends = [now in "Gg" and then not in (now, "G") for now, then in pairs]
            shown, yellow, red = (
                "".join(
                    light or now if end else now for (now, _), end in zip(pairs, ends, strict=True)
                )
                for light in ("", "y", "r")
            )
            walk = "".join("G" if arm in stage.crossings else "r" for arm in self.crossings)
            wait = "r" * len(walk)
            if stage.crossings:
                phases.append((max(green - _WALKERS_CLEAR, _WALK), shown + walk))
            phases.append((_WALKERS_CLEAR if stage.crossings else green, shown + wait))
            phases += [(self.yellow, yellow + wait), (self.all_red, red + wait)]
        merged: list[tuple[int, str]] = []
        for seconds, state in phases:
            if merged and merged[-1][1] == state:
                merged[-1] = (merged[-1][0] + seconds, state)
            elif seconds:
                merged.append((seconds, state))
        return merged


def _along(rng: Random, turns: Sequence[Turn], arm: int) -> list[list[Turn]]:
    """Return the turns that each stage serves, for an arm and the one that faces it."""
    one, other = ([turn for turn in turns if turn.arm == a] for a in (arm, turned(arm)))
    both = one + other
    if not one or not other:
        return [both]
    arrows = [t for t in both if t.kind == LEFT and t.exclusive]
    arrows += [t for t in both if t.kind == U_TURN and any(a.arm == t.arm for a in arrows)]
    turning = [way for way in (one, other) if any(turn.kind == LEFT for turn in way)]
    schemes = [[both]] * 3
    if turning:
        schemes += [[one, other], [pick(rng, turning), both], [both, pick(rng, turning)]]
    if arrows:
        rest = [turn for turn in both if turn not in arrows]
        if chance(rng, 0.4):  # the right turns that the arrows shelter
            sheltered = [turned(turn.arm, LEFT) for turn in arrows]
            arrows += [t for t in turns if t.kind == RIGHT and t.arm in sheltered and t.exclusive]
        schemes += [[both, arrows], [both, arrows], [arrows, both], [arrows, rest], [rest, arrows]]
        if len(turning) == 2:
            schemes.append([one, rest, other])
    return pick(rng, schemes)


def _staggered(turns: Sequence[Turn]) -> list[list[Turn]]:
    """Serve the main road, and then each side road with the stop line that it meets next."""
    inner = [turn for turn in turns if turn.source.start.signal == turn.source.end.signal]
    sides = [
        [turn for turn in turns if turn.arm == side or (turn in inner and turn.arm == onward)]
        for side, onward in ((NORTH, WEST), (SOUTH, EAST))
    ]
    return [[turn for turn in turns if turn.arm in (EAST, WEST)], *sides]


def _may_cross(served: Sequence[Turn], arm: int) -> bool:
    """Walkers go beside traffic that is not all under arrows, if at most turns cross them."""
    blocked = any(t.arm == arm or (t.kind == STRAIGHT and turned(t.arm) == arm) for t in served)
    return not blocked and any(turn.kind in (STRAIGHT, RIGHT) for turn in served)


def _stage(
    turns: Sequence[Turn], served: Sequence[Turn], crossings: tuple[int, ...], on_red: bool
) -> Stage:
    def light(turn: Turn) -> str:
        if turn not in served:
            return "s" if on_red and served and turn.kind == RIGHT else "r"
        facing = (
            t for t in served if t.source.end is turn.source.end and t.arm == turned(turn.arm)
        )
        opposed = turn.kind == LEFT and any(t.kind in (STRAIGHT, RIGHT) for t in facing)
        crossed = turned(turn.arm, turn.kind) in crossings
        return "g" if opposed or crossed or turn.kind == U_TURN else "G"

    return Stage({turn: light(turn) for turn in turns}, crossings)


def _stages(
    rng: Random, turns: Sequence[Turn], crossings: tuple[int, ...], on_red: bool
) -> list[Stage]:
    if len({turn.source.end for turn in turns}) > 1:
        return [_stage(turns, served, (), on_red) for served in _staggered(turns)]
    groups = _along(rng, turns, EAST) + _along(rng, turns, NORTH)
    walks = [tuple(arm for arm in crossings if _may_cross(served, arm)) for served in groups]
    if crossings and (chance(rng, 0.15) or set(crossings) - {a for walk in walks for a in walk}):
        groups, walks = [*groups, []], [*(() for _ in groups), crossings]
    if len(groups) > _MOST_STAGES:
        return _stages(rng, turns, crossings, on_red)
    return [_stage(turns, *both, on_red) for both in zip(groups, walks, strict=True)]


def _crossings(rng: Random, nodes: Sequence[Node]) -> tuple[int, ...]:
    if len(set(nodes)) > 1 or chance(rng, 0.25):
        return ()
    two_way = [arm for arm in nodes[0].ways_in if arm in nodes[0].ways_out]
    return tuple(arm for arm in two_way if chance(rng, 0.8))


def draw_signals(rng: Random, turns: Mapping[str, Sequence[Turn]], walkers: bool) -> list[Signal]:
    """The signals of a town have much the same times, and one cycle where their stages fit it."""
    yellow, all_red = pick(rng, (3, 3, 3, 4, 5)), pick(rng, (0, 0, 0, 1, 2, 2, 3, 5))
    cycle, on_red = pick(rng, (60, 72, 80, 90, 90, 90, 100, 120)), chance(rng, 0.2)
    signals = []
    for name, own in turns.items():
        crossings = _crossings(rng, [turn.source.end for turn in own]) if walkers else ()
        stages = _stages(rng, own, crossings, on_red and chance(rng, 0.7))
        red = min(all_red + (all_red > 0 and chance(rng, 0.3)), 20 // len(stages))
        needed = min(len(stages) * (yellow + red + 14), 120)
        signals.append(Signal(name, own, crossings, stages, yellow, red, max(cycle, needed)))
    return signals


def draw_program(rng: Random, signal: Signal, flows: Mapping[Turn, float]) -> list[tuple[int, str]]:
    """Return phases whose greens are off the best ones by up to about a fifth."""
    best = signal.timed(flows)[0]
    rough = [green * between(rng, 0.85, 1.15) for green in best]
    scale = math.fsum(best) / math.fsum(rough)
    greens = [max(round(green * scale), _MIN_GREEN) for green in rough]
    phases = signal.phases(greens)
    longest = max(range(len(phases)), key=lambda index: phases[index][0])
    seconds, state = phases[longest]
    over = sum(seconds for seconds, _ in phases) - signal.cycle
    phases[longest] = (max(seconds - over, _WALK), state)
    return phases
